//! Prints what a driver reports, without understanding it.

use scanloop_base::{failure::Result, json::JsonValue};
use scanloop_sdk::driver::{Document, Field};
use serde::{Serialize, Serializer};

use super::output::{TextTable, print_json, print_line, printable};

struct JsonDocument<T>(T);

impl Serialize for JsonDocument<&Document> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.fields().map(|(name, field)| (name, JsonDocument(field))))
    }
}

impl Serialize for JsonDocument<&Field> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Field::Value(value) => JsonValue(Some(value)).serialize(serializer),
            Field::Rows(rows) => serializer.collect_seq(rows.iter().map(JsonDocument)),
            _ => serializer.serialize_none(),
        }
    }
}

pub(super) fn cell(field: &Field) -> String {
    match field {
        Field::Value(value) => printable(&value.to_string()),
        Field::Rows(rows) => rows.len().to_string(),
        _ => "-".into(),
    }
}

pub(super) fn print_document(document: &Document, json: bool) -> Result<()> {
    if json {
        return print_json(&JsonDocument(document));
    }
    for (name, field) in document.fields() {
        print_line(format_args!("{:14} {}", printable(name), cell(field)))?;
        if let Field::Rows(rows) = field
            && let Some(first) = rows.first()
        {
            let headings =
                Vec::from_iter(first.fields().map(|(name, _)| printable(&name.to_uppercase())));
            let mut table = TextTable::new(&Vec::from_iter(headings.iter().map(String::as_str)));
            rows.iter().for_each(|row| table.row(row.fields().map(|(_, field)| cell(field))));
            table.print()?;
        }
    }
    Ok(())
}

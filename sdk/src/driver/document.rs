//! Results that the host prints as a table or as JSON, without understanding them.

use serde::{Deserialize, Serialize};

use crate::Value;

/// Named fields, in the order in which to show them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Document(Vec<(String, Field)>);

/// One field of a [`Document`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Field {
    /// A value that is unknown.
    Null,
    /// A value.
    Value(Value),
    /// The rows of a table.
    Rows(Vec<Document>),
}

impl Document {
    /// A document without fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same document with one more field.
    pub fn with(mut self, name: impl Into<String>, field: impl Into<Field>) -> Self {
        self.0.push((name.into(), field.into()));
        self
    }

    /// The field with this name.
    pub fn get(&self, name: &str) -> Option<&Field> {
        self.fields().find(|(key, _)| *key == name).map(|(_, field)| field)
    }

    /// The fields in their order.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &Field)> {
        self.0.iter().map(|(name, field)| (name.as_str(), field))
    }
}

impl<T: Into<Value>> From<T> for Field {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

impl From<Option<Value>> for Field {
    fn from(value: Option<Value>) -> Self {
        value.map_or(Self::Null, Self::Value)
    }
}

impl From<Vec<Document>> for Field {
    fn from(rows: Vec<Document>) -> Self {
        Self::Rows(rows)
    }
}

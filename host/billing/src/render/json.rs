//! Statements as JSON.

use std::io::Write;

use scanloop_base::{
    failure::{Failure, Result},
    json::{JsonDecimal, JsonTime},
};
use scanloop_model::billing::Currency;
use scanloop_sdk::Decimal;
use serde::{Serialize, Serializer};

use crate::{Row, Statements, Status};

/// One row, as `statement --json` and the API give it.
#[derive(Serialize)]
pub struct JsonRow<'a> {
    tenant: Option<&'a str>,
    point: &'a str,
    meter_id: Option<&'a str>,
    start: JsonTime,
    end: JsonTime,
    start_reading: Option<JsonDecimal>,
    end_reading: Option<JsonDecimal>,
    consumption: Option<JsonDecimal>,
    unit: &'a str,
    cost: Option<JsonDecimal>,
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
    price: Option<JsonDecimal>,
    price_unit: &'a str,
    /// How many of `unit` make one `price_unit`.
    divisor: JsonDecimal,
    currency: Option<&'a str>,
    label: &'a str,
}

impl<'a> JsonRow<'a> {
    fn new(tenant: Option<&'a str>, row: &'a Row, currency: Option<&'a Currency>) -> Self {
        let exact = |number: Option<Decimal>| number.map(JsonDecimal);
        Self {
            tenant,
            point: &row.point,
            meter_id: row.meter_id.as_deref(),
            start: JsonTime(row.time.start),
            end: JsonTime(row.time.end),
            start_reading: exact(row.readings.map(|readings| readings.start)),
            end_reading: exact(row.readings.map(|readings| readings.end)),
            consumption: exact(row.readings.map(|readings| readings.consumption)),
            unit: &row.unit,
            cost: exact(row.cost),
            status: row.status,
            note: row.note(),
            price: exact(row.price),
            price_unit: &row.priced_in.unit,
            divisor: JsonDecimal(row.priced_in.divisor),
            currency: currency.map(Currency::as_str),
            label: &row.label,
        }
    }
}

impl Statements {
    /// Every row, ready to be serialized.
    pub fn json_rows(&self) -> impl Iterator<Item = JsonRow<'_>> {
        self.rows().map(|(tenant, row)| JsonRow::new(tenant, row, self.currency.as_ref()))
    }
}

#[derive(Serialize)]
struct JsonStatements<'a> {
    from: JsonTime,
    to: JsonTime,
    currency: Option<&'a str>,
    places: u32,
    #[serde(serialize_with = "as_rows")]
    rows: &'a Statements,
    totals: Vec<JsonTotal<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct JsonTotal<'a> {
    tenant: Option<&'a str>,
    cost: Option<JsonDecimal>,
    rows_without_cost: usize,
    status: Status,
}

fn as_rows<S: Serializer>(statements: &&Statements, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(statements.json_rows())
}

pub(super) fn write(statements: &Statements, out: impl Write) -> Result<()> {
    let totals = statements.tenants.iter().map(|statement| JsonTotal {
        tenant: statement.tenant.as_deref(),
        cost: statement.cost.map(JsonDecimal),
        rows_without_cost: statement.rows_without_cost(),
        status: statement.status(),
    });
    let whole = JsonStatements {
        from: JsonTime(statements.range.start),
        to: JsonTime(statements.range.end),
        currency: statements.currency.as_ref().map(Currency::as_str),
        places: statements.places(),
        rows: statements,
        totals: totals.collect(),
        warnings: &statements.warnings,
    };
    serde_json::to_writer(out, &whole).map_err(|error| Failure::from_output(error.into()))
}

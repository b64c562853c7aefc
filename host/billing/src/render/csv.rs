//! Statements as CSV.

use std::io::Write;

use scanloop_base::failure::Result;
use scanloop_model::billing::Currency;
use scanloop_store::history::{CellWriter, Dialect};

use crate::{Row, Statements, words::money};

const HEADER: &str = "tenant,point,meter_id,start,end,start_reading,end_reading,consumption,unit,\
                      cost,status,note,price,price_unit,currency,label";

pub(super) fn write(statements: &Statements, dialect: Dialect, out: impl Write) -> Result<()> {
    let currency = statements.currency.as_ref().map_or("", Currency::as_str);
    let is_ascii = |(tenant, row): (Option<&str>, &Row)| {
        let texts = [&row.point, &row.unit, &row.priced_in.unit, &row.label];
        let mut texts = texts.into_iter().chain(&row.notes).chain(&row.meter_id);
        tenant.is_none_or(str::is_ascii) && texts.all(|text| text.is_ascii())
    };
    let mut cells = CellWriter::new(out, dialect);
    cells.header(HEADER.split(','), currency.is_ascii() && statements.rows().all(is_ascii))?;
    for (tenant, row) in statements.rows() {
        cells.text(tenant.unwrap_or_default())?;
        cells.text(&row.point)?;
        cells.serial_number(row.meter_id.as_deref().unwrap_or_default())?;
        cells.time(row.time.start)?;
        cells.time(row.time.end)?;
        let readings = row.readings.map(|readings| readings.columns().map(String::from));
        readings.unwrap_or_default().iter().try_for_each(|number| cells.number(number))?;
        cells.text(&row.unit)?;
        cells.number(row.cost.map(|cost| money(cost, statements.places())).unwrap_or_default())?;
        cells.text(row.status.name())?;
        cells.text(&row.note().unwrap_or_default())?;
        cells.number(row.price.map(String::from).unwrap_or_default())?;
        [&row.priced_in.unit, currency, &row.label].iter().try_for_each(|text| cells.text(text))?;
        cells.end_row()?;
    }
    cells.finish()
}

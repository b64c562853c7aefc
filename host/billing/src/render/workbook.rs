//! Statements as a workbook.

use std::{
    fmt::Display,
    io::Write,
    panic::{AssertUnwindSafe, catch_unwind},
};

use rust_xlsxwriter::{Workbook, XlsxError};
use scanloop_base::failure::{Failure, Result};

use super::sheet::{Cell, Sheet, Styles, Written};
use crate::{
    Statements,
    words::{local, period},
};

pub(super) fn write(statements: &Statements, out: impl Write + Send) -> Result<()> {
    let no_room = |cause: &dyn Display| {
        let folder = std::env::temp_dir();
        Failure::Plant(format!("can't make the workbook in {}: {cause}", folder.display()))
    };
    let (mut book, styles) = (Workbook::new(), Styles::new(statements.places()));
    let make = || {
        let sheets = [add_rows, add_totals, add_months, add_remarks];
        let filled = sheets.iter().try_for_each(|add| add(&mut book, &styles, statements));
        filled.map_err(|error| no_room(&error))?;
        book.save_to_writer(out).map_err(|error| match error {
            XlsxError::IoError(error) => Failure::from_output(error),
            other => Failure::Plant(format!("can't write the workbook: {other}")),
        })
    };
    // The library panics if it can't add to one of its temporary files.
    catch_unwind(AssertUnwindSafe(make))
        .unwrap_or_else(|_| Err(no_room(&"a write has failed. Check the free space")))
}

/// As in `Cost (CHF)`.
fn in_currency(heading: &str, statements: &Statements) -> String {
    statements
        .currency
        .as_ref()
        .map_or(heading.into(), |currency| format!("{heading} ({currency})"))
}

fn add_rows(book: &mut Workbook, styles: &Styles, statements: &Statements) -> Written {
    let [price, cost] = ["Price", "Cost"].map(|heading| in_currency(heading, statements));
    let columns = [
        ("Tenant", 34),
        ("Point", 30),
        ("Meter id", 13),
        ("Start", 18),
        ("End", 18),
        ("Start reading", 17),
        ("End reading", 17),
        ("Consumption", 16),
        ("Unit", 8),
        (&price, 14),
        ("Per", 7),
        (&cost, 14),
        ("Status", 13),
        ("Label", 34),
        ("Note", 70),
    ];
    let mut sheet = Sheet::new(book, styles, "Statements", &columns)?;
    for (tenant, row) in statements.rows() {
        sheet.add([
            Cell::Text(tenant.unwrap_or_default()),
            Cell::Text(&row.point),
            Cell::Text(row.meter_id.as_deref().unwrap_or_default()),
            Cell::Time(local(row.time.start, &statements.zone)),
            Cell::Time(local(row.time.end, &statements.zone)),
            Cell::Number(row.readings.map(|readings| readings.start)),
            Cell::Number(row.readings.map(|readings| readings.end)),
            Cell::Number(row.readings.map(|readings| readings.consumption)),
            Cell::Text(&row.unit),
            Cell::Number(row.price),
            Cell::Text(&row.priced_in.unit),
            Cell::Money(row.cost),
            Cell::Status(row.status),
            Cell::Text(&row.label),
            Cell::Text(&row.note().unwrap_or_default()),
        ])?;
    }
    sheet.finish()
}

fn add_totals(book: &mut Workbook, styles: &Styles, statements: &Statements) -> Written {
    let cost = in_currency("Cost", statements);
    let columns = [
        ("Tenant", 40),
        ("From", 18),
        ("To", 18),
        (&cost, 14),
        ("Rows without cost", 20),
        ("Status", 13),
    ];
    let mut sheet = Sheet::new(book, styles, "Totals", &columns)?;
    for statement in &statements.tenants {
        sheet.add([
            Cell::Text(statement.heading()),
            Cell::Time(local(statement.period.start, &statements.zone)),
            Cell::Time(local(statement.period.end, &statements.zone)),
            Cell::Money(statement.cost),
            Cell::Number(Some((statement.rows_without_cost() as u64).into())),
            Cell::Status(statement.status()),
        ])?;
    }
    sheet.finish()
}

fn add_months(book: &mut Workbook, styles: &Styles, statements: &Statements) -> Written {
    let columns = [
        ("Tenant", 34),
        ("Point", 30),
        ("Month", 12),
        ("Consumption", 16),
        ("Unit", 8),
        ("Status", 13),
    ];
    let mut sheet = Sheet::new(book, styles, "Months", &columns)?;
    for statement in &statements.tenants {
        for chart in &statement.charts {
            for (month, bar) in &chart.months {
                sheet.add([
                    Cell::Text(statement.tenant.as_deref().unwrap_or_default()),
                    Cell::Text(&chart.point),
                    Cell::Month((*month).into()),
                    Cell::Number(Some(bar.consumption)),
                    Cell::Text(&chart.unit),
                    Cell::Status(bar.status),
                ])?;
            }
        }
    }
    sheet.finish()
}

fn add_remarks(book: &mut Workbook, styles: &Styles, statements: &Statements) -> Written {
    let Statements { range, zone, warnings, .. } = statements;
    let mut remarks = vec![format!("These statements are for {}.", period(range, zone))];
    remarks.extend(zone.iana_name().map(|name| format!("Times are those of {name}.")));
    let mut sheet = Sheet::new(book, styles, "Remarks", &[("Remarks", 150)])?;
    remarks.iter().chain(warnings).try_for_each(|remark| sheet.add([Cell::Text(remark)]))
}

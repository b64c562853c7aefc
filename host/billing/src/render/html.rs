//! Statements as one self-contained HTML document, which prints as a page for each tenant.

use std::io::Write;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use scanloop_base::failure::{Failure, Result};
use scanloop_model::billing::Currency;

use super::chart;
use crate::{
    Readings, Row, Statement, Statements, Status,
    words::{moment, money, period, readings},
};

/// With more lines than this, counting a row of two charts as two, a page is set smaller.
const MOST_ROOMY_LINES: usize = 13;

pub(super) fn write(
    statements: &Statements,
    title: Option<&str>,
    mut out: impl Write,
) -> Result<()> {
    let whole_period = period(&statements.range, &statements.zone);
    let head = html! {
        head {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            title { "Statements for " (whole_period) }
            style { (PreEscaped(include_str!("statement.css"))) }
        }
    };
    // Warnings may name other tenants' meters, so they are for the screen, and not for one tenant's file.
    let has_warnings = statements.tenants.len() != 1 && !statements.warnings.is_empty();
    let start = html! {
        (DOCTYPE) (PreEscaped("<html lang=\"en\">")) (head) (PreEscaped("<body>"))
        @if has_warnings { aside { @for warning in &statements.warnings { p { (warning) } } } }
    };
    let pages = statements.tenants.iter().map(|statement| page(statement, statements, title));
    let parts = [start].into_iter().chain(pages).chain([PreEscaped("</body></html>".into())]);
    parts.into_iter().try_for_each(|part| writeln!(out, "{}", part.0)).map_err(Failure::from_output)
}

fn page(statement: &Statement, all: &Statements, title: Option<&str>) -> Markup {
    let mut notes = Vec::new();
    for note in statement.rows.iter().flat_map(|row| &row.notes) {
        if !notes.contains(&note) {
            notes.push(note);
        }
    }
    let months = chart::shared_months(&statement.charts);
    let mut bars = statement.charts.iter().flat_map(|chart| chart.months.values());
    let has_doubtful_bar = bars.any(|bar| bar.status != Status::Exact);
    let lines = statement.rows.len() + statement.charts.len().next_multiple_of(2) + notes.len() / 2;
    let currency = all.currency.as_ref().map_or("", Currency::as_str);
    html! {
        article.dense[lines > MOST_ROOMY_LINES] {
            header {
                div {
                    p.kind { "Consumption statement" @if let Some(title) = title { " · " (title) } }
                    h1 { (statement.heading()) }
                    p { (period(&statement.period, &all.zone)) }
                }
                (total(statement, all, currency))
            }
            table {
                thead { tr {
                    th { "Meter" } th { "Serial number" }
                    th.number { "First reading" } th.number { "Last reading" } th.number { "Consumption" }
                    th.number { "Price" small { (currency) } } th.number { "Cost" small { (currency) } }
                } }
                tbody {
                    @for row in &statement.rows { (table_row(row, all, &notes)) }
                    @if let Some(cost) = statement.cost {
                        tr.sum { th colspan="6" { "Total" } td.number { (money(cost, all.places())) } }
                    }
                }
            }
            @if !notes.is_empty() {
                h2 { "Notes" }
                ol { @for note in &notes { li { (note) } } }
            }
            @if !months.is_empty() {
                h2 { "Months" @if has_doubtful_bar { small { "A hollow bar is estimated or incomplete." } } }
                div.charts { @for each in &statement.charts { (chart::figure(each, &months)) } }
            }
            footer {
                "This is a statement of consumption, and not an invoice."
                @if let Some(zone) = all.zone.iana_name() { " Times are those of " (zone) "." }
            }
        }
    }
}

fn total(statement: &Statement, all: &Statements, currency: &str) -> Markup {
    html! {
        div.total {
            @if let Some(cost) = statement.cost {
                p.amount { small { (currency) } " " (money(cost, all.places())) }
                @match statement.rows_without_cost() {
                    0 => {}
                    1 => p.incomplete { "Without 1 row that has no cost" },
                    count => p.incomplete { "Without " (count) " rows that have no cost" },
                }
            }
            @match statement.status() {
                Status::Exact => {}
                Status::Estimated => p.estimated { "Partly estimated: see the notes" },
                Status::Incomplete => p.incomplete { "Incomplete: see the notes" },
            }
        }
    }
}

/// `notes` are those of the whole page, which the row refers to by their numbers.
fn table_row(row: &Row, all: &Statements, notes: &[&String]) -> Markup {
    let unit = &row.priced_in.unit;
    let [first, last, consumption] = readings(row).unwrap_or_else(|| ["–"; 3].map(String::from));
    let numbers = (1..).zip(notes).filter(|(_, note)| row.notes.contains(note));
    let numbers = Vec::from_iter(numbers.map(|(number, _)| number.to_string())).join(", ");
    let medium = row.medium.map(|medium| medium.as_str().replace('_', " "));
    let about = [row.label.as_str(), medium.as_deref().unwrap_or_default()];
    let about = Vec::from_iter(about.into_iter().filter(|words| !words.is_empty())).join(" · ");
    html! {
        tr {
            td { b { (row.point) } small { (about) } }
            td { (row.meter_id.as_deref().unwrap_or("–")) }
            td.number { (first) small { (moment(row.time.start, &all.zone)) } }
            td.number { (last) small { (moment(row.time.end, &all.zone)) } }
            td.number {
                b { (consumption) } @if row.readings.is_some() { " " (unit) }
                @if row.readings.is_some_and(Readings::has_rolled_over) { small { "with a rollover" } }
                @if row.status != Status::Exact {
                    small class=(row.status.name()) { (row.status.name()) " (" (numbers) ")" }
                }
            }
            td.number {
                @match row.price {
                    Some(price) => {
                        (money(price, all.places()))
                        small { "per " (if unit.is_empty() { "unit" } else { unit }) }
                    }
                    None => span.missing { "no price" },
                }
            }
            td.number { (row.cost.map_or("–".into(), |cost| money(cost, all.places()))) }
        }
    }
}

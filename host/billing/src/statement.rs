//! What a statement says.

use std::{collections::BTreeMap, ops::Range};

use jiff::{civil::Date, tz::TimeZone};
use scanloop_model::{billing::Currency, point::DisplayUnit};
use scanloop_sdk::{Decimal, Timestamp, driver::Medium};
use serde::Serialize;

/// The statements of one plant for one time.
#[derive(Clone, Debug)]
pub struct Statements {
    /// The time that was asked for.
    pub range: Range<Timestamp>,
    /// The zone of its days and months.
    pub zone: TimeZone,
    /// That of every price and cost.
    pub currency: Option<Currency>,
    /// In the plant file's order, and last that of the vacancies. None is without rows.
    pub tenants: Vec<Statement>,
    /// What the landlord should know, and no row says.
    pub warnings: Vec<String>,
}

impl Statements {
    /// Every row, with its tenant.
    pub fn rows(&self) -> impl Iterator<Item = (Option<&str>, &Row)> {
        self.tenants.iter().flat_map(|statement| {
            statement.rows.iter().map(|row| (statement.tenant.as_deref(), row))
        })
    }

    /// The decimal places of a cost.
    pub fn places(&self) -> u32 {
        Currency::places(self.currency.as_ref())
    }
}

/// What one tenant has used.
#[derive(Clone, Debug)]
pub struct Statement {
    /// `None` stands for all time without a tenant.
    pub tenant: Option<String>,
    /// From the first to the last moment that is the tenant's.
    pub period: Range<Timestamp>,
    /// Counter by counter, each in the order of time.
    pub rows: Vec<Row>,
    /// One for each counter that has readings.
    pub charts: Vec<Chart>,
    /// The sum of the rows' costs, if any has one.
    pub cost: Option<Decimal>,
}

impl Statement {
    /// The tenant's name, or words for a vacancy.
    pub fn heading(&self) -> &str {
        self.tenant.as_deref().unwrap_or("No tenant")
    }

    /// The worst of its rows'.
    pub fn status(&self) -> Status {
        self.rows.iter().map(|row| row.status).max().unwrap_or_default()
    }

    /// How many rows have no cost, and so are missing from the sum.
    pub fn rows_without_cost(&self) -> usize {
        self.rows.iter().filter(|row| row.cost.is_none()).count()
    }
}

/// What one meter has counted for one tenant at one price.
#[derive(Clone, Debug)]
pub struct Row {
    /// The counter's present name.
    pub point: String,
    /// Its device's label, or empty.
    pub label: String,
    /// What its device measures.
    pub medium: Option<Medium>,
    /// The meter's serial number.
    pub meter_id: Option<String>,
    /// The times of its readings. Without readings, it is the time that lacks them.
    pub time: Range<Timestamp>,
    /// `None` if the meter was not read.
    pub readings: Option<Readings>,
    /// That of the readings, as the counter has it.
    pub unit: String,
    /// The unit that the price is for, and in which people see the readings.
    pub priced_in: DisplayUnit,
    /// `None` if the plant file gives none for this time.
    pub price: Option<Decimal>,
    /// Rounded to the currency's places. `None` without a price or without readings.
    pub cost: Option<Decimal>,
    /// How far it can be trusted.
    pub status: Status,
    /// Sentences that say why it is not exact.
    pub notes: Vec<String>,
}

impl Row {
    /// Its notes as one text.
    pub fn note(&self) -> Option<String> {
        (!self.notes.is_empty()).then(|| self.notes.join(" "))
    }
}

/// A counter at both ends of a row.
#[derive(Clone, Copy, Debug)]
pub struct Readings {
    /// At the row's start.
    pub start: Decimal,
    /// At its end.
    pub end: Decimal,
    /// Their difference, and the counter's range for each rollover.
    pub consumption: Decimal,
}

impl Readings {
    /// Whether the counter has passed the end of its range, so that the consumption is not the difference.
    pub fn has_rolled_over(self) -> bool {
        self.end.checked_sub(self.start) != Some(self.consumption)
    }

    /// The start, the end and the consumption.
    pub fn columns(self) -> [Decimal; 3] {
        [self.start, self.end, self.consumption]
    }
}

/// How far a row can be trusted, from best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// It rests on readings alone.
    #[default]
    Exact,
    /// A reading is interpolated or in doubt, or a short time beside the row is not billed.
    Estimated,
    /// Part of the tenant's time is missing.
    Incomplete,
}

impl Status {
    /// As JSON spells it.
    pub fn name(self) -> &'static str {
        ["exact", "estimated", "incomplete"][self as usize]
    }
}

/// What one counter has counted for a tenant in each month.
#[derive(Clone, Debug)]
pub struct Chart {
    /// The counter's present name.
    pub point: String,
    /// That of the bars, as the counter has it.
    pub unit: String,
    /// The unit in which people see them.
    pub shown_in: DisplayUnit,
    /// By each month's first day. A month without readings is left out.
    pub months: BTreeMap<Date, Bar>,
}

/// One month of a [`Chart`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Bar {
    /// What was counted in the tenant's part of the month.
    pub consumption: Decimal,
    /// As for a row, with the ends of the month in place of those of the row.
    pub status: Status,
}

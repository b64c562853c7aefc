//! Who is billed for which counters, and at what price.

mod currency;
mod meters;

use std::ops::Range;

pub use currency::Currency;
use jiff::civil::DateTime;
pub use meters::MeterIndex;
use scanloop_base::pattern::Pattern;
use scanloop_sdk::Decimal;

/// `currency`, `[[tenancy]]` and `[[price]]`. The lists are in the file's order, and their times are local.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BillingSettings {
    /// That of every price.
    pub currency: Option<Currency>,
    /// No two of them may have one counter at one time.
    pub tenancies: Vec<Tenancy>,
    /// No two of them may start at one time for one counter, unless they are equal.
    pub prices: Vec<Price>,
}

/// The time for which a tenant pays for some counters.
#[derive(Clone, Debug, PartialEq)]
pub struct Tenancy {
    /// Tenancies with the same name share a statement.
    pub tenant: String,
    /// [`MeterIndex`] finds the counters that they stand for.
    pub meters: Vec<Pattern>,
    /// One without an end has [`DateTime::MAX`].
    pub time: Range<DateTime>,
    /// Where it stands in the plant file.
    pub line: usize,
}

/// What some counters' consumption costs, until a later price takes over.
#[derive(Clone, Debug, PartialEq)]
pub struct Price {
    /// [`MeterIndex`] finds the counters that they stand for.
    pub meters: Vec<Pattern>,
    /// For a kWh or a m³, or else for one of the counter's own unit.
    pub per_unit: Decimal,
    /// One that has always held has [`DateTime::MIN`].
    pub from: DateTime,
    /// Where it stands in the plant file.
    pub line: usize,
}

impl BillingSettings {
    /// Whether the tenancies are the same, wherever they stand in their files.
    pub fn has_tenancies_of(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|billing| {
            billing.tenancies.iter().map(|each| (&each.tenant, &each.meters, &each.time))
        });
        ours.eq(theirs)
    }

    /// The same for the prices and their currency.
    pub fn has_prices_of(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|billing| {
            billing.prices.iter().map(|each| (&each.meters, each.per_unit, each.from))
        });
        ours.eq(theirs) && self.currency == other.currency
    }
}

/// Two tables of the plant file that contradict each other. It names no tenant, since it may be logged.
#[derive(Debug)]
pub struct Conflict {
    /// The line of the table that is blamed.
    pub line: usize,
    /// It names both lines.
    pub cause: String,
}

impl Conflict {
    /// Two tenancies that both have `counter` at the start of `later`.
    pub fn of_tenancies(counter: &str, earlier: &Tenancy, later: &Tenancy) -> Self {
        let (first, second, day) = (earlier.line, later.line, later.time.start.date());
        let advice = if earlier.time.start == later.time.start {
            "Correct the `meters` or the dates of one".into()
        } else {
            format!("If the tenant has changed, give the one on line {first} `to = {day}`")
        };
        let cause = format!(
            "the tenancies on line {first} and line {second} overlap: both have {counter} on {day}. {advice}"
        );
        Self { line: second, cause }
    }

    /// Sorts one counter's tenancies by time, and finds the first two that overlap.
    pub fn among_tenancies(counter: &str, tenancies: &mut [&Tenancy]) -> Option<Self> {
        tenancies.sort_by_key(|tenancy| tenancy.time.start);
        let pair = tenancies.windows(2).find(|pair| pair[1].time.start < pair[0].time.end)?;
        Some(Self::of_tenancies(counter, pair[0], pair[1]))
    }

    /// Sorts one counter's prices by time, and finds the first two that differ and start together.
    pub fn among_prices(counter: &str, prices: &mut [&Price]) -> Option<Self> {
        prices.sort_by_key(|price| price.from);
        let pair = prices
            .windows(2)
            .find(|pair| pair[0].from == pair[1].from && pair[0].per_unit != pair[1].per_unit)?;
        let (first, second) = (pair[0].line, pair[1].line);
        let cause = format!(
            "the prices on line {first} and line {second} are both for {counter}, and start at the \
             same time. Give the newer one its own `from`, or narrow the `meters` of one"
        );
        Some(Self { line: second, cause })
    }
}

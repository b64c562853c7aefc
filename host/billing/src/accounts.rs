//! Gives each counter its tenants and its prices.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::Range,
};

use jiff::{civil::DateTime, tz::TimeZone};
use scanloop_base::failure::{Failure, Result};
use scanloop_model::billing::{Conflict, Price, Tenancy};
use scanloop_sdk::{Decimal, Timestamp};
use scanloop_store::history::ALL_TIME;

use crate::counters::{Counter, Counters, Role};

/// A counter, and whose it is in the time that was asked for.
pub(crate) struct Account<'a> {
    pub counter: Counter,
    /// In the order of time.
    pub shares: Vec<Share<'a>>,
}

/// The time for which a counter is one tenant's, or nobody's.
pub(crate) struct Share<'a> {
    pub time: Range<Timestamp>,
    pub tenant: Option<&'a str>,
    /// A tenancy names the counter, and doesn't just match it with a wildcard.
    pub is_named: bool,
}

/// A tenancy's hold on a counter.
#[derive(Clone)]
struct Claim<'a> {
    tenancy: &'a Tenancy,
    time: Range<Timestamp>,
    is_named: bool,
    /// It is on a part of this main total, and gets its rows there.
    is_on_part: bool,
}

fn instant(time: DateTime, zone: &TimeZone) -> Timestamp {
    let beyond = if time.year() < 0 { ALL_TIME.start } else { ALL_TIME.end };
    let time =
        zone.to_timestamp(time).map(|time| Timestamp::from_unix_millis(time.as_millisecond()));
    time.unwrap_or(beyond)
}

pub(crate) fn common(one: &Range<Timestamp>, other: &Range<Timestamp>) -> Range<Timestamp> {
    one.start.max(other.start)..one.end.min(other.end)
}

fn refused(conflict: Conflict) -> Failure {
    Failure::Input(format!("in the plant file, {}", conflict.cause))
}

/// The accounts of all main totals, and of the other counters that tenancies name.
pub(crate) fn accounts<'a>(
    mut counters: Counters<'_>,
    tenancies: &'a [Tenancy],
    range: &Range<Timestamp>,
    zone: &TimeZone,
) -> Result<Vec<Account<'a>>> {
    let mut claims = HashMap::<usize, Vec<Claim<'_>>>::new();
    for tenancy in tenancies {
        let time = instant(tenancy.time.start, zone)..instant(tenancy.time.end, zone);
        for (number, is_named) in claimed(&mut counters, tenancy) {
            let claim = Claim { tenancy, time: time.clone(), is_named, is_on_part: false };
            if let Counter { role: Role::PartOf(whole), name, .. } = &counters.all[number] {
                let turns = counters.all[*whole].points.iter().filter(|point| point.name == *name);
                let turns = turns.map(|point| common(&time, &point.billed_in()));
                let mut turns = Vec::from_iter(turns.filter(|turn| !turn.is_empty()));
                // A point whose unit has changed is listed once for each unit.
                turns.dedup();
                let on_part = |time| Claim { time, is_on_part: true, ..claim.clone() };
                claims.entry(*whole).or_default().extend(turns.into_iter().map(on_part));
            }
            claims.entry(number).or_default().push(claim);
        }
    }
    let mut accounts = Vec::new();
    for (number, counter) in counters.all.into_iter().enumerate() {
        let mut claims = claims.remove(&number).unwrap_or_default();
        claims.sort_by_key(|claim| claim.time.start);
        if let Some(pair) = claims.windows(2).find(|pair| pair[1].time.start < pair[0].time.end) {
            let conflict = Conflict::of_tenancies(&counter.name, pair[0].tenancy, pair[1].tenancy);
            return Err(refused(conflict));
        }
        if counter.role == Role::MainTotal || !claims.is_empty() {
            let mut shares = shares(&claims, range);
            // A part's vacancies are those of the whole.
            shares
                .retain(|share| share.tenant.is_some() || !matches!(counter.role, Role::PartOf(_)));
            accounts.push(Account { counter, shares });
        }
    }
    Ok(accounts)
}

/// The numbers of a tenancy's counters, each with whether it is named without a wildcard.
fn claimed(counters: &mut Counters<'_>, tenancy: &Tenancy) -> BTreeMap<usize, bool> {
    let mut claimed = BTreeMap::new();
    for meters in &tenancy.meters {
        let found = counters.find(meters);
        if found.is_empty() {
            claimed.insert(counters.number_unknown(meters), true);
        }
        for number in found {
            *claimed.entry(number).or_default() |= meters.exact().is_some();
        }
    }
    claimed
}

/// Cuts `range` into the claims' times and the vacancies between them.
fn shares<'a>(claims: &[Claim<'a>], range: &Range<Timestamp>) -> Vec<Share<'a>> {
    let vacancy = |time| Share { time, tenant: None, is_named: false };
    let (mut shares, mut reached) = (Vec::new(), range.start);
    for claim in claims {
        let time = common(&claim.time, range);
        if time.is_empty() {
            continue;
        }
        shares.push(vacancy(reached..time.start));
        reached = time.end;
        if !claim.is_on_part {
            shares.push(Share {
                time,
                tenant: Some(&claim.tenancy.tenant),
                is_named: claim.is_named,
            });
        }
    }
    shares.push(vacancy(reached..range.end));
    shares.retain(|share| !share.time.is_empty());
    shares.dedup_by(|next, share| {
        let goes_on = next.tenant == share.tenant && next.time.start == share.time.end;
        if goes_on {
            (share.time.end, share.is_named) = (next.time.end, share.is_named || next.is_named);
        }
        goes_on
    });
    shares
}

/// Each point's prices with their starts, the oldest first.
pub(crate) struct PriceList(HashMap<String, Vec<(Timestamp, Decimal)>>);

impl PriceList {
    pub(crate) fn new(counters: &Counters<'_>, prices: &[Price], zone: &TimeZone) -> Result<Self> {
        let mut by_name = BTreeMap::<&str, Vec<&Price>>::new();
        for price in prices {
            let mut names = BTreeSet::new();
            for meters in &price.meters {
                let found = counters.find(meters).into_iter();
                names.extend(found.flat_map(|number| counters.all[number].names()));
            }
            names.into_iter().for_each(|name| by_name.entry(name).or_default().push(price));
        }
        let list = by_name.into_iter().map(|(name, mut prices)| {
            Conflict::among_prices(name, &mut prices).map(refused).map_or(Ok(()), Err)?;
            // A price that is given again as it was starts no new row.
            prices.dedup_by_key(|price| price.per_unit);
            let dated = prices.iter().map(|price| (instant(price.from, zone), price.per_unit));
            Ok((name.into(), dated.collect()))
        });
        list.collect::<Result<_>>().map(Self)
    }

    fn of(&self, point: &str) -> &[(Timestamp, Decimal)] {
        self.0.get(point).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn at(&self, point: &str, time: Timestamp) -> Option<Decimal> {
        self.of(point).iter().rfind(|(from, _)| *from <= time).map(|(_, price)| *price)
    }

    /// The times at which the counter's price changes.
    pub(crate) fn changes(&self, counter: &Counter) -> impl Iterator<Item = Timestamp> {
        counter.names().into_iter().flat_map(|name| self.of(name)).map(|(from, _)| *from)
    }
}

//! `[[soak.expect]]`

use std::{cmp::Ordering, sync::Arc, time::Duration};

use scanloop_base::{
    input::{Spoken, suggest},
    pattern::Pattern,
};
use scanloop_config::{Table, YEAR};
use scanloop_model::{
    plant::{AlarmSettings, Condition, Limit, Priority},
    point::{Layout, Point},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{Decimal, Quality, Sample, Value, ValueKind};

use super::CENTURY;

/// An expectation has exactly one of these keys.
const FORMS: [&str; 9] = [
    "never_above",
    "never_below",
    "never_equals",
    "max_changes",
    "equals",
    "above",
    "below",
    "quality",
    "alarm",
];
const QUALITIES: [Quality; 4] = [Quality::Good, Quality::Uncertain, Quality::Stale, Quality::Bad];
const MOST_CHANGES: u32 = 100_000;

#[derive(Clone)]
pub(crate) struct Expectation {
    /// The claim in words.
    pub sentence: String,
    pub claim: Claim,
}

#[derive(Clone)]
pub(crate) enum Claim {
    /// This alarm is never raised.
    Never(Arc<AlarmSettings>),
    /// Without `per`, the limit is for the whole test.
    MaxChanges {
        point: Pattern,
        most: u32,
        per: Option<Duration>,
    },
    PointAt {
        at: Duration,
        point: Pattern,
        state: State,
    },
    /// On any of the points that match, or on none of them.
    AlarmAt {
        at: Duration,
        alarm: String,
        point: Option<Pattern>,
        is_active: bool,
    },
}

/// What a point is at one time.
#[derive(Clone)]
pub(crate) enum State {
    /// Its value is greater than this one, less, or equal.
    Compares(Ordering, Value),
    Has(Quality),
}

impl Claim {
    /// The time at which it looks at the plant, unless it is about the whole test.
    pub(crate) fn time(&self) -> Option<Duration> {
        match self {
            Self::PointAt { at, .. } | Self::AlarmAt { at, .. } => Some(*at),
            Self::Never(_) | Self::MaxChanges { .. } => None,
        }
    }

    /// The points whose samples it is about, with the type that they must have.
    pub(crate) fn subject(&self) -> Option<(&Pattern, Option<ValueKind>)> {
        match self {
            Self::Never(alarm) => match alarm.condition.limit() {
                Some(Limit::Fixed(limit)) => Some((&alarm.point, Some(limit.kind()))),
                _ => Some((&alarm.point, None)),
            },
            Self::PointAt { point, state: State::Compares(_, value), .. } => {
                Some((point, Some(value.kind())))
            }
            Self::PointAt { point, .. } | Self::MaxChanges { point, .. } => Some((point, None)),
            Self::AlarmAt { .. } => None,
        }
    }

    /// Those of its points that `layout` has.
    pub(crate) fn points<'a>(&'a self, layout: &'a Layout) -> impl Iterator<Item = &'a Point> {
        self.subject().into_iter().flat_map(|(pattern, kind)| {
            let fits = move |point: &&Point| kind.is_none_or(|kind| point.info.kind == kind);
            layout.matching(pattern).filter(fits)
        })
    }
}

impl State {
    /// `None` if that takes a good value, and there is none.
    pub(crate) fn is_that_of(&self, sample: &Sample) -> Option<bool> {
        let (wanted, limit) = match self {
            Self::Has(quality) => return Some(sample.quality == *quality),
            Self::Compares(wanted, limit) => (*wanted, limit),
        };
        let found = match (sample.good_value()?, limit) {
            (Value::Decimal(value), Value::Decimal(limit)) => Some(value.cmp(limit)),
            (Value::Float(value), Value::Decimal(limit)) => value.partial_cmp(&limit.to_f64()),
            (value, limit) => (value == limit).then_some(Ordering::Equal),
        };
        Some(found == Some(wanted))
    }
}

pub(super) fn read_all(
    table: &Table<'_>,
    layout: &Layout,
    alarms: &[Arc<AlarmSettings>],
) -> Vec<Expectation> {
    let read = |(entry, number): (&Table<'_>, usize)| {
        let expectation = match Vec::from_iter(FORMS.into_iter().filter(|key| entry.has(key)))[..] {
            [key @ ("never_above" | "never_below" | "never_equals")] => never(entry, key, number),
            ["max_changes"] => max_changes(entry),
            ["alarm"] => alarm_at(entry, layout, alarms),
            [key] => point_at(entry, key),
            _ => return refuse_the_form(entry),
        };
        entry.refuse_the_rest();
        let expectation = expectation?;
        entry.checked("point", check_points(&expectation.claim, layout))?;
        Some(expectation)
    };
    table.tables("soak.expect").iter().zip(1..).filter_map(read).collect()
}

fn refuse_the_form(table: &Table<'_>) -> Option<Expectation> {
    let message = "an expectation needs exactly one of `never_above`, `never_below`, `never_equals` and \
                   `max_changes`, or else `at` with one of `equals`, `above`, `below`, `quality` and `alarm`";
    table.source.mistake(table.start, message);
    // So that a misspelt key gets its suggestion.
    FORMS
        .into_iter()
        .chain(["point", "at", "for", "per", "active"])
        .for_each(|key| _ = table.item(key));
    table.refuse_the_rest();
    None
}

fn check_points(claim: &Claim, layout: &Layout) -> Result<(), String> {
    let Some((pattern, kind)) = claim.subject() else { return Ok(()) };
    if claim.points(layout).next().is_some() || layout.awaits(pattern) {
        return Ok(());
    }
    let odd = layout.resolve(pattern)?[0];
    let wanted = kind.unwrap_or(odd.info.kind);
    Err(format!(
        "{} is {}, but the expectation compares it with {wanted}. Use a value of its type",
        odd.name, odd.info.kind
    ))
}

fn point(table: &Table<'_>) -> Option<Pattern> {
    table.require(&[("point", "\"site.total\"")]);
    table.text("point").map(|text| Pattern::new(text.trim()))
}

fn time(table: &Table<'_>) -> Option<Duration> {
    table.require(&[("at", "\"2h30m\"")]);
    table.duration("at", Duration::ZERO..=CENTURY)
}

fn never(table: &Table<'_>, key: &str, number: usize) -> Option<Expectation> {
    let (point, length) = (point(table), table.duration("for", Duration::ZERO..=YEAR));
    let (word, limit, condition): (_, _, fn(_) -> _) = match key {
        "never_above" => ("above", table.number(key)?.into(), Condition::Above),
        "never_below" => ("below", table.number(key)?.into(), Condition::Below),
        _ => ("at", table.value(key)?, Condition::Equals),
    };
    let point = point?;
    let sentence = match length {
        Some(length) => format!("{point} never stays {word} {limit} for {}", Spoken(length)),
        None => format!("{point} is never {word} {limit}"),
    };
    let alarm = AlarmSettings {
        // No alarm of the plant's can have a space in its name.
        name: format!("expectation {number}").into(),
        point,
        condition: condition(Limit::Fixed(limit)),
        deadband: Decimal::ZERO,
        on_delay: length.unwrap_or_default(),
        off_delay: Duration::ZERO,
        priority: Priority::Critical,
        latch: false,
        message: Some(sentence.as_str().into()),
    };
    Some(Expectation { sentence, claim: Claim::Never(Arc::new(alarm)) })
}

fn max_changes(table: &Table<'_>) -> Option<Expectation> {
    let (point, most) = (point(table), table.integer("max_changes", 0..=MOST_CHANGES));
    let per = table.duration("per", Duration::from_millis(1)..=YEAR);
    let (point, most) = (point?, most?);
    let window = per.map_or(String::new(), |per| format!(" within {}", Spoken(per)));
    let sentence = match most {
        0 => format!("{point} never changes"),
        1 => format!("{point} changes at most once{window}"),
        _ => format!("{point} changes at most {most} times{window}"),
    };
    Some(Expectation { sentence, claim: Claim::MaxChanges { point, most, per } })
}

fn point_at(table: &Table<'_>, key: &str) -> Option<Expectation> {
    let (point, at) = (point(table), time(table));
    let state = match key {
        "above" => State::Compares(Ordering::Greater, table.number(key)?.into()),
        "below" => State::Compares(Ordering::Less, table.number(key)?.into()),
        "equals" => State::Compares(Ordering::Equal, table.value(key)?),
        _ => {
            let name = table.choice(key, QUALITIES.map(Quality::name))?;
            State::Has(QUALITIES.into_iter().find(|quality| quality.name() == name)?)
        }
    };
    let words = match &state {
        State::Compares(Ordering::Equal, value) => value.to_string(),
        State::Compares(_, limit) => format!("{key} {limit}"),
        State::Has(quality) => quality.to_string(),
    };
    let (point, at) = (point?, at?);
    let sentence = format!("{point} is {words} at {}", Spoken(at));
    Some(Expectation { sentence, claim: Claim::PointAt { at, point, state } })
}

fn alarm_at(
    table: &Table<'_>,
    layout: &Layout,
    alarms: &[Arc<AlarmSettings>],
) -> Option<Expectation> {
    let (at, is_active) = (time(table), table.flag("active").unwrap_or(true));
    let point = table.text("point").map(|text| Pattern::new(text.trim()));
    let alarm = table.text("alarm")?.trim();
    let mut known = Vec::from_iter(SystemAlarm::names());
    known.extend(alarms.iter().map(|alarm| &*alarm.name));
    if !known.contains(&alarm) {
        table.mistake("alarm", format!("there is no alarm `{alarm}`.{}", suggest(alarm, known)));
    } else if let Some(point) =
        point.as_ref().filter(|point| !can_strike(alarm, point, layout, alarms))
    {
        let message = format!(
            "the alarm {alarm} can't be raised on `{point}`. Name what it watches, or remove `point`"
        );
        table.mistake("point", message);
    }
    let at = at?;
    let place = point.as_ref().map_or(String::new(), |point| format!(" on {point}"));
    let not = if is_active { "" } else { "not " };
    let sentence = format!("the alarm {alarm} is {not}active{place} at {}", Spoken(at));
    Some(Expectation {
        sentence,
        claim: Claim::AlarmAt { at, alarm: alarm.into(), point, is_active },
    })
}

/// An alarm that can't be raised there would be "not active" whatever happened.
fn can_strike(
    alarm: &str,
    point: &Pattern,
    layout: &Layout,
    alarms: &[Arc<AlarmSettings>],
) -> bool {
    let mut points = layout.matching(point).map(|point| &*point.name);
    match (alarms.iter().find(|own| *own.name == *alarm), SystemAlarm::named(alarm)) {
        (Some(own), _) => points.any(|name| own.point.matches(name)) || layout.awaits(point),
        (None, Some(SystemAlarm::MeterFault)) => points.any(|name| name.ends_with(".fault")),
        // Its subject is a table that may not have been read yet.
        (None, Some(SystemAlarm::InterfaceDown) | None) => true,
        (None, Some(built_in)) => {
            let plant = layout.plant();
            let buses = plant.buses.iter().map(|bus| bus.config.name.as_str());
            let modules = plant.logic.iter().map(|logic| logic.name.as_str());
            let devices = layout.devices().iter().map(|device| &*device.name);
            let others = buses.chain(modules).chain(devices).chain([point.as_str()]);
            points
                .chain(others.filter(|name| point.matches(name)))
                .any(|name| built_in.can_strike(name, layout))
        }
    }
}

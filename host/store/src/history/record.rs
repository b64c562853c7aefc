//! The three kinds of record, and their bytes. Each starts with a byte of flags.

use std::sync::Arc;

use scanloop_model::point::Ratio;
use scanloop_sdk::{Decimal, Quality, Sample, Value};

use super::{
    QUARTER, next_quarter,
    pack::{self, Context},
};

/// A kind of record, with its own retention.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tier {
    Changes,
    Quarters,
    Readings,
}

impl Tier {
    /// In the order in which they are given up when space runs out.
    pub(super) const ALL: [Self; 3] = [Self::Changes, Self::Quarters, Self::Readings];

    /// The name of its column and its segments in the database.
    pub(super) fn name(self) -> &'static str {
        ["changes", "quarters", "readings"][self as usize]
    }
}

pub(super) trait Record: Sized {
    const TIER: Tier;

    fn time(&self) -> i64;

    /// The serial number of its meter, if this kind of record has one.
    fn meter(&self) -> Option<&str> {
        None
    }

    fn put(&self, context: &mut Context, out: &mut Vec<u8>);

    fn take(context: &mut Context, bytes: &mut &[u8]) -> Option<Self>;

    /// True if `next` makes this record needless in a block.
    fn is_replaced_by(&self, _next: &Self) -> bool {
        false
    }
}

/// A point's value and quality from one moment on.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ChangeRecord {
    pub time: i64,
    pub value: Option<Value>,
    pub state: RecordedState,
    /// It only shows that the point was still recorded.
    pub is_repeat: bool,
    /// What the point was just before is unknown.
    pub is_resumed: bool,
}

/// A sample's quality, or that it was forced. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RecordedState {
    Good = 0,
    Uncertain = 1,
    Stale = 2,
    Bad = 3,
    Forced = 4,
}

impl RecordedState {
    pub(super) const ALL: [Self; 5] =
        [Self::Good, Self::Uncertain, Self::Stale, Self::Bad, Self::Forced];

    pub(super) fn of(sample: &Sample) -> Self {
        match sample.quality {
            _ if sample.forced => Self::Forced,
            Quality::Good => Self::Good,
            Quality::Uncertain => Self::Uncertain,
            Quality::Stale => Self::Stale,
            _ => Self::Bad,
        }
    }

    pub(super) fn name(self) -> &'static str {
        ["good", "uncertain", "stale", "bad", "forced"][self as usize]
    }

    /// What counts towards a minimum, mean and maximum.
    pub(super) fn level(self, value: Option<&Value>) -> Option<Decimal> {
        let value = value.filter(|_| self == Self::Good)?;
        value.as_decimal().or_else(|| Some(u8::from(value.as_bool()?).into()))
    }
}

impl Record for ChangeRecord {
    const TIER: Tier = Tier::Changes;

    fn time(&self) -> i64 {
        self.time
    }

    fn put(&self, context: &mut Context, out: &mut Vec<u8>) {
        let head = out.len();
        out.push(self.state as u8 | u8::from(self.is_repeat) << 3 | u8::from(self.is_resumed) << 4);
        context.put_time(self.time, out);
        let kind = match &self.value {
            None => 0,
            Some(Value::Decimal(number)) => {
                context.put_number(0, *number, out);
                1
            }
            Some(Value::Float(number)) => {
                out.extend(number.to_le_bytes());
                2
            }
            Some(Value::Bool(on)) => 3 + u8::from(*on),
            Some(text) => {
                pack::put_slice(text.to_string().as_bytes(), out);
                5
            }
        };
        out[head] |= kind << 5;
    }

    fn take(context: &mut Context, bytes: &mut &[u8]) -> Option<Self> {
        let head = *bytes.split_off_first()?;
        let time = context.take_time(bytes)?;
        let value = match head >> 5 {
            0 => None,
            1 => Some(Value::Decimal(context.take_number(0, bytes)?)),
            2 => Some(Value::Float(f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))),
            kind @ (3 | 4) => Some(Value::Bool(kind == 4)),
            5 => Some(Value::Text(pack::take_text(bytes)?)),
            _ => return None,
        };
        let state = *RecordedState::ALL.get(usize::from(head & 7))?;
        Some(Self { time, value, state, is_repeat: head & 8 != 0, is_resumed: head & 16 != 0 })
    }
}

/// The good values of a quarter of an hour, or of as much of one as was recorded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Quarter {
    pub end: i64,
    /// The minimum, the mean and the maximum.
    pub levels: [Decimal; 3],
    /// For how long the point was good.
    pub covered: u32,
}

const AT_NEXT_QUARTER: u8 = 0x80;
const WHOLLY_COVERED: u8 = 0x40;
const SAME_LEVELS: u8 = 0x20;
const NEW_METER: u8 = 0x40;
const NEW_RATIO: u8 = 0x10;
const NEW_SOURCE: u8 = 0x08;
const FLAGGED: u8 = 0x20;
/// Stands ahead of a reading, with the text of a new flag. No [`Mark`] has this number.
const NEW_FLAG: u8 = 0x07;

/// Starts a record whose time is mostly the next quarter-hour mark, which then takes no byte.
fn put_head(flags: u8, time: i64, context: &mut Context, out: &mut Vec<u8>) {
    if time == next_quarter(context.time) {
        context.time = time;
        out.push(flags | AT_NEXT_QUARTER);
    } else {
        out.push(flags);
        context.put_time(time, out);
    }
}

fn take_head(context: &mut Context, bytes: &mut &[u8]) -> Option<(u8, i64)> {
    let flags = *bytes.split_off_first()?;
    context.time = match flags & AT_NEXT_QUARTER {
        0 => context.take_time(bytes)?,
        _ => next_quarter(context.time),
    };
    Some((flags, context.time))
}

impl Record for Quarter {
    const TIER: Tier = Tier::Quarters;

    fn time(&self) -> i64 {
        self.end
    }

    fn put(&self, context: &mut Context, out: &mut Vec<u8>) {
        let is_whole = i64::from(self.covered) == QUARTER;
        let is_same = (0..3).all(|place| context.last_number(place) == Some(self.levels[place]));
        let flags = (u8::from(is_whole) * WHOLLY_COVERED) | (u8::from(is_same) * SAME_LEVELS);
        put_head(flags, self.end, context, out);
        if !is_whole {
            pack::put(self.covered.into(), out);
        }
        if !is_same {
            (0..3).for_each(|place| context.put_number(place, self.levels[place], out));
        }
    }

    fn take(context: &mut Context, bytes: &mut &[u8]) -> Option<Self> {
        let (flags, end) = take_head(context, bytes)?;
        let covered = match flags & WHOLLY_COVERED {
            0 => pack::take(bytes)?.try_into().ok()?,
            _ => QUARTER as u32,
        };
        let mut level = |place| match flags & SAME_LEVELS {
            0 => context.take_number(place, bytes),
            _ => context.last_number(place),
        };
        Some(Self { end, levels: [level(0)?, level(1)?, level(2)?], covered })
    }
}

/// A counter's value as its meter gave it. Whether it is right is decided when it is billed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reading {
    pub time: i64,
    pub value: Decimal,
    /// The serial number, or empty.
    pub meter: Arc<str>,
    /// What the meter's own count has been multiplied by.
    pub ratio: Ratio,
    /// A hash of where in the meter the count comes from, or 0 if that is unknown.
    pub source: u32,
    pub mark: Mark,
    /// The problem that the meter has flagged with it.
    pub flag: Option<Arc<str>>,
}

/// Why a reading was stored. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    /// It was the newest at the time, and is kept only in case a power cut makes it the last.
    Passing = 0,
    /// It held at a quarter-hour mark.
    Quarter = 1,
    /// It is the first after a gap, a fall, a zero, a steep rise, another meter, or a change of the flag
    /// or the label. Or it is the second on a new level, and so confirms that.
    Edge = 2,
    /// The time since the one before is unknown: the controller or its clock has been reset.
    Resumed = 3,
    /// The meter can't have counted its way here.
    Leap = 4,
}

impl Mark {
    pub(super) const ALL: [Self; 5] =
        [Self::Passing, Self::Quarter, Self::Edge, Self::Resumed, Self::Leap];
}

impl Record for Reading {
    const TIER: Tier = Tier::Readings;

    fn time(&self) -> i64 {
        self.time
    }

    fn meter(&self) -> Option<&str> {
        Some(&self.meter)
    }

    fn put(&self, context: &mut Context, out: &mut Vec<u8>) {
        if let Some(flag) = self.flag.as_ref().filter(|flag| **flag != context.flag) {
            out.push(NEW_FLAG);
            pack::put_slice(flag.as_bytes(), out);
            context.flag = flag.clone();
        }
        let (is_new_meter, is_new_ratio) =
            (self.meter != context.meter, self.ratio != context.ratio);
        let flags = (u8::from(self.flag.is_some()) * FLAGGED)
            | (u8::from(is_new_meter) * NEW_METER)
            | (u8::from(is_new_ratio) * NEW_RATIO)
            | (u8::from(self.source != context.source) * NEW_SOURCE);
        put_head(self.mark as u8 | flags, self.time, context, out);
        if is_new_meter {
            pack::put_slice(self.meter.as_bytes(), out);
            context.meter = self.meter.clone();
        }
        if is_new_ratio {
            context.put_number(1, self.ratio.factor(), out);
            context.ratio = self.ratio;
        }
        if std::mem::replace(&mut context.source, self.source) != self.source {
            pack::put(self.source.into(), out);
        }
        context.put_number(0, self.value, out);
    }

    fn take(context: &mut Context, bytes: &mut &[u8]) -> Option<Self> {
        if let Some(rest) = bytes.strip_prefix(&[NEW_FLAG]) {
            *bytes = rest;
            context.flag = pack::take_text(bytes)?;
        }
        let (flags, time) = take_head(context, bytes)?;
        if flags & NEW_METER != 0 {
            context.meter = pack::take_text(bytes)?;
        }
        if flags & NEW_RATIO != 0 {
            context.ratio = Ratio::new(context.take_number(1, bytes)?)?;
        }
        if flags & NEW_SOURCE != 0 {
            context.source = pack::take(bytes)?.try_into().ok()?;
        }
        let (mark, value) =
            (*Mark::ALL.get(usize::from(flags & 7))?, context.take_number(0, bytes)?);
        let flag = (flags & FLAGGED != 0).then(|| context.flag.clone());
        let Context { meter, ratio, source, .. } = context;
        Some(Self { time, value, meter: meter.clone(), ratio: *ratio, source: *source, mark, flag })
    }

    fn is_replaced_by(&self, next: &Self) -> bool {
        self.mark == Mark::Passing && next.mark <= Mark::Quarter
    }
}

//! A value together with how far it can be trusted.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{Timestamp, Value};

/// How far a value can be trusted. Worse compares greater, so the worst of several is their `max`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Quality {
    /// It came in a valid, timely reply from the device.
    Good,
    /// The device sent it, but flags a problem, or the value is not plausible.
    Uncertain,
    /// It was right once, but the device is offline or the value is too old.
    Stale,
    /// There is no value.
    Bad,
}

impl Quality {
    /// The name that users see: `good`, `uncertain`, `stale` or `bad`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Uncertain => "uncertain",
            Self::Stale => "stale",
            Self::Bad => "bad",
        }
    }
}

impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The state of a data point at one time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sample {
    /// The value, or `None` where the quality is bad.
    pub value: Option<Value>,
    /// How far the value can be trusted.
    pub quality: Quality,
    /// Why the quality is not good, in words.
    pub reason: Option<Arc<str>>,
    /// When the value was read or computed.
    pub time: Timestamp,
    /// An operator has forced the value. This is the host's own, and doesn't reach a plugin.
    #[doc(hidden)]
    #[serde(skip)]
    pub forced: bool,
    /// It is `uncertain` but a bill may rest on it as an estimate, as when its device flags a problem.
    /// Plugins use [`Self::estimate`] and [`Self::is_estimate`].
    #[doc(hidden)]
    #[serde(skip)]
    pub flagged: bool,
}

impl Sample {
    /// A value that can be trusted.
    pub fn good(value: impl Into<Value>, time: Timestamp) -> Self {
        Self {
            value: Some(value.into()),
            quality: Quality::Good,
            reason: None,
            time,
            forced: false,
            flagged: false,
        }
    }

    /// A counter's value that is `uncertain`, but is billed all the same: as an estimate, with this
    /// reason. Since SDK 1.1.
    pub fn estimate(value: impl Into<Value>, reason: impl Into<Arc<str>>, time: Timestamp) -> Self {
        Self { flagged: true, ..Self::good(value, time).degraded(Quality::Uncertain, reason) }
    }

    /// Whether it is an [estimate](Self::estimate). Only logic that has
    /// [`Totals`](crate::logic::Totals) is told so of its inputs. Since SDK 1.1.
    pub fn is_estimate(&self) -> bool {
        self.flagged && self.quality == Quality::Uncertain
    }

    /// No value, and why.
    pub fn bad(reason: impl Into<Arc<str>>, time: Timestamp) -> Self {
        Self {
            value: None,
            quality: Quality::Bad,
            reason: Some(reason.into()),
            time,
            forced: false,
            flagged: false,
        }
    }

    /// Lowers the quality to `quality` for `reason`. A sample that is already that poor keeps its
    /// own reason, and one that becomes bad loses its value.
    pub fn degraded(mut self, quality: Quality, reason: impl Into<Arc<str>>) -> Self {
        if quality > self.quality {
            (self.quality, self.flagged) = (quality, false);
            self.reason = Some(reason.into());
            self.value.take_if(|_| quality == Quality::Bad);
        }
        self
    }

    /// The value, only if it is good.
    pub fn good_value(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| self.quality == Quality::Good)
    }
}

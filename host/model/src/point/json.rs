//! A point as JSON, wherever it leaves the program.

use scanloop_base::json::{JsonTime, JsonValue};
use scanloop_sdk::{Quality, Sample};
use serde::Serialize;

use super::Point;

/// The point object of every interface.
#[derive(Serialize)]
pub struct JsonPoint<'a> {
    time: JsonTime,
    point: &'a str,
    value: JsonValue<'a>,
    unit: &'a str,
    quality: Quality,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    forced: bool,
}

impl<'a> JsonPoint<'a> {
    /// The point with this sample.
    pub fn new(point: &'a Point, sample: &'a Sample) -> Self {
        Self {
            time: JsonTime(sample.time),
            point: &point.name,
            value: JsonValue(sample.value.as_ref()),
            unit: &point.info.unit,
            quality: sample.quality,
            reason: sample.reason.as_deref(),
            forced: sample.forced,
        }
    }
}

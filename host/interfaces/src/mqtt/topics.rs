//! The topics, and the messages that go to them.

use std::fmt::Write;

use scanloop_model::{
    alarm::AlarmChange,
    point::{JsonPoint, Point},
};
use scanloop_sdk::{Sample, ValueKind};
use serde::Serialize;

use super::settings::MqttSettings;

/// Brokers limit a message's size, some to 128 KB.
const MOST_OPEN_ALARMS: usize = 200;

#[derive(Debug, PartialEq)]
pub(super) struct Message {
    pub topic: String,
    /// One line.
    pub payload: String,
    pub is_retained: bool,
}

impl Message {
    pub(super) fn retained(topic: String, payload: impl Into<String>) -> Self {
        Self { topic, payload: payload.into(), is_retained: true }
    }

    pub(super) fn point(settings: &MqttSettings, point: &Point, sample: &Sample) -> Self {
        Self::retained(self::point(settings, &point.name), json(JsonPoint::new(point, sample)))
    }

    /// Where the list is cut, its last alarm has `more`: the number of those that are left out.
    pub(super) fn open_alarms(settings: &MqttSettings, alarms: &[&AlarmChange]) -> Self {
        #[derive(Serialize)]
        struct Listed<T> {
            #[serde(flatten)]
            alarm: T,
            #[serde(skip_serializing_if = "Option::is_none")]
            more: Option<usize>,
        }
        let shown = alarms.iter().take(MOST_OPEN_ALARMS);
        let mut listed =
            Vec::from_iter(shown.map(|alarm| Listed { alarm: alarm.json(), more: None }));
        let left_out = alarms.len() - listed.len();
        if let Some(last) = listed.last_mut().filter(|_| left_out > 0) {
            last.more = Some(left_out);
        }
        Self::retained(open_alarms(settings), json(listed))
    }

    pub(super) fn alarm(settings: &MqttSettings, change: &AlarmChange) -> Self {
        let topic =
            format!("{}/alarms/{}/{}", settings.prefix, change.alarm, levels(&change.point));
        Self { topic, payload: json(change.json()), is_retained: false }
    }
}

fn json(object: impl Serialize) -> String {
    serde_json::to_string(&object).unwrap_or_default()
}

pub(super) fn status(settings: &MqttSettings) -> String {
    format!("{}/status", settings.prefix)
}

pub(super) fn open_alarms(settings: &MqttSettings) -> String {
    format!("{}/open_alarms", settings.prefix)
}

pub(super) fn point(settings: &MqttSettings, name: &str) -> String {
    format!("{}/points/{}", settings.prefix, levels(name))
}

/// Names hold nothing that means something in a topic.
fn levels(name: &str) -> String {
    name.replace('.', "/")
}

pub(super) fn discovery(settings: &MqttSettings, point: &str, kind: ValueKind) -> Option<String> {
    let component = if kind == ValueKind::Bool { "binary_sensor" } else { "sensor" };
    let (root, node, object) = (settings.discovery.as_ref()?, id(&settings.prefix), id(point));
    Some(format!("{root}/{component}/{node}/{object}/config"))
}

/// Home Assistant's ids hold only ASCII letters, digits, `_` and `-`. Any other character, and `-`
/// itself, becomes its code between two `-`, so that no two names share an id.
pub(super) fn id(name: &str) -> String {
    let mut id = String::new();
    for character in name.chars() {
        match character {
            'a'..='z' | 'A'..='Z' | '0'..='9' | '_' => id.push(character),
            '.' => id.push_str("--"),
            other => _ = write!(id, "-{:x}-", u32::from(other)),
        }
    }
    id
}

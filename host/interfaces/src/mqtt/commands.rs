//! Writes that come from the broker.

use std::sync::Arc;

use rumqttc::{AsyncClient, Publish, QoS};
use scanloop_base::{clock::monotonic, json::value_of};
use scanloop_engine::controller::{Command, Handle, Pending};
use scanloop_sdk::Value;
use serde::Deserialize;
use serde_json::{json, value::RawValue};

use super::settings::MqttSettings;
use crate::write_limit::WriteLimit;

const LARGEST: usize = 2048;

pub(super) struct Commands {
    settings: Arc<MqttSettings>,
    handle: Handle,
    limit: WriteLimit,
}

impl Commands {
    pub(super) fn new(settings: Arc<MqttSettings>, handle: Handle) -> Self {
        Self { settings, handle, limit: WriteLimit::new("MQTT") }
    }

    /// What to subscribe to, if anything.
    pub(super) fn filter(&self) -> Option<String> {
        (!self.settings.writable.is_empty()).then(|| format!("{}/set/#", self.settings.prefix))
    }

    /// Commands are given in the order of their arrival. Only the wait for a result is set aside.
    pub(super) fn take(&mut self, command: &Publish, client: &AsyncClient) {
        let prefix = &self.settings.prefix;
        let levels = command.topic.strip_prefix(&format!("{prefix}/set/"));
        // An empty message only removes a retained one.
        let Some(levels) =
            levels.filter(|rest| rest.len() <= LARGEST && !command.payload.is_empty())
        else {
            return;
        };
        if !self.limit.allows(1, monotonic()) {
            return;
        }
        let (point, topic) = (levels.replace('/', "."), format!("{prefix}/set_result/{levels}"));
        let (submitted, client) = (self.command(&point, command), client.clone());
        tokio::spawn(async move {
            let result = match submitted {
                Ok(pending) => pending.result().await.map_err(|failure| failure.to_string()),
                Err(cause) => Err(cause),
            };
            let answer = match result {
                Ok(()) => json!({"point": point, "ok": true}),
                Err(cause) => {
                    log::debug!("a write of {point:?} over MQTT failed: {cause:?}");
                    json!({"point": point, "ok": false, "error": cause})
                }
            };
            let _ = client.publish(topic, QoS::AtMostOnce, false, answer.to_string()).await;
        });
    }

    fn command(&self, point: &str, command: &Publish) -> Result<Pending, String> {
        if command.retain {
            return Err("a retained command is not executed, since it may be of any age".into());
        }
        if !self.settings.writable.iter().any(|pattern| pattern.matches(point)) {
            return Err("this point is not listed as `writable` in [mqtt]".into());
        }
        let value = value(&command.payload)?;
        Ok(self.handle.command(Command::Set { point: point.into(), value }, "MQTT"))
    }
}

/// `{"value": 10}`, a JSON value, or a bare word such as `ON`.
fn value(payload: &[u8]) -> Result<Value, String> {
    #[derive(Deserialize)]
    struct Object<'a> {
        #[serde(borrow)]
        value: &'a RawValue,
    }
    let text = str::from_utf8(payload).ok().filter(|text| text.len() <= LARGEST);
    let text = text.ok_or(format!("a command is UTF-8 of at most {LARGEST} bytes"))?.trim();
    if text.starts_with('{') {
        let object = serde_json::from_str::<Object<'_>>(text);
        return value_of(object.map_err(|_| "an object must read {\"value\": 10}")?.value);
    }
    serde_json::from_str(text).map_or(Ok(text.into()), value_of)
}

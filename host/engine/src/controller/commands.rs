//! Operators' commands on points: checks each, and hands it to the scan or a bus.

use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
    text_pool::pooled_value,
};
use scanloop_model::{
    notice::{Event, EventKind},
    point::Point,
};
use scanloop_sdk::{Decimal, Value, ValueKind, driver::Access};

use super::{Command, coordinator::Coordinator, handle::Request};
use crate::{
    bus::Write,
    scan::{ImageCommand, MOST_FORCED},
};

const LONGEST_TEXT: usize = 1000;

impl Coordinator {
    pub(super) fn execute(&mut self, request: Request, now: Now) {
        let (point, value) = match &request.command {
            Command::Reload(plant) => {
                return self.reload(plant.clone(), &request.who, request.reply, now);
            }
            _ => match self.check(&request.command) {
                Ok(checked) => checked,
                Err(cause) => return drop(request.reply.send(Err(Failure::Input(cause)))),
            },
        };
        let is_force = matches!(request.command, Command::Force { .. });
        let bus = self.layout.owner(&point).map(|device| device.bus);
        let goes_to_device =
            !request.is_written && (!is_force || point.info.access == Access::State);
        let mut result = Ok(());
        let (command, kind, text) = match (value, bus) {
            (Some(value), Some(bus)) if goes_to_device => {
                return self.write(bus, &point, value, request);
            }
            (Some(value), _) if is_force => {
                self.forced.insert(point.id);
                let text = format!("it was forced to {value}");
                (ImageCommand::Force(point.id, value), EventKind::Force, text)
            }
            (Some(value), Some(_)) => {
                (ImageCommand::Nothing, EventKind::Write, format!("it was set to {value}"))
            }
            (Some(value), None) => {
                self.builder.context.retained.keep_variable(&point.name, &value);
                result = self.write_retained(now).map_err(|cause| {
                    Failure::Plant(format!(
                        "{} is set, but would not survive a restart: {cause}",
                        point.name
                    ))
                });
                let text = format!("it was set to {value}");
                (ImageCommand::Set(point.id, value), EventKind::Write, text)
            }
            (None, _) if !self.forced.remove(&point.id) => return drop(request.reply.send(Ok(()))),
            (None, _) => (
                ImageCommand::Release(point.id),
                EventKind::Release,
                "its force was released".into(),
            ),
        };
        self.handle.notices.event(Event::new(kind, &point.name, text).by(&request.who));
        self.send_to_scan(command, Some((request.reply, result)));
    }

    /// The point, and the value in its type.
    fn check(&self, command: &Command) -> Result<(Point, Option<Value>), String> {
        let (name, value) = match command {
            Command::Set { point, value } | Command::Force { point, value } => (point, Some(value)),
            Command::Release { point } => (point, None),
            Command::Reload(_) => return Err("this is no command on a point".into()),
        };
        let point = self.layout.require(name)?;
        let value = value.map(|value| typed(value, point)).transpose()?;
        let is_forced = self.forced.contains(&point.id);
        match (command, point.info.access, self.layout.plant().binding_to(name)) {
            (Command::Force { .. }, ..) if !is_forced && self.forced.len() >= MOST_FORCED => {
                Err(format!("{MOST_FORCED} points are forced already. Release some"))
            }
            (Command::Force { .. } | Command::Release { .. }, ..) => Ok(()),
            (_, Access::Read, _) => {
                Err(format!("{name} can't be written. To try a value out, force it"))
            }
            (_, Access::Reset, _)
                if value.as_ref().and_then(Value::as_decimal) != Some(Decimal::ZERO) =>
            {
                Err(format!("{name} can only be set to 0"))
            }
            (_, Access::State, Some((logic, _))) => Err(format!(
                "{name} is driven by the logic {}. To overrule that, force it",
                logic.name
            )),
            _ if is_forced => Err(format!("{name} is forced. Release it first")),
            _ => Ok(()),
        }?;
        Ok((point.clone(), value))
    }

    /// The request comes back here once the device has its value, and has been read again.
    fn write(&self, bus: usize, point: &Point, value: Value, request: Request) {
        let (handle, name, shown) = (self.handle.clone(), point.name.clone(), value.to_string());
        let done = move |result: Result<(), String>| {
            let Err(cause) = result else {
                return handle.submit(Request { is_written: true, ..request });
            };
            let text = format!("it was not set to {shown}: {cause}");
            handle.notices.event(Event::new(EventKind::Write, &name, text).by(&request.who));
            handle.notices.answer(request.reply, Err(Failure::Plant(format!("{name}: {cause}"))));
        };
        let bus = &self.tasks.buses[bus];
        if let Err(refused) =
            bus.writes.try_send(Write { point: point.id, value, done: Box::new(done) })
        {
            (refused.into_inner().done)(Err("too many writes are waiting".into()));
        }
        bus.waker.wake();
    }
}

fn typed(given: &Value, point: &Point) -> Result<Value, String> {
    let text = given.to_string();
    let value = match point.info.kind {
        ValueKind::Bool => match text.trim().to_lowercase().as_str() {
            "true" | "on" | "1" => Some(true.into()),
            "false" | "off" | "0" => Some(false.into()),
            _ => None,
        },
        ValueKind::Number => {
            let digits = text.trim().strip_suffix(point.info.unit.as_str()).unwrap_or(&text);
            digits.trim().parse::<Decimal>().ok().map(Value::from)
        }
        _ if text.len() > LONGEST_TEXT => {
            return Err(format!("{} takes text of at most {LONGEST_TEXT} bytes", point.name));
        }
        _ => given.as_text().map(Value::from),
    };
    let example = if point.info.kind == ValueKind::Number { " such as 12.5" } else { "" };
    let shown: String = text.chars().take(60).collect();
    let wrong = || format!("{} takes {}{example}, not `{shown}`", point.name, point.info.kind);
    value.map(pooled_value).ok_or_else(wrong)
}

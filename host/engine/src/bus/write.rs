//! Writes to a device's points. They go ahead of waiting polls.

use std::sync::Arc;

use scanloop_base::clock::Now;
use scanloop_model::{
    binding::bound_outputs,
    notice::{Event, EventKind},
    point::{Layout, PointId},
};
use scanloop_sdk::{
    Decimal, Value,
    driver::{Access, Line, persist},
};

use super::{Bus, Poll};
use crate::scan::OutputDemand;

/// An operator's write. One that can't be made now fails now: none is ever kept for later.
pub struct Write {
    pub point: PointId,
    pub value: Value,
    /// Gets the result.
    pub done: Box<dyn FnOnce(Result<(), String>) + Send>,
}

impl Bus {
    pub(super) fn take_in(&mut self, OutputDemand { point, value }: OutputDemand, now: Now) {
        match (self.layout.point(point).filter(|target| target.info.access == Access::Reset), value)
        {
            (Some(command), Some(value)) => {
                let name = command.name.clone();
                let text = match self.write(point, &value, now) {
                    Ok(()) => "it was reset".into(),
                    Err(cause) => format!("it was not reset: {cause}"),
                };
                self.context.notices.event(Event::new(EventKind::Write, &name, text).by("logic"));
            }
            (_, value) => self.demands.set(point, value, false),
        }
    }

    /// False if there is nothing to write.
    pub(super) fn write_next_demand(&mut self, now: Now) -> bool {
        let Some((point, value)) = self.demands.next() else { return false };
        let result = self.write(point, &value, now);
        if result.is_ok() {
            self.demands.written(point);
        }
        let Some(name) = self.layout.point(point).map(|point| &point.name) else { return true };
        let is_tried =
            self.place_of(point).is_some_and(|(index, _)| self.devices[index].gives_values);
        match result {
            Ok(()) => {
                log::debug!("{name} was set to {value}");
                self.failing_writes.remove(&point);
            }
            Err(cause) if is_tried && self.failing_writes.insert(point) => {
                let text = format!("it was not set to {value}, and is tried again: {cause}");
                self.context.notices.event(Event::new(EventKind::Write, name, text).by("logic"));
            }
            Err(_) => {}
        }
        true
    }

    /// Lets go of the points that are driven now but not in `next`, each at its fallback.
    pub(super) fn fall_back(&mut self, next: Option<&Layout>, now: Now) {
        let kept =
            Vec::from_iter(next.into_iter().flat_map(bound_outputs).map(|(.., target)| target.id));
        for (binding, _, target) in bound_outputs(&self.layout) {
            if self.place_of(target.id).is_some() && !kept.contains(&target.id) {
                self.demands.set(target.id, binding.fallback.clone(), true);
            }
        }
        while self.write_next_demand(now) {}
    }

    /// Goes on where a stop has cut the line off, for the last writes.
    pub(super) fn fall_back_at_the_end(&mut self, now: Now) {
        self.line.resume(Arc::default());
        self.fall_back(None, now);
    }

    fn place_of(&self, point: PointId) -> Option<(usize, usize)> {
        let device = self.layout.owner(self.layout.point(point)?)?;
        let is_ours = self.devices.get(device.place)?.points.id == device.id;
        Some((device.place, device.values.iter().position(|id| *id == point)?)).filter(|_| is_ours)
    }

    pub(super) fn write(&mut self, point: PointId, value: &Value, now: Now) -> Result<(), String> {
        let (index, place) = self.place_of(point).ok_or("it is no longer on this bus")?;
        let device = &mut self.devices[index];
        let tries = match device.infos[place].access {
            Access::State => 1 + self.settings.retries,
            // A reset whose confirmation was lost may have happened, and a second would lose energy.
            Access::Reset if value.as_decimal() == Some(Decimal::ZERO) => 1,
            _ => return Err("it can't be set to that".into()),
        };
        if !device.gives_values {
            return Err("the device is offline, or not the right one".into());
        }
        self.line.catch_up(now.instant);
        let start = self.line.now();
        let attempt = || {
            self.driver.call(&self.settings, (index, start), |driver, handle| {
                driver.write(&mut self.line, handle, place, value)
            })
        };
        let result = persist(tries, attempt);
        self.end_transaction(start);
        result.map_err(|error| format!("the device has not confirmed it: {error}"))?;
        self.devices[index].expect_reset(place, now.instant);
        if !self.read_backs.contains(&index) {
            self.read_backs.push(index);
        }
        Ok(())
    }

    /// A poll beside the schedule, so that the image shows a write's result at once.
    pub(super) fn next_read_back(&mut self) -> Option<Poll> {
        self.read_backs.pop().map(|device| Poll::first_try(device, None))
    }
}

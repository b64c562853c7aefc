//! Writes to a device's points, for operators and for logic. They go ahead of waiting polls.

use std::time::Duration;

use scanloop_base::{clock::Now, runner::Waker};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind},
    point::PointId,
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{
    Decimal, Error, ErrorKind, Instant, Value,
    driver::{Access, Line, persist},
};
use tokio::sync::oneshot;

use super::{Bus, demand::Stage};

/// Besides the cycles that it takes on its way through the scan.
const FORCE_ARRIVES_WITHIN: Duration = Duration::from_secs(2);
const OFFLINE: &str = "the device is offline, or not the right one";

/// An operator's write. One that can't be made now fails now: none is ever kept for later.
pub(crate) struct Write {
    pub(crate) point: PointId,
    pub(crate) value: Value,
    pub(crate) reply: WriteReply,
}

/// Where the outcome of an operator's write goes. It always has room.
pub(crate) struct WriteReply(pub(crate) oneshot::Sender<Result<(), String>>, pub(crate) Waker);

impl WriteReply {
    pub(super) fn send(self, outcome: Result<(), String>) {
        // It fails only if the coordinator has given up waiting, and has journalled that.
        let _ = self.0.send(outcome);
        self.1.wake();
    }
}

pub(super) enum Writer {
    Operator(WriteReply),
    Logic,
}

/// Why a write has not even been confirmed.
pub(super) enum WriteError {
    /// Nothing was sent.
    NotTried(&'static str),
    Unconfirmed(Error),
}

impl std::fmt::Display for WriteError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotTried(cause) => f.write_str(cause),
            // The driver has refused the value, and sent nothing.
            Self::Unconfirmed(error) if error.kind() == ErrorKind::Invalid => error.fmt(f),
            Self::Unconfirmed(error) => write!(f, "the device has not confirmed it: {error}"),
        }
    }
}

impl Bus {
    /// Makes one write, if any is waiting.
    pub(super) fn write_next(&mut self, has_operators_write: bool, now: Now) -> bool {
        let tries = 1 + self.settings.retries;
        if has_operators_write
            && let Some(Write { point, value, reply }) = self.channels.writes.pop()
        {
            // Nobody waits for one that has been given up, and it must not be made behind their back.
            if !reply.0.is_closed()
                && self.write(point, value, Writer::Operator(reply), tries, now).is_ok()
            {
                self.demands.drop_fallback(point);
            }
            return true;
        }
        let due = self.demands.next_due().filter(|(due, _)| *due <= now.instant);
        due.map(|(_, point)| self.write_demand(point, tries, now)).is_some()
    }

    /// Its outcome has been told. It is also given, for a caller that wants to spare a silent device.
    pub(super) fn write_demand(
        &mut self,
        point: PointId,
        tries: u32,
        now: Now,
    ) -> Result<(), WriteError> {
        let device = self.place_of(point).map(|(device, _)| &self.devices[device]);
        // A point of a layout that is still on its way has no device yet.
        let is_early = device.is_none_or(|device| !device.was_tried) && !self.is_one_shot(point);
        let Some(demand) = self.demands.get(point) else { return Ok(()) };
        if is_early {
            demand.stage = Stage::AwaitsDevice;
            return Err(WriteError::NotTried(OFFLINE));
        }
        demand.stage = Stage::AwaitsReadBack;
        let value = demand.value.clone();
        self.write(point, value, Writer::Logic, tries, now)
    }

    fn write(
        &mut self,
        point: PointId,
        value: Value,
        writer: Writer,
        tries: u32,
        now: Now,
    ) -> Result<(), WriteError> {
        // An earlier write that the device has yet to show can no longer be told from this one.
        let (overtaken, others): (Vec<_>, _) = std::mem::take(&mut self.unverified)
            .into_iter()
            .partition(|write| write.point == point);
        self.unverified = others;
        for earlier in overtaken {
            if matches!((&earlier.writer, &writer), (Writer::Logic, Writer::Logic)) {
                continue;
            }
            let cause =
                "the device has confirmed it, but had not shown it when the next write came";
            self.conclude(point, &earlier.value, earlier.writer, Err(cause.into()), now);
        }
        if let Some((demand, Writer::Operator(_))) = self.demands.get(point).zip(Some(&writer)) {
            demand.yields_until = Instant::NEVER;
        }
        let result = self.transact_write(point, &value, tries, now);
        match &result {
            Ok(()) => self.expect_read_back(point, value, writer),
            Err(error) => self.conclude(point, &value, writer, Err(error.to_string()), now),
        }
        result
    }

    fn transact_write(
        &mut self,
        point: PointId,
        value: &Value,
        tries: u32,
        now: Now,
    ) -> Result<(), WriteError> {
        let (index, place) = self
            .place_of(point)
            .ok_or(WriteError::NotTried("a reload has just moved the point"))?;
        let device = &mut self.devices[index];
        let tries = match device.infos[place].access {
            Access::State => tries,
            // A reset whose confirmation was lost may have happened, and a second would lose energy.
            Access::Reset if value.as_decimal() == Some(Decimal::ZERO) => 1,
            _ => return Err(WriteError::NotTried("it can't be set to that")),
        };
        if !device.gives_values {
            return Err(WriteError::NotTried(OFFLINE));
        }
        let value = device.ratio_of(place).to_secondary(value);
        let value = &value.ok_or(WriteError::NotTried("it is too large for the device"))?;
        self.line.catch_up(now.instant);
        let start = self.line.now();
        let may_repeat = device.infos[place].access == Access::State;
        self.line.begin_transaction(self.settings.devices[index].pause, may_repeat);
        let attempt = || self.driver.write(&self.settings, &mut self.line, (index, place), value);
        let result = persist(tries, attempt);
        self.end_transaction(start);
        self.heed_driver(Some(index), now);
        result.map_err(WriteError::Unconfirmed)
    }

    /// Tells the writer how its write has ended.
    pub(super) fn conclude(
        &mut self,
        point: PointId,
        value: &Value,
        writer: Writer,
        outcome: Result<(), String>,
        now: Now,
    ) {
        match writer {
            Writer::Operator(reply) => {
                if let Some(demand) = self.demands.get(point) {
                    let handover = FORCE_ARRIVES_WITHIN + 2 * self.layout.plant().scan.cycle;
                    demand.yields_until = now.instant + handover * outcome.is_ok().into();
                }
                self.replies.push((reply, outcome));
            }
            Writer::Logic if self.is_one_shot(point) => self.conclude_one_shot(point, outcome),
            Writer::Logic => self.conclude_demand(point, value, outcome, now),
        }
    }

    fn conclude_one_shot(&mut self, point: PointId, outcome: Result<(), String>) {
        self.demands.retain(|demanded| demanded != point);
        let failure = outcome.err().map(|cause| format!("it was not reset: {cause}"));
        self.journal_write(point, failure.clone().unwrap_or("it was reset".into()));
        // It is not tried again, so its alarm only waits to be acknowledged.
        self.flag_write(point, failure.as_deref());
        self.flag_write(point, None);
    }

    fn conclude_demand(
        &mut self,
        point: PointId,
        value: &Value,
        outcome: Result<(), String>,
        now: Now,
    ) {
        let is_online =
            self.place_of(point).is_some_and(|(device, _)| self.devices[device].gives_values);
        // Logic may have changed its mind meanwhile.
        let Some(demand) =
            self.demands.get(point).filter(|demand| demand.stage == Stage::AwaitsReadBack)
        else {
            return;
        };
        let is_last = demand.is_last;
        match outcome {
            Ok(()) => {
                demand.hold();
                if !demand.keeps_being_lost() {
                    self.flag_write(point, None);
                }
                self.demands.retain(|demanded| demanded != point || !is_last);
            }
            Err(cause) => {
                if is_online {
                    demand.try_again(self.busy_until.max(now.instant))
                } else {
                    demand.stage = Stage::AwaitsDevice
                }
                let text = format!("it was not set to {value}, and is tried again: {cause}");
                // A fallback that fails is journalled once its rounds are over.
                if !is_last {
                    self.report_unmet(point, text);
                }
            }
        }
    }

    /// Journals that once. A force has an alarm of its own, and so raises no `write_failed`.
    pub(super) fn report_unmet(&mut self, point: PointId, text: String) {
        let is_news = match self.demands.get(point) {
            Some(demand) if demand.is_force => !std::mem::replace(&mut demand.has_failed, true),
            _ => self.flag_write(point, Some(&text)),
        };
        if is_news {
            self.journal_write(point, text);
        }
    }

    /// Raises or clears the point's `write_failed`. True if it was not raised before.
    pub(super) fn flag_write(&mut self, point: PointId, failure: Option<&str>) -> bool {
        let Some(name) = self.layout.point(point).map(|point| point.name.clone()) else {
            return false;
        };
        let flag = self
            .write_alarms
            .entry(point)
            .or_insert_with(|| AlarmFlag::new(SystemAlarm::WriteFailed, name));
        let was_raised = flag.is_raised();
        flag.set(&self.context.notices, failure);
        !was_raised
    }

    pub(super) fn journal_write(&self, point: PointId, text: String) {
        if let Some(point) = self.layout.point(point) {
            self.context.notices.event(Event::new(EventKind::Write, &point.name, text).by("logic"));
        }
    }

    fn is_one_shot(&self, point: PointId) -> bool {
        self.layout.point(point).is_some_and(|point| point.info.access == Access::Reset)
    }

    /// The position of the point's device on this bus, and the point's among the device's.
    pub(super) fn place_of(&self, point: PointId) -> Option<(usize, usize)> {
        let device = self.layout.owner(self.layout.point(point)?)?;
        let is_ours = self.devices.get(device.place)?.points.id == device.id;
        Some((device.place, device.values.iter().position(|id| *id == point)?)).filter(|_| is_ours)
    }
}

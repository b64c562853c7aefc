//! Judges what is published of a device besides its values: `online`, `fault` and its serial number.

use scanloop_base::input::Spoken;
use scanloop_model::{
    mirror::Mirror,
    point::{DevicePoints, PointId},
};
use scanloop_sdk::{Instant, Sample, Value};

use super::{
    Reason,
    checker::Checker,
    oracle::{Role, ValueSource},
};

/// A device that is only written may be polled without a request, and has no values to be good.
fn is_read(points: &DevicePoints, mirror: &Mirror) -> bool {
    let mut values = points.values.iter().filter_map(|id| mirror.layout()?.point(*id));
    values.any(|point| !point.info.is_write_only)
}

impl Checker {
    /// Judges a good `fault` or serial number. Each reading gives a `fault`, and makes `online` true.
    pub(super) fn judge_status(
        &mut self,
        (id, role): (PointId, Role),
        value: &Value,
        sample: &Sample,
        now: Instant,
    ) {
        let device = &mut self.site.devices[role.device];
        device.look_up_poll(sample.time, self.batch);
        let Some(poll) = &device.poll else { return };
        let is_fault = matches!(role.source, ValueSource::Fault);
        if !poll.replies.is_empty() {
            if !is_fault || device.record().tells_faults {
                self.count_wrong(role.judge(value, &self.site), (id, role.device), value, now);
            }
        } else if is_fault && let Some(online) = self.judged_online_point(role.device) {
            let (role, value) = (Role { source: ValueSource::Online, ..role }, &true.into());
            self.count_wrong(role.judge(value, &self.site), (online, role.device), value, now);
        }
    }

    /// A driver that reports a refusal makes `online` true without a reading. That may rest on
    /// another device's reply, so only a long silence shows it to be wrong.
    pub(super) fn judge_online(&mut self, index: usize, now: Instant) {
        let device = &self.site.devices[index];
        let replied_at = now.min(self.site.start + device.record().replied_at);
        let silence = self.site.downtime.uptime(replied_at, now);
        if silence > 2 * device.patience && self.judged_online_point(index).is_some() {
            let name = format!("{}.online", device.name());
            let text = format!(
                "true was shown as good, but the device had sent no reply for {}",
                Spoken(silence)
            );
            self.find(Reason::WrongGood, &name, Some(index), text, now);
        }
    }

    /// Only in a driver's own protocol is every reply in the transcript, refusals too.
    fn judged_online_point(&self, index: usize) -> Option<PointId> {
        let (device, points) = (&self.site.devices[index], self.mirror.devices().get(index)?);
        let is_known =
            device.transcript.is_some() && self.site.buses[device.bus].has_own_protocol();
        (is_known && is_read(points, &self.mirror)).then_some(points.online)
    }

    /// A device is available while it has a good value. That is known only after a whole batch.
    pub(super) fn settle_availability(&mut self, now: Instant) {
        while let Some(index) = self.newly_reported.pop() {
            let Some(points) = self.mirror.devices().get(index) else { continue };
            let is_good =
                |id: &PointId| self.mirror.sample(*id).and_then(Sample::good_value).is_some();
            let is_available = is_good(&points.fault)
                && (points.values.iter().any(is_good) || !is_read(points, &self.mirror));
            let is_excused = !is_available && self.site.has_just_disowned(index, now);
            let device = &mut self.site.devices[index];
            if is_excused {
                device.availability.excuse(now);
            }
            device.set_available(is_available, now);
        }
    }
}

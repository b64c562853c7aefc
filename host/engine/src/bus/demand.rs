//! The states that logic, or a force, wants of a bus's points. Only the present one of each is kept.

use std::{collections::BTreeMap, time::Duration};

use scanloop_base::back_off::BackOff;
use scanloop_model::point::PointId;
use scanloop_sdk::{Instant, Value};

/// A device keeps losing a state if it does so this often, and never keeps it for as long between.
const REPEATED_LOSSES: u32 = 3;
const KEPT_AFTER: Duration = Duration::from_secs(300);

/// The forced points that no logic drives, with their values. The scan holds the other forced ones.
pub(crate) type Forces = BTreeMap<PointId, Value>;

#[derive(Default)]
pub(super) struct OutputDemands(BTreeMap<PointId, DemandedState>);

pub(super) struct DemandedState {
    pub(super) value: Value,
    pub(super) stage: Stage,
    /// It is a fallback, and the point is let go once it has this value.
    pub(super) is_last: bool,
    /// It is one of the [`Forces`].
    pub(super) is_force: bool,
    /// A force is on its way to replace it, so until then another value is no loss.
    pub(super) yields_until: Instant,
    /// That it is not met has been journalled.
    pub(super) has_failed: bool,
    back_off: BackOff,
    losses: u32,
    lost_at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// It is to be written at this time.
    Due(Instant),
    /// It is written as soon as its device gives values.
    AwaitsDevice,
    AwaitsReadBack,
    /// The device has it. Scheduled polls look whether that stays so.
    Held,
}

impl OutputDemands {
    /// Without a value the point is let go.
    pub(super) fn set(
        &mut self,
        point: PointId,
        value: Option<Value>,
        is_last: bool,
        now: Instant,
    ) {
        match (value, self.0.get_mut(&point)) {
            (None, _) => drop(self.0.remove(&point)),
            (Some(value), Some(known)) if known.value == value && !is_last => {
                (known.is_last, known.is_force) = (false, false);
            }
            (Some(value), known) => {
                // A restless output keeps its turn, or it could put itself last for ever.
                let stage = Stage::Due(known.map_or(now, |known| known.due().min(now)));
                self.0.insert(point, DemandedState { is_last, ..DemandedState::new(value, stage) });
            }
        }
    }

    /// Each force has been written already, so it is only watched.
    pub(super) fn set_forces(&mut self, forces: &Forces) {
        self.0.retain(|point, demand| !demand.is_force || forces.get(point) == Some(&demand.value));
        for (point, value) in forces {
            if self.0.get(point).is_none_or(|demand| !demand.is_force) {
                let held = DemandedState::new(value.clone(), Stage::Held);
                self.0.insert(*point, DemandedState { is_force: true, ..held });
            }
        }
    }

    /// A fallback that is still owed must not undo what an operator has written since.
    pub(super) fn drop_fallback(&mut self, point: PointId) {
        self.0.retain(|demanded, demand| *demanded != point || !demand.is_last);
    }

    pub(super) fn get(&mut self, point: PointId) -> Option<&mut DemandedState> {
        self.0.get_mut(&point)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (PointId, &DemandedState)> {
        self.0.iter().map(|(point, demand)| (*point, demand))
    }

    /// The point that is to be written next, and when.
    pub(super) fn next_due(&self) -> Option<(Instant, PointId)> {
        let all = self.iter().map(|(point, demand)| (demand.due(), point));
        all.filter(|(due, _)| *due != Instant::NEVER).min()
    }

    pub(super) fn retain(&mut self, mut keeps: impl FnMut(PointId) -> bool) {
        self.0.retain(|point, _| keeps(*point));
    }

    /// Has every state written again, since it is not known which writes were under way.
    pub(super) fn start_over(&mut self) {
        self.0.values_mut().for_each(|demand| demand.stage = Stage::AwaitsDevice);
    }
}

impl DemandedState {
    fn new(value: Value, stage: Stage) -> Self {
        let (is_last, is_force, yields_until, has_failed, losses, lost_at) = Default::default();
        let back_off = BackOff::default();
        Self {
            value,
            stage,
            is_last,
            is_force,
            yields_until,
            has_failed,
            back_off,
            losses,
            lost_at,
        }
    }

    fn due(&self) -> Instant {
        if let Stage::Due(due) = self.stage { due } else { Instant::NEVER }
    }

    pub(super) fn hold(&mut self) {
        self.stage = Stage::Held;
        if !self.keeps_being_lost() {
            self.back_off.reset();
            self.has_failed = false;
        }
    }

    pub(super) fn keeps_being_lost(&self) -> bool {
        self.losses >= REPEATED_LOSSES
    }

    /// A poll has shown another value.
    pub(super) fn note_loss(&mut self, now: Instant) {
        (self.losses, self.lost_at) = (self.losses.saturating_add(1), now);
        self.stage = Stage::Due(now);
        if self.keeps_being_lost() {
            self.try_again(now);
        }
    }

    /// A poll has shown its value. True if that ends a time of repeated losses.
    pub(super) fn note_kept(&mut self, now: Instant) -> bool {
        let was_being_lost = self.keeps_being_lost();
        if now - self.lost_at > KEPT_AFTER {
            self.losses = 0;
            self.hold();
        }
        was_being_lost && !self.keeps_being_lost()
    }

    /// Ever more seldom, or a device that ignores writes would take up the bus and wear its memory out.
    pub(super) fn try_again(&mut self, now: Instant) {
        self.stage = Stage::Due(now + self.back_off.after_failure());
    }
}

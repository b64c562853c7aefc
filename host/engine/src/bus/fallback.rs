//! Gives outputs their fallbacks when logic lets go of them: at a reload, and at a stop.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use scanloop_base::clock::Now;
use scanloop_model::{
    binding::bound_outputs,
    point::{Layout, PointId},
};
use scanloop_sdk::ErrorKind;

use super::{Bus, Poll, write::WriteError};

impl Bus {
    /// Lets go of the points that are driven now but not in `next`, each at its fallback. Each device
    /// gets one try before any gets a second, so that a dead one can't use up the others' time.
    pub(super) fn fall_back(&mut self, next: Option<&Layout>, now: Now) {
        let kept: HashSet<_> =
            next.into_iter().flat_map(bound_outputs).map(|(.., target)| target.id).collect();
        let (layout, mut owed) = (self.layout.clone(), Vec::new());
        for (binding, _, target) in bound_outputs(&layout) {
            if self.place_of(target.id).is_some() && !kept.contains(&target.id) {
                self.demands.set(target.id, binding.fallback.clone(), true, now.instant);
                owed.push(target.id);
            }
        }
        if next.is_none() {
            // An earlier reload may have left some.
            owed = self
                .demands
                .iter()
                .filter(|(_, demand)| demand.is_last)
                .map(|(point, _)| point)
                .collect();
        }
        for _round in 0..=self.settings.retries.max(1) {
            let mut by_device = BTreeMap::<_, Vec<_>>::new();
            for &point in &owed {
                if let Some((device, _)) =
                    self.place_of(point).filter(|_| self.demands.get(point).is_some())
                {
                    by_device
                        .entry((!self.devices[device].gives_values, device))
                        .or_default()
                        .push(point);
                }
            }
            for ((_, device), points) in by_device {
                self.try_fallbacks(device, &points, now);
            }
        }
        for point in owed {
            let Some(fallback) = self.demands.get(point).map(|demand| demand.value.clone()) else {
                continue;
            };
            let is_tried_again = next.is_some_and(|next| next.has(point));
            let outlook = if is_tried_again { "It is tried again" } else { "Check its state" };
            self.journal_write(point, format!("its fallback {fallback} was not written: the device does not answer, or does not read it back. {outlook}"));
        }
    }

    /// The last writes go on where the stop has cut the line off.
    pub(super) fn fall_back_at_the_end(&mut self, now: Now) {
        self.line.resume(Arc::default());
        self.fall_back(None, now);
    }

    fn try_fallbacks(&mut self, device: usize, points: &[PointId], now: Now) {
        // It may be back. The poll also shows that it is the right device.
        if !self.devices[device].gives_values {
            self.poll_once(device, now);
        }
        // A driver that fails in its polls may still be able to write.
        self.devices[device].gives_values |= self.devices[device].is_cut_off;
        let mut is_written = false;
        for point in points {
            match self.write_demand(*point, 1, now) {
                Ok(()) => is_written = true,
                Err(WriteError::Unconfirmed(error))
                    if matches!(error.kind(), ErrorKind::NoReply | ErrorKind::Line) =>
                {
                    break;
                }
                Err(_) => {}
            }
        }
        if is_written {
            self.poll_once(device, now);
        }
    }

    /// One try beside the schedule. A retry that was waiting goes on waiting.
    pub(super) fn poll_once(&mut self, device: usize, now: Now) {
        let waiting = self.retry.take();
        self.line.catch_up(now.instant);
        self.poll_to_the_end(Poll::first_try(device, None), now);
        self.retry = waiting;
    }
}

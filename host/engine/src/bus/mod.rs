//! A bus: polls its devices through a driver, one transaction a step, and reports to the scan.

mod counter;
mod demand;
mod device;
mod driver;
mod explain;
mod outage;
mod poll;
mod schedule;
mod status;
mod write;

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
use demand::OutputDemands;
use device::PolledDevice;
use driver::SupervisedDriver;
pub use driver::open_driver;
use outage::Outages;
use poll::Poll;
use scanloop_base::{
    clock::Now,
    runner::{Task, Waker},
};
use scanloop_line::HostLine;
use scanloop_model::{
    notice::Notices,
    plant,
    point::{DeviceId, Layout, PointId},
};
use scanloop_sdk::{
    Instant,
    driver::{Line, PointInfo, Reading},
};
use scanloop_store::retained::Retained;
use schedule::Schedule;
pub use status::BusStatus;
pub use write::Write;

use crate::scan::{OutputDemand, Report, input_queue::Reporter};

const REOPEN_EVERY: Duration = Duration::from_secs(1);
const WAIT_FOR_THE_SCAN: Duration = Duration::from_millis(5);
/// Then a poll that is due gets its turn, or a restless output could stop the metering.
const MOST_WRITES_IN_A_ROW: u32 = 16;

/// A device has told its points, and its bus waits for a layout that has them.
pub type LearnedPoints = (DeviceId, Vec<PointInfo>);

pub struct BusChannels {
    pub reporter: Reporter,
    pub writes: Receiver<Write>,
    pub demands: Receiver<OutputDemand>,
    /// Each is one that the scan has swapped in.
    pub layouts: Receiver<Arc<Layout>>,
    pub learned: (Sender<LearnedPoints>, Waker),
}

/// What every bus of a controller uses.
#[derive(Clone)]
pub struct BusContext {
    pub notices: Notices,
    pub retained: Retained,
    /// For `scanloop read`.
    pub polls_once: bool,
}

pub struct Bus {
    layout: Arc<Layout>,
    settings: Arc<plant::BusSettings>,
    context: BusContext,
    line: HostLine,
    driver: SupervisedDriver,
    devices: Vec<PolledDevice>,
    schedule: Schedule,
    channels: BusChannels,
    status: Arc<BusStatus>,
    reading: Reading,
    outbox: VecDeque<Report>,
    started: Instant,
    /// The end of the last transaction. In virtual time the bus's clock is ahead until then.
    busy_until: Instant,
    retry: Option<Poll>,
    awaits_layout: Option<(Poll, Vec<PointInfo>)>,
    demands: OutputDemands,
    failing_writes: BTreeSet<PointId>,
    writes_in_a_row: u32,
    /// The devices that have just been written.
    read_backs: Vec<usize>,
    /// Operators' writes that are done, and are answered once they have been read back.
    unanswered: Vec<Write>,
    outages: Outages,
    port_problem: Option<String>,
    is_overloaded: bool,
    failed_polls_in_a_row: usize,
}

impl Bus {
    /// The bus at `index` in the layout's plant.
    pub fn new(
        layout: &Arc<Layout>,
        index: usize,
        line: HostLine,
        channels: BusChannels,
        context: BusContext,
    ) -> Self {
        let settings = layout.plant().buses[index].clone();
        let (name, frames) = (settings.config.name.clone(), line.recent_frames());
        let schedule = Schedule::new(&settings.devices, line.now());
        Self {
            layout: layout.clone(),
            devices: layout
                .devices_on(index)
                .iter()
                .map(|device| PolledDevice::new(device, layout))
                .collect(),
            outages: Outages::new(&name),
            status: Arc::new(BusStatus { name, frames, ..BusStatus::default() }),
            // The plant's own warnings have told of that.
            is_overloaded: schedule.load() > 1.0,
            driver: SupervisedDriver::default(),
            reading: Reading::default(),
            outbox: VecDeque::new(),
            started: line.now(),
            busy_until: Instant::ZERO,
            retry: None,
            awaits_layout: None,
            demands: OutputDemands::default(),
            failing_writes: BTreeSet::new(),
            writes_in_a_row: 0,
            read_backs: Vec::new(),
            unanswered: Vec::new(),
            port_problem: None,
            failed_polls_in_a_row: 0,
            settings,
            context,
            line,
            schedule,
            channels,
        }
    }

    pub fn status(&self) -> Arc<BusStatus> {
        self.status.clone()
    }

    /// Devices that are the same go on as they were, with their places in the schedule.
    fn adopt(&mut self, layout: Arc<Layout>, now: Now) {
        let buses = &layout.plant().buses;
        let Some(index) = buses.iter().position(|bus| bus.has_line_of(&self.settings)) else {
            return;
        };
        self.fall_back(Some(&layout), now);
        let mut old: HashMap<_, _> = self
            .devices
            .drain(..)
            .enumerate()
            .map(|(place, device)| (device.points.id, (place, device)))
            .collect();
        let mut old_places = Vec::new();
        for points in layout.devices_on(index) {
            let (place, device) = old.remove(&points.id).unzip();
            self.devices.push(match device {
                Some(device) => device.under(points, &layout),
                None => PolledDevice::new(points, &layout),
            });
            old_places.push(place);
        }
        if !Arc::ptr_eq(&self.settings, &buses[index]) {
            self.settings = buses[index].clone();
            self.rearrange(&old_places, now);
        }
        self.demands
            .retain(|point| layout.point(point).is_some() || point.index() >= layout.point_slots());
        self.layout = layout;
        let is_taken_in =
            |(poll, points): &mut (Poll, Vec<_>)| self.devices[poll.device].has_points(points);
        if let Some((poll, _)) = self.awaits_layout.take_if(is_taken_in) {
            self.succeed(poll, now);
        }
    }

    /// `old_places` has for each device its position so far, if it had one.
    fn rearrange(&mut self, old_places: &[Option<usize>], now: Now) {
        let new_place = |old| old_places.iter().position(|place| *place == Some(old));
        let moved =
            |mut poll: Poll| new_place(poll.device).map(|place| poll.device = place).map(|()| poll);
        self.retry = self.retry.and_then(moved);
        self.awaits_layout =
            self.awaits_layout.take().and_then(|(poll, points)| Some((moved(poll)?, points)));
        self.read_backs = self.read_backs.iter().copied().filter_map(new_place).collect();
        self.schedule.rearrange(&self.settings.devices, old_places, now.instant);
        self.driver.rearrange(&self.settings, old_places);
        self.outages.forget_positions();
        // So that the new devices hear of it too.
        self.port_problem.iter_mut().for_each(String::clear);
    }

    fn end_transaction(&mut self, start: Instant) {
        self.line.end_transaction();
        self.busy_until = self.line.now();
        self.status.busy_nanos.fetch_add((self.busy_until - start).as_nanos() as u64, Relaxed);
        self.status.age_nanos.store((self.busy_until - self.started).as_nanos() as u64, Relaxed);
    }

    /// False, with every device offline, while the port can't be opened.
    fn open_port(&mut self, now: Now) -> bool {
        let problem = self
            .line
            .open()
            .err()
            .map(|error| format!("bus {}: {error}", self.settings.config.name));
        if problem != self.port_problem && !self.line.is_stopped() {
            match &problem {
                Some(reason) => {
                    log::warn!("{reason}");
                    self.outages.port_failed(reason, &self.context.notices);
                    self.devices
                        .iter_mut()
                        .for_each(|device| device.report_offline(reason, now, &mut self.outbox));
                }
                None => {
                    log::info!(
                        "bus {}: {} is open again",
                        self.settings.config.name,
                        self.settings.port
                    );
                    (self.schedule, self.retry) =
                        (Schedule::new(&self.settings.devices, self.line.now()), None);
                }
            }
            self.port_problem.clone_from(&problem);
        }
        problem.is_none()
    }

    fn poll_due(&self, now: Instant) -> Instant {
        let is_urgent = self.retry.is_some() || !self.read_backs.is_empty();
        if is_urgent || self.port_problem.is_some() { now } else { self.schedule.next_due() }
    }

    /// False if no write is waiting.
    fn write_next(&mut self, now: Now) -> bool {
        if let Ok(write) = self.channels.writes.try_recv() {
            match self.write(write.point, &write.value, now) {
                Ok(()) => self.unanswered.push(write),
                failed => (write.done)(failed),
            }
            return true;
        }
        self.write_next_demand(now)
    }

    fn poll_next(&mut self, now: Now) -> Instant {
        self.line.catch_up(now.instant);
        if !self.open_port(now) {
            self.channels.reporter.send(&mut self.outbox);
            let is_waited_for = self.demands.has_next() || !self.channels.writes.is_empty();
            return self.line.now() + if is_waited_for { Duration::ZERO } else { REOPEN_EVERY };
        }
        let scheduled = |bus: &mut Self| {
            bus.schedule
                .take_due(bus.line.now())
                .map(|(due, device)| Poll::first_try(device, Some(due)))
        };
        if let Some(poll) =
            self.retry.take().or_else(|| self.next_read_back()).or_else(|| scheduled(self))
        {
            self.try_poll(poll, now);
        }
        self.busy_until = self.line.now();
        self.busy_until
    }
}

impl Task for Bus {
    fn step(&mut self, now: Now) -> Instant {
        if now.instant < self.busy_until {
            return self.busy_until;
        }
        // A layout comes after all that the scan has said under the one before.
        let layout = self.channels.layouts.try_recv();
        while let Ok(demand) = self.channels.demands.try_recv() {
            self.take_in(demand, now);
        }
        if let Ok(layout) = layout {
            self.adopt(layout, now);
        }
        self.channels.reporter.send(&mut self.outbox);
        if self.awaits_layout.is_some() || self.line.is_stopped() {
            return Instant::NEVER;
        }
        if !self.outbox.is_empty() {
            return now.instant + WAIT_FOR_THE_SCAN;
        }
        if self.read_backs.is_empty() && self.retry.is_none() || self.port_problem.is_some() {
            self.unanswered.drain(..).for_each(|write| (write.done)(Ok(())));
        }
        let due = self.poll_due(now.instant);
        if (self.writes_in_a_row < MOST_WRITES_IN_A_ROW || due > now.instant)
            && self.write_next(now)
        {
            self.writes_in_a_row = self.writes_in_a_row.saturating_add(1);
            return self.busy_until;
        }
        if due > now.instant {
            return due;
        }
        // Only a scheduled poll ends a row of writes.
        if self.writes_in_a_row >= MOST_WRITES_IN_A_ROW {
            self.writes_in_a_row = 0;
            self.read_backs.clear();
        } else if self.read_backs.is_empty() {
            self.writes_in_a_row = 0;
        }
        self.poll_next(now)
    }

    fn stop(&mut self, now: Now) {
        self.fall_back_at_the_end(now);
    }
}

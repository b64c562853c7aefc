//! A bus: polls its devices through a driver, one transaction a step, and reports to the scan.

mod counter;
mod device;
mod driver;
mod explain;
mod schedule;
mod write;

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use crossbeam_channel::{Receiver, Sender};
use device::Device;
use driver::SupervisedDriver;
pub use driver::open_driver;
use scanloop_sdk::{
    Error, ErrorKind, Instant,
    driver::{Line, PointInfo, Reading},
};
use schedule::Schedule;
pub use write::Write;

use crate::{
    clock::Now,
    line::HostLine,
    plant,
    point::Layout,
    runner::{Bell, Part},
    scan::{Report, inlet::Reporter},
};

const REOPEN_EVERY: Duration = Duration::from_secs(1);
const WAIT_FOR_THE_SCAN: Duration = Duration::from_millis(5);
const STALE_AFTER_PERIODS: u32 = 3;

#[derive(Default)]
pub struct BusStatus {
    pub name: String,
    /// Tries, each of which may be more than one frame.
    pub requests: AtomicU64,
    pub timeouts: AtomicU64,
    pub bad_frames: AtomicU64,
}

/// A device has told its points, and its bus waits for a layout that has them.
pub struct Learned {
    pub device: Arc<str>,
    pub points: Vec<PointInfo>,
    pub answer: (Sender<Arc<Layout>>, Bell),
}

pub struct Channels {
    pub reporter: Reporter,
    pub writes: Receiver<Write>,
    pub learned: (Sender<Learned>, Bell),
    /// The bus's own.
    pub bell: Bell,
}

#[derive(Clone, Copy)]
struct Poll {
    device: usize,
    /// `None` for a poll beside the schedule.
    due: Option<Instant>,
    tries: u32,
    took: Duration,
}

pub struct Bus {
    settings: Arc<plant::Bus>,
    line: HostLine,
    driver: SupervisedDriver,
    devices: Vec<Device>,
    schedule: Schedule,
    channels: Channels,
    status: Arc<BusStatus>,
    reading: Reading,
    outbox: VecDeque<Report>,
    /// The end of the last transaction. In virtual time the bus's clock is ahead until then.
    busy_until: Instant,
    retry: Option<Poll>,
    awaits_layout: Option<(Poll, Receiver<Arc<Layout>>)>,
    port_trouble: Option<String>,
    is_overloaded: bool,
    failed_polls_in_a_row: usize,
    /// For `scanloop read`.
    polls_once: bool,
}

impl Bus {
    /// The bus at `index` in the layout's plant.
    pub fn new(
        layout: &Layout,
        index: usize,
        line: HostLine,
        channels: Channels,
        polls_once: bool,
    ) -> Self {
        let settings = layout.plant().buses[index].clone();
        let first = layout.devices().partition_point(|device| device.bus < index);
        let devices = layout.devices()[first..].iter().take(settings.devices.len());
        let schedule = Schedule::new(&settings.devices, line.now());
        Self {
            devices: devices.map(|device| Device::new(device, layout)).collect(),
            status: Arc::new(BusStatus {
                name: settings.config.name.clone(),
                ..BusStatus::default()
            }),
            // The plant's own warnings have told of that.
            is_overloaded: schedule.load() > 1.0,
            driver: SupervisedDriver::default(),
            reading: Reading::default(),
            outbox: VecDeque::new(),
            busy_until: Instant::ZERO,
            retry: None,
            awaits_layout: None,
            port_trouble: None,
            failed_polls_in_a_row: 0,
            settings,
            line,
            schedule,
            channels,
            polls_once,
        }
    }

    pub fn status(&self) -> Arc<BusStatus> {
        self.status.clone()
    }

    /// False, with every device offline, while the port can't be opened.
    fn open_port(&mut self, now: Now) -> bool {
        let trouble = self
            .line
            .open()
            .err()
            .map(|error| format!("bus {}: {error}", self.settings.config.name));
        if trouble != self.port_trouble && !self.line.is_stopped() {
            match &trouble {
                Some(reason) => {
                    log::warn!("{reason}");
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
            self.port_trouble.clone_from(&trouble);
        }
        trouble.is_none()
    }

    fn try_poll(&mut self, mut poll: Poll, now: Now) {
        let start = self.line.now();
        let result = self.driver.call(&self.settings, poll.device, |driver, handle| {
            driver.poll(&mut self.line, handle, &mut self.reading)
        });
        self.line.end_transaction();
        let now = now.at(self.line.now());
        (poll.tries, poll.took) = (poll.tries + 1, now.instant - start);
        self.status.requests.fetch_add(1, Relaxed);
        let wrong_id =
            || explain::wrong_id(&self.settings.devices[poll.device], self.reading.id.as_deref());
        match result.err().or_else(wrong_id) {
            Some(_) if self.line.is_stopped() => {}
            Some(error) => self.fail(poll, &error, now),
            None => match self.reading.learned.take() {
                Some(points)
                    if !self.devices[poll.device].infos.iter().map(|it| &**it).eq(&points) =>
                {
                    self.ask_for_layout(poll, points, now);
                }
                _ => self.succeed(poll, now),
            },
        }
    }

    fn ask_for_layout(&mut self, poll: Poll, points: Vec<PointInfo>, now: Now) {
        if let Err(cause) = crate::point::check_device_points(&points) {
            return self.fail(poll, &Error::refused(cause), now);
        }
        let (sender, receiver) = crossbeam_channel::bounded(1);
        let (keeper, keepers_bell) = &self.channels.learned;
        let device = self.devices[poll.device].points.name.clone();
        // The channel has room for one request from each bus.
        let _ = keeper.try_send(Learned {
            device,
            points,
            answer: (sender, self.channels.bell.clone()),
        });
        keepers_bell.ring();
        self.awaits_layout = Some((poll, receiver));
    }

    fn succeed(&mut self, poll: Poll, now: Now) {
        self.finish(poll, now, true);
        let usual = self.schedule.effective_period(poll.device).saturating_mul(STALE_AFTER_PERIODS);
        let stale_after = self.settings.devices[poll.device].stale_after.unwrap_or(usual);
        let device = &mut self.devices[poll.device];
        if !self.polls_once {
            self.outbox.push_back(Report::FreshUntil(device.points.id, now.instant + stale_after));
        }
        device.report_reading(&self.reading, now, &mut self.outbox);
    }

    fn fail(&mut self, poll: Poll, error: &Error, now: Now) {
        let kind = error.kind();
        self.status.timeouts.fetch_add((kind == ErrorKind::NoReply).into(), Relaxed);
        self.status.bad_frames.fetch_add((kind == ErrorKind::BadFrame).into(), Relaxed);
        log::debug!("{}: try {}: {error}", self.devices[poll.device].points.name, poll.tries);
        let may_pass = matches!(kind, ErrorKind::NoReply | ErrorKind::BadFrame | ErrorKind::Line);
        if may_pass && poll.tries <= self.settings.retries && !self.schedule.is_dead(poll.device) {
            self.retry = Some(poll);
            return;
        }
        let reason =
            explain::failed_poll(&self.settings, &self.settings.devices[poll.device], error);
        let answered = matches!(kind, ErrorKind::Refused | ErrorKind::WrongDevice);
        let device = &mut self.devices[poll.device];
        if answered {
            device.report_refusal(&reason, now, &mut self.outbox);
        } else {
            device.note_trouble(Some(&reason));
            device.report_offline(&reason, now, &mut self.outbox);
        }
        self.finish(poll, now, answered);
    }

    fn finish(&mut self, poll: Poll, now: Now, answered: bool) {
        let Some(due) = poll.due.filter(|_| !self.polls_once) else { return };
        self.schedule.plan(poll.device, due, now.instant, poll.took, answered);
        self.failed_polls_in_a_row = if answered { 0 } else { self.failed_polls_in_a_row + 1 };
        // A gateway that has lost the connection may never say so.
        if self.settings.config.network && self.failed_polls_in_a_row >= self.devices.len().min(3) {
            self.failed_polls_in_a_row = 0;
            self.line.close();
        }
        let load = self.schedule.load();
        if load > 1.05 && !self.is_overloaded {
            let name = &self.settings.config.name;
            log::warn!(
                "bus {name} has {:.0} % of the work that it has time for, so periods are stretched",
                100.0 * load
            );
        }
        self.is_overloaded = load > if self.is_overloaded { 0.8 } else { 1.05 };
    }
}

impl Part for Bus {
    fn step(&mut self, now: Now) -> Instant {
        if now.instant < self.busy_until {
            return self.busy_until;
        }
        if let Some((poll, answer)) = &self.awaits_layout {
            let (poll, Ok(layout)) = (*poll, answer.try_recv()) else { return Instant::NEVER };
            self.awaits_layout = None;
            if let Some(points) = layout.device(self.devices[poll.device].points.id) {
                self.devices[poll.device] = Device::new(points, &layout);
                self.succeed(poll, now);
            }
        }
        self.channels.reporter.send(&mut self.outbox);
        if !self.outbox.is_empty() {
            return now.instant + WAIT_FOR_THE_SCAN;
        }
        if let Ok(write) = self.channels.writes.try_recv() {
            self.write(write, now);
            return self.busy_until;
        }
        let due = if self.retry.is_some() || self.port_trouble.is_some() {
            now.instant
        } else {
            self.schedule.next_due()
        };
        if due > now.instant || self.line.is_stopped() {
            return if self.line.is_stopped() { Instant::NEVER } else { due };
        }
        self.line.catch_up(now.instant);
        if !self.open_port(now) {
            self.channels.reporter.send(&mut self.outbox);
            return self.line.now() + REOPEN_EVERY;
        }
        let first_try =
            |(due, device)| Poll { device, due: Some(due), tries: 0, took: Duration::ZERO };
        if let Some(poll) =
            self.retry.take().or_else(|| self.schedule.take_due(self.line.now()).map(first_try))
        {
            self.try_poll(poll, now);
        }
        self.busy_until = self.line.now();
        self.busy_until
    }
}

//! Speaks for a bus whose thread is stuck in its driver.

use std::time::Duration;

use scanloop_base::{clock::Now, text_pool::pooled};
use scanloop_sdk::Sample;

use super::coordinator::Coordinator;
use crate::scan::{ImageCommand, Report, ScanCommand};

pub(super) const LOOK_FOR_HANGS_EVERY: Duration = Duration::from_secs(1);

impl Coordinator {
    /// Raises the alarm of each driver that has begun to hang in the host, and puts its devices
    /// offline. That goes through the commands, since only the bus may write into its input queue.
    pub(super) fn report_hung_drivers(&mut self, now: Now) {
        let mut reports = Vec::new();
        for (index, bus) in self.tasks.buses.iter().enumerate() {
            let Some(reason) = bus.status.driver.report_hang(now.instant, &self.handle.notices)
            else {
                continue;
            };
            let reason = pooled(&reason);
            for device in self.layout.devices_on(index) {
                reports.push(Report::Offline(device.id, reason.clone()));
                reports.push(Report::Sample(device.online, Sample::good(false, now.wall)));
            }
        }
        for report in reports {
            self.send_to_scan(ScanCommand::Image(ImageCommand::Report(report)), None);
        }
    }
}

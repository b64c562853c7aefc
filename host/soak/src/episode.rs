//! Faults that last a while, or that happen once to a meter.

use std::time::Duration;

use scanloop_base::runner::Runner;
use scanloop_sdk::Instant;
use scanloop_sim::Fault;

use super::{simulate::loads::change_demand, site::Site};

/// A few hundredths of a kWh before the count starts again.
const BEFORE_ROLLOVER: u32 = 99_999_990;

/// A number in it is the position of a device or a bus in the [`Site`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Episode {
    Death(usize),
    /// It is silent while this lasts, and then its counters read 0 twice.
    Restart(usize),
    /// Another meter takes its place. If the plant pins the id, the old one returns at the end.
    Replacement(usize),
    Rollover(usize),
    /// A meter sends markers: on M-Bus for all its numbers, on Modbus for its counters.
    Markers(usize),
    /// An M-Bus meter flags a permanent error, and goes on counting.
    Flag(usize),
    Load(usize, i32),
    Unplug(usize),
    /// The fault strikes every request on the bus.
    Line(usize, Fault),
    ClockJump {
        millis: i64,
    },
}

impl Episode {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Death(_) => "meter outage",
            Self::Restart(_) => "meter restart",
            Self::Replacement(_) => "meter replacement",
            Self::Rollover(_) => "counter rollover",
            Self::Markers(_) => "markers",
            Self::Flag(_) => "status flag",
            Self::Load(..) => "load step",
            Self::Unplug(_) | Self::Line(_, Fault::Dead) => "bus outage",
            Self::Line(_, fault) => fault.name(),
            Self::ClockJump { .. } => "clock jump",
        }
    }

    /// Starts or ends the episode, and gives false if its device can't have it. The fault injector
    /// sets the line's faults itself.
    pub(crate) fn apply(
        self,
        begins: bool,
        site: &mut Site,
        runner: &dyn Runner,
        now: Instant,
    ) -> bool {
        let age = now - site.start;
        // The load is brought up to now first, or the change would reach into the past.
        let change = |site: &Site, device, change: &dyn Fn(&mut scanloop_sim::Meter)| {
            site.change_meter(device, |meter| {
                meter.load.advance(age);
                change(meter);
            })
        };
        match self {
            Self::Death(device) => site.kill(device, begins, now),
            Self::Restart(device) => {
                site.kill(device, begins, now);
                change(site, device, &|meter| meter.restart());
            }
            Self::Replacement(device) if site.devices[device].has_fixed_id => {
                let own_id = site.devices[device].own_id;
                let is_meter = change(site, device, &|meter| {
                    if begins { meter.replace() } else { meter.id = own_id }
                });
                return is_meter.then(|| site.devices[device].disturb(begins, now)).is_some();
            }
            Self::Replacement(device) => {
                return !begins || change(site, device, &|meter| meter.replace());
            }
            Self::Rollover(device) => {
                return !begins || change(site, device, &|meter| meter.set_total(BEFORE_ROLLOVER));
            }
            Self::Markers(device) | Self::Flag(device) => {
                let is_mbus = site.buses[site.devices[device].bus].settings.driver.name == "mbus";
                // Its other values must go on being good, so it doesn't count as disturbed.
                if !is_mbus && self == Self::Markers(device) {
                    return change(site, device, &|meter| meter.lacks_counters = begins);
                }
                let is_meter = is_mbus
                    && change(site, device, &|meter| match self {
                        Self::Markers(_) => meter.quirks.sends_markers = begins,
                        _ => meter.quirks.is_flagging = begins,
                    });
                return is_meter.then(|| site.devices[device].disturb(begins, now)).is_some();
            }
            Self::Load(device, watts) => {
                change(site, device, &|_| {});
                let (bus, place) = (site.devices[device].bus, site.devices[device].place);
                return site.buses[bus].simulated.as_ref().zip(place).is_some_and(|stand_in| {
                    change_demand(stand_in, age, |demand| demand.step(watts, begins))
                });
            }
            Self::Line(bus, fault) if !site.buses[bus].can_have(fault) => return false,
            Self::Line(_, Fault::Echo | Fault::PickySelect) => {}
            Self::Line(_, fault) if Fault::MODBUS_HABITS.contains(&fault) => {}
            Self::Unplug(bus) | Self::Line(bus, _) => {
                site.devices
                    .iter_mut()
                    .filter(|device| device.bus == bus)
                    .for_each(|device| device.disturb(begins, now));
            }
            Self::ClockJump { millis } => {
                runner.shift_wall_clock(if begins { millis } else { -millis })
            }
        }
        true
    }
}

/// How long a meter is silent after it is switched on.
pub(crate) const BOOT_TIME: Duration = Duration::from_secs(30);

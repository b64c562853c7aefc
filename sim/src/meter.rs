//! A meter, apart from the bus that it is on.

use std::time::Duration;

use crate::{
    Fault, Faults, Load, MBusQuirks, Model, Shown, Transcript, Values,
    link_state::{MBusState, ModbusState},
    model::SECOND_TARIFF,
};

pub(crate) const JOULES_PER_COUNT: u64 = 36_000;
pub(crate) const COUNTER_RANGE: u64 = 100_000_000;

/// One simulated meter. A test may change its public fields at any time.
pub struct Meter {
    /// Which meter it is.
    pub model: Model,
    /// On M-Bus, true for firmware that detects the rate and ignores the command to set one.
    pub detects_rate: bool,
    pub(crate) second_partial: u32,
    /// The readings that still show 0 after a restart.
    zero_readings: u8,
    /// Its Modbus address, or its primary address on M-Bus.
    pub address: u8,
    /// On M-Bus, the id's eight digits as hex digits. On Modbus, the serial number.
    pub id: u32,
    /// Shown in place of the load's values.
    pub fixed: Option<Values>,
    /// M-Bus's status byte, or Modbus's error register.
    pub status: u8,
    /// It hears and says nothing.
    pub is_dead: bool,
    /// On M-Bus, a captured telegram to send in place of its own.
    pub telegram: Option<Vec<u8>>,
    /// On Modbus, its counters hold `FFFFFFFF`, the usual marker for "no value".
    pub lacks_counters: bool,
    /// How it is awkward on M-Bus.
    pub quirks: MBusQuirks,
    /// The consumption that it measures.
    pub load: Load,
    /// What it has sent for each poll.
    pub transcript: Transcript,
    partial_from: u64,
    pub(crate) mbus: MBusState,
    pub(crate) modbus: ModbusState,
}

impl Meter {
    /// The same seed gives the same load, on either bus.
    pub fn new(address: u8, id: u32, seed: u64) -> Self {
        let load = Load::new(seed);
        Self {
            model: Model::Ald1,
            detects_rate: false,
            second_partial: SECOND_TARIFF,
            zero_readings: 0,
            address,
            id,
            fixed: None,
            status: 0,
            is_dead: false,
            telegram: None,
            lacks_counters: false,
            quirks: MBusQuirks::default(),
            partial_from: load.joules / JOULES_PER_COUNT * 3 / 4,
            load,
            transcript: Transcript::default(),
            mbus: MBusState::default(),
            modbus: ModbusState::default(),
        }
    }

    /// The values as of the last refresh before `age`.
    pub fn values(&mut self, age: Duration) -> Values {
        self.measure(age).values
    }

    pub(crate) fn measure(&mut self, age: Duration) -> Shown {
        self.advance(age);
        let Load { watts, reactive_vars, volts, joules, .. } = self.load;
        let (watts, vars) = (watts as f64, f64::from(reactive_vars));
        let second_count = match self.model {
            Model::Ald1b5 => self.load.joules_fed_back / JOULES_PER_COUNT,
            _ => joules / JOULES_PER_COUNT - self.partial_from,
        };
        let (apparent, count) = (watts.hypot(vars), joules / JOULES_PER_COUNT);
        let values = self.fixed.unwrap_or(Values {
            total: (count % COUNTER_RANGE) as u32,
            partial: (second_count % COUNTER_RANGE) as u32,
            voltage: volts,
            current: (10.0 * apparent / f64::from(volts)).round() as u16,
            active_power: (watts / 10.0).round() as i16,
            reactive_power: (vars / 10.0).round() as i16,
            cos_phi: (100.0 * watts.abs() / apparent).round() as i16,
        });
        let has_restarted = self.zero_readings > 0;
        self.zero_readings -= u8::from(has_restarted);
        let values = if has_restarted { Values { total: 0, partial: 0, ..values } } else { values };
        Shown {
            values,
            second_partial: self.second_partial,
            is_disowned: false,
            lacks_counters: false,
        }
    }

    pub(crate) fn advance(&mut self, age: Duration) {
        self.load.phases = if self.model == Model::Ale3 { 3 } else { 1 };
        self.load.advance(age);
    }

    /// Restarts it, after which its counters read 0 twice.
    pub fn restart(&mut self) {
        self.zero_readings = 2;
    }

    /// Sets its total, in steps of 0.01 kWh.
    pub fn set_total(&mut self, total: u32) {
        (self.load.joules, self.partial_from) = (u64::from(total) * JOULES_PER_COUNT, 0);
        self.fixed = self.fixed.map(|fixed| Values { total, ..fixed });
    }

    /// Puts a new meter in its place, whose id is higher in the seventh digit.
    pub fn replace(&mut self) {
        self.id = self.id & !0x0F00_0000 | (((self.id >> 24 & 0xF) + 1) % 10) << 24;
        self.load.joules_fed_back = JOULES_PER_COUNT;
        self.set_total(1);
    }

    pub(crate) fn apply_faults(&mut self, faults: &mut Faults) {
        if faults.strikes(Fault::Restart) {
            self.restart();
        }
        self.mbus.owes_markers = faults.strikes(Fault::Marker);
        self.modbus.owes_markers = self.mbus.owes_markers;
        self.mbus.owes_flag = faults.strikes(Fault::Flag);
        if faults.strikes(Fault::Replace) {
            self.replace();
        }
        if faults.strikes(Fault::Rollover) {
            self.set_total(1);
        }
    }

    pub(crate) fn reset_partial(&mut self, age: Duration) {
        self.load.advance(age);
        (self.partial_from, self.load.joules_fed_back) = (self.load.joules / JOULES_PER_COUNT, 0);
        if let Some(fixed) = &mut self.fixed {
            fixed.partial = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load::STEP;

    #[test]
    fn a_days_energy_is_the_integral_of_the_power_and_suits_a_household() {
        for seed in 0..5 {
            let mut meter = Meter::new(1, 1, seed);
            let day: Vec<_> = (0..=17_280).map(|step| meter.values(step * STEP)).collect();
            let integral =
                day[..17_280].iter().map(|values| f64::from(values.active_power)).sum::<f64>()
                    / 720.0;
            let counted = f64::from(day[17_280].total - day[0].total);
            assert!((counted - integral).abs() < 5.0, "{counted} against {integral}");
            assert!((200.0..3000.0).contains(&counted), "{counted}");
            assert!(
                day.iter()
                    .all(|values| values.current <= 320 && (207..=253).contains(&values.voltage))
            );
        }
    }

    #[test]
    fn three_phases_share_a_switched_load_and_are_all_counted() {
        let (mut meter, switch) = (Meter::new(1, 1, 7), crate::load::Switch::default());
        switch.set(true);
        (meter.model, meter.load.demand.steady) = (Model::Ale3, Some(1000));
        meter.load.demand.switched.push((6000, switch));
        let [start, end] = [STEP, STEP + Duration::from_secs(3600)].map(|age| meter.values(age));
        assert_eq!((end.active_power, end.total - start.total), (300, 900));
    }

    #[test]
    fn power_that_is_fed_back_is_negative_and_only_an_export_counter_counts_it() {
        for (model, second_counter) in [(Model::Ald1, 0), (Model::Ale3, 0), (Model::Ald1b5, 250)] {
            let mut meter = Meter::new(1, 1, 7);
            (meter.model, meter.load.demand.steady) = (model, Some(-2500));
            let [start, end] = [0, 3600].map(|age| meter.values(Duration::from_secs(age)));
            assert_eq!((start.active_power, end.active_power), (-250, -250));
            assert_eq!((end.total - start.total, end.partial - start.partial), (0, second_counter));
        }
    }

    #[test]
    fn values_change_only_every_five_seconds_and_not_by_being_read() {
        let (mut often, mut once) = (Meter::new(1, 1, 7), Meter::new(1, 1, 7));
        let seen: Vec<_> =
            (0..100).map(|second| often.values(Duration::from_secs(second))).collect();
        assert!(seen.chunks(5).all(|step| step.iter().all(|values| *values == step[0])));
        assert!(seen.iter().any(|values| *values != seen[0]));
        assert_eq!(once.values(Duration::from_secs(99)), seen[99]);
    }
}

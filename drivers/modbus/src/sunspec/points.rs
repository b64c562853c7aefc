//! Where SunSpec's inverter and meter models have the values that we publish. Offsets count from the end
//! of a model's header, and are those of the SunSpec Alliance's model definitions.

/// With SunSpec's markers for "not implemented". A float's is NaN, and an energy's is 0.
pub(super) const DEVICE_KEYS: &str = "medium = 'electricity'
main_total = 'energy_total'
main_power = 'active_power'
max_gap = 125
wire_addresses = true
invalid = { u16 = ['0xFFFF'], i16 = ['0x8000'], u32 = [0] }
";

#[derive(Clone, Copy, PartialEq)]
enum Wiring {
    SinglePhase,
    SplitPhase,
    Wye,
    Delta,
}

#[derive(Clone, Copy, PartialEq)]
enum Phases {
    /// It has only a total.
    None,
    /// Those of the phases follow the total.
    AfterTotal,
    /// Those of the phases follow their average, which is published only for a single phase.
    AfterAverage,
    /// The offset is that of the first phase.
    Only,
    /// The offset is that of the voltage between the first two phases.
    Between,
}

/// The name, the unit, how it goes by phase, and its place in each of the two kinds of model: the type,
/// the offset and the scale factor's offset in one with integers, and the offset in one with floats.
type Quantity = (&'static str, &'static str, Phases, (&'static str, usize, usize), usize);

/// The power factor is left out: some models have it in per cent and some as a fraction.
const INVERTER: &[Quantity] = &[
    ("energy_total", "kWh", Phases::None, ("u32", 22, 24), 30),
    ("active_power", "kW", Phases::None, ("i16", 12, 13), 20),
    ("reactive_power", "kvar", Phases::None, ("i16", 18, 19), 26),
    ("apparent_power", "kVA", Phases::None, ("i16", 16, 17), 24),
    ("voltage", "V", Phases::Only, ("u16", 8, 11), 14),
    ("current", "A", Phases::AfterTotal, ("u16", 0, 4), 0),
    ("frequency", "Hz", Phases::None, ("u16", 14, 15), 22),
    ("dc_power", "kW", Phases::None, ("i16", 29, 30), 36),
    ("dc_voltage", "V", Phases::None, ("u16", 27, 28), 34),
    ("dc_current", "A", Phases::None, ("u16", 25, 26), 32),
    ("cabinet_temperature", "°C", Phases::None, ("i16", 31, 35), 38),
    ("heat_sink_temperature", "°C", Phases::None, ("i16", 32, 35), 40),
];
/// The operating state's offset in a model with integers, and in one with floats.
const INVERTER_STATE: (usize, usize) = (36, 46);

const METER: &[Quantity] = &[
    ("energy_total", "kWh", Phases::None, ("u32", 44, 52), 66),
    ("energy_export", "kWh", Phases::None, ("u32", 36, 52), 58),
    ("active_power", "kW", Phases::AfterTotal, ("i16", 16, 20), 26),
    ("reactive_power", "kvar", Phases::AfterTotal, ("i16", 26, 30), 42),
    ("apparent_power", "kVA", Phases::None, ("i16", 21, 25), 34),
    ("voltage", "V", Phases::AfterAverage, ("i16", 5, 13), 8),
    ("voltage", "V", Phases::Between, ("i16", 10, 13), 18),
    ("current", "A", Phases::AfterTotal, ("i16", 0, 4), 0),
    ("frequency", "Hz", Phases::None, ("i16", 14, 15), 24),
];

#[derive(Clone, Copy)]
pub(super) struct Layout {
    is_inverter: bool,
    has_floats: bool,
    wiring: Wiring,
}

impl Layout {
    /// `None` for a model that we don't read.
    pub(super) fn of(number: u16) -> Option<Self> {
        let wirings = [Wiring::SinglePhase, Wiring::SplitPhase, Wiring::Wye, Wiring::Delta];
        matches!(number, 101..=103 | 111..=113 | 201..=204 | 211..=214).then(|| Self {
            is_inverter: number < 200,
            has_floats: number % 100 > 10,
            wiring: wirings[usize::from(number % 10) - 1],
        })
    }

    pub(super) fn is_inverter(self) -> bool {
        self.is_inverter
    }

    /// In registers, without the header.
    pub(super) fn length(self) -> usize {
        match (self.is_inverter, self.has_floats) {
            (true, false) => 50,
            (true, true) => 60,
            (false, false) => 105,
            (false, true) => 124,
        }
    }

    /// The endings of the names of a quantity's points, each with how many values after its offset it lies.
    fn endings(self, phases: Phases) -> Vec<(&'static str, usize)> {
        let count = match self.wiring {
            Wiring::SinglePhase => 0,
            Wiring::SplitPhase => 2,
            Wiring::Wye | Wiring::Delta => 3,
        };
        let by_phase = |first| ["_l1", "_l2", "_l3"].into_iter().zip(first..).take(count);
        match (phases, self.wiring) {
            (Phases::Between, Wiring::Delta) => vec![("_l1_l2", 0), ("_l2_l3", 1), ("_l3_l1", 2)],
            (Phases::Between, _) | (Phases::AfterAverage, Wiring::Delta) => Vec::new(),
            (Phases::None, _) | (_, Wiring::SinglePhase) => vec![("", 0)],
            (Phases::AfterTotal, _) => [("", 0)].into_iter().chain(by_phase(1)).collect(),
            (Phases::AfterAverage, _) => by_phase(1).collect(),
            (Phases::Only, _) => by_phase(0).collect(),
        }
    }

    /// The `[[point]]` tables for a model whose header ends at `start`.
    pub(super) fn points(self, start: usize, prefix: &str, is_export_positive: bool) -> String {
        let mut text = String::new();
        let quantities = if self.is_inverter { INVERTER } else { METER };
        for &(name, unit, phases, (kind, offset, factor), float_offset) in quantities {
            let is_reversed = is_export_positive && !self.is_inverter && name == "active_power";
            let sign = if is_reversed { "-" } else { "" };
            let scale = if unit.starts_with('k') { "0.001" } else { "1" };
            let counter = if unit == "kWh" { "counter = {}" } else { "" };
            for (ending, step) in self.endings(phases) {
                let place = match self.has_floats {
                    true => format!("type = 'f32'\naddress = {}", start + float_offset + 2 * step),
                    false => format!(
                        "type = '{kind}'\naddress = {}\nscale_register = {}",
                        start + offset + step,
                        start + factor
                    ),
                };
                text += &format!(
                    "[[point]]\nname = '{prefix}{name}{ending}'\nunit = '{unit}'\n{place}\n\
                     scale = {sign}{scale}\n{counter}\n"
                );
            }
        }
        if self.is_inverter {
            let address = start + if self.has_floats { INVERTER_STATE.1 } else { INVERTER_STATE.0 };
            text += &format!("[[point]]\nname = '{prefix}state'\naddress = {address}\n");
        }
        text
    }
}

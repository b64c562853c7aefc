//! The layout of a logic plugin, with the plugin's side and the host's.

use abi_stable::{
    StableAbi,
    prefix_type::PrefixTypeTrait,
    sabi_trait,
    sabi_trait::TD_Opaque,
    std_types::{RBox, ROption, RSlice, RSome, RStr, RString, RVec, Tuple2},
};

use super::{
    Identity, LogicInfo, Module, ModuleRef,
    data::{RawResult, RawSample, from_json, from_raw, to_json, to_raw},
    guard::{Guarded, catch},
};
use crate::{
    Instant, Result, Sample, Timestamp,
    driver::Settings,
    logic::{Cycle, Logic, Setup},
};

#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = LogicEntryRef)), missing_field(option))]
pub struct LogicEntry {
    /// Gives an instance and its declarations.
    #[sabi(last_prefix_field)]
    pub open: extern "C" fn(settings_json: RStr<'_>) -> RawResult<Tuple2<LogicBox, RString>>,
}

pub type LogicBox = RawLogic_TO<'static, RBox<()>>;

#[sabi_trait]
pub trait RawLogic: Send {
    fn bind(&mut self, inputs_json: RStr<'_>) -> RawResult<()>;
    fn cycle(
        &mut self,
        now: u64,
        time: i64,
        inputs: RSlice<'_, RawSample>,
        outputs: &mut RVec<RawSample>,
    ) -> RawResult<()>;
    fn save(&mut self) -> RawResult<ROption<RString>>;
    #[sabi(last_prefix_field)]
    fn restore(&mut self, state: RStr<'_>) -> RawResult<()>;
}

/// An object, so that more than the params can be told later.
#[derive(Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
struct LogicSettings {
    params: Settings,
    timezone: String,
}

pub fn logic_module<L: Logic>(identity: Identity) -> ModuleRef {
    let entry = LogicEntry { open: open::<L> }.leak_into_prefix();
    Module { logic: RSome(entry), ..Module::new(identity) }.leak_into_prefix()
}

extern "C" fn open<L: Logic>(settings_json: RStr<'_>) -> RawResult<Tuple2<LogicBox, RString>> {
    to_raw(catch(|| {
        let LogicSettings { params, timezone } = from_json(&settings_json)?;
        let mut setup = Setup::new(params, timezone);
        let logic = L::new(&mut setup)?;
        let guest = Guest { logic, cycle: Cycle::default(), outputs: setup.info.outputs.len() };
        Ok(Tuple2(LogicBox::from_value(Guarded::new(guest), TD_Opaque), to_json(&setup.info)?))
    }))
}

struct Guest<L> {
    logic: L,
    cycle: Cycle,
    outputs: usize,
}

impl<L: Logic> RawLogic for Guarded<Guest<L>> {
    fn bind(&mut self, inputs_json: RStr<'_>) -> RawResult<()> {
        to_raw(self.call(|guest| {
            guest.cycle.bind(from_json(&inputs_json)?, guest.outputs);
            Ok(())
        }))
    }

    fn cycle(
        &mut self,
        now: u64,
        time: i64,
        inputs: RSlice<'_, RawSample>,
        outputs: &mut RVec<RawSample>,
    ) -> RawResult<()> {
        to_raw(self.call(|Guest { logic, cycle, .. }| {
            for (point, sample) in inputs.iter().map(RawSample::unpack) {
                cycle.update(point, sample);
            }
            let set = cycle.run(logic, Instant::from_nanos(now), Timestamp::from_unix_millis(time));
            outputs.extend(set.map(|(output, sample)| RawSample::pack(output, &sample)));
            Ok(())
        }))
    }

    fn save(&mut self) -> RawResult<ROption<RString>> {
        to_raw(self.call(|guest| Ok(guest.logic.save().map(RString::from).into())))
    }

    fn restore(&mut self, state: RStr<'_>) -> RawResult<()> {
        to_raw(self.call(|guest| guest.logic.restore(&state)))
    }
}

/// A loaded logic plugin.
#[derive(Clone, Copy)]
pub struct LogicFactory(LogicEntryRef);

impl LogicFactory {
    /// The module's logic, if it is one.
    pub fn of(module: ModuleRef) -> Option<Self> {
        module.logic().into_option().map(Self)
    }

    /// Makes an instance in the system's time zone.
    pub fn open(&self, params: &Settings) -> Result<(LogicInstance, LogicInfo)> {
        self.open_in(params, "")
    }

    /// Makes an instance in the time zone with this IANA name. An empty one means the system's.
    pub fn open_in(&self, params: &Settings, timezone: &str) -> Result<(LogicInstance, LogicInfo)> {
        let settings =
            to_json(&LogicSettings { params: params.clone(), timezone: timezone.into() })?;
        let Tuple2(raw, info) = from_raw(self.0.open()(settings.as_rstr()))?;
        Ok((LogicInstance { raw, inputs: RVec::new(), outputs: RVec::new() }, from_json(&info)?))
    }
}

/// One logic module. The methods are those of [`Logic`].
pub struct LogicInstance {
    raw: LogicBox,
    inputs: RVec<RawSample>,
    outputs: RVec<RawSample>,
}

impl LogicInstance {
    /// Binds each input to these points, which are then numbered in one row.
    pub fn bind(&mut self, inputs: &[Vec<String>]) -> Result<()> {
        self.inputs.clear();
        from_raw(self.raw.bind(to_json(&inputs)?.as_rstr()))
    }

    /// Notes a point's new sample for the next cycle.
    pub fn input(&mut self, point: usize, sample: &Sample) {
        self.inputs.push(RawSample::pack(point, sample));
    }

    /// Gives the outputs that were set.
    pub fn cycle(
        &mut self,
        now: Instant,
        time: Timestamp,
    ) -> Result<impl Iterator<Item = (usize, Sample)>> {
        self.outputs.clear();
        let (now, time) = (now.as_nanos(), time.unix_millis());
        let result = self.raw.cycle(now, time, self.inputs.as_rslice(), &mut self.outputs);
        self.inputs.clear();
        from_raw(result).map(|()| self.outputs.iter().map(RawSample::unpack))
    }

    pub fn save(&mut self) -> Result<Option<String>> {
        Ok(from_raw(self.raw.save())?.into_option().map(String::from))
    }

    pub fn restore(&mut self, state: &str) -> Result<()> {
        from_raw(self.raw.restore(state.into()))
    }
}

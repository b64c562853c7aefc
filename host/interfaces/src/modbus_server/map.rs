//! The registers as they are now: what a read gives, and what a write asks for.

use scanloop_base::pattern::Pattern;
use scanloop_engine::controller::Command;
use scanloop_model::view::View;
use scanloop_sdk::Sample;
use tokio_modbus::ExceptionCode::{self, *};

use super::settings::{ModbusServerSettings, Register};

/// The plant's registers over the present values.
pub(super) struct RegisterMap<'a> {
    view: &'a View,
    settings: Option<&'a ModbusServerSettings>,
}

impl<'a> RegisterMap<'a> {
    pub(super) fn new(view: &'a View) -> Self {
        Self { view, settings: view.layout().plant().sections.get() }
    }

    /// Why a register in this range can never have a value, if that is so: its device has told its
    /// points, and the register's is not among them.
    pub(super) fn missing_point(&self, address: u16, count: u16) -> Option<String> {
        let layout = self.view.layout();
        let points =
            self.covering(address, count.into()).ok()?.iter().map(|register| &register.point);
        let mut missing = points.filter(|point| layout.find(point).is_none());
        layout.require(missing.find(|point| !layout.awaits(&Pattern::new(point)))?).err()
    }

    pub(super) fn read(&self, address: u16, count: u16) -> Result<Vec<u16>, ExceptionCode> {
        let serves_forced = self.settings.as_ref().is_some_and(|settings| settings.serves_forced);
        let mut words = Vec::with_capacity(count.into());
        for register in self.covering(address, count.into())? {
            let sample =
                self.sample(&register.point).filter(|sample| serves_forced || !sample.forced);
            let value = sample.and_then(Sample::good_value).ok_or(GatewayTargetDevice)?;
            words.extend(
                register.encoding.encode(value, register.scale).ok_or(ServerDeviceFailure)?,
            );
        }
        Ok(words)
    }

    /// The commands that a write stands for. Masters send their set points over and over, so a
    /// variable that has its value already gets none, which spares the disk and the journal.
    pub(super) fn commands(
        &self,
        address: u16,
        words: &[u16],
    ) -> Result<Vec<Command>, ExceptionCode> {
        let registers = self.covering(address, words.len())?;
        if !registers.iter().all(|register| register.is_writable) {
            return Err(IllegalDataAddress);
        }
        // A write would wait for the scan, and take effect long after its master has given up.
        if self.view.is_stalled() {
            return Err(ServerDeviceBusy);
        }
        let mut commands = Vec::new();
        for Register { address: start, point, encoding, scale, .. } in registers {
            let own = &words[usize::from(start - address)..][..encoding.words() as usize];
            let number = encoding.decode(own, *scale).ok_or(IllegalDataValue)?;
            let variable =
                self.sample(point).filter(|sample| !sample.forced && !point.contains('.'));
            let present = variable.and_then(Sample::good_value).and_then(|value| {
                value.as_bool().map(|on| u8::from(on).into()).or(value.as_decimal())
            });
            if present != Some(number) {
                commands.push(Command::Set { point: point.to_string(), value: number.into() });
            }
        }
        Ok(commands)
    }

    fn sample(&self, point: &str) -> Option<&Sample> {
        self.view.sample(self.view.layout().find(point)?.id)
    }

    /// The registers that fill this range exactly. A partial value is refused, since a master could
    /// join halves from different times. So is a gap, which would have to read as some number.
    fn covering(&self, address: u16, count: usize) -> Result<&[Register], ExceptionCode> {
        let all = self.settings.as_ref().map_or(&[][..], |settings| &settings.registers);
        let (start, end) = (u32::from(address), u32::from(address) + count as u32);
        let from = |at: u32| all.partition_point(|register| u32::from(register.address) < at);
        let within = &all[from(start)..from(end)];
        let reached = within.iter().try_fold(start, |at, register| {
            (u32::from(register.address) == at).then(|| register.end())
        });
        (reached == Some(end)).then_some(within).ok_or(IllegalDataAddress)
    }
}

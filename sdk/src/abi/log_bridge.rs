//! Carries a plugin's `log` records to the host's logger. Each library has its own copy of `log`.

use abi_stable::{StableAbi, std_types::RStr};
use log::{Level, LevelFilter};

#[repr(C)]
#[derive(Clone, Copy, StableAbi)]
pub struct LogSink {
    write: extern "C" fn(level: u8, target: RStr<'_>, message: RStr<'_>),
}

impl LogSink {
    pub(super) fn to_host() -> Self {
        extern "C" fn write(level: u8, target: RStr<'_>, message: RStr<'_>) {
            let level = Level::iter().find(|known| *known as u8 == level).unwrap_or(Level::Error);
            log::log!(target: target.as_str(), level, "{message}");
        }
        Self { write }
    }
}

impl log::Log for LogSink {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &log::Record<'_>) {
        let message = record.args().to_string();
        (self.write)(record.level() as u8, record.target().into(), message.as_str().into());
    }

    fn flush(&self) {}
}

pub(super) extern "C" fn connect(sink: LogSink, max_level: u8) {
    // A logger that the plugin set up itself stays.
    if log::set_boxed_logger(Box::new(sink)).is_ok() {
        let level = LevelFilter::iter().find(|known| *known as u8 == max_level);
        log::set_max_level(level.unwrap_or(LevelFilter::Trace));
    }
    super::guard::record_panic_places();
}

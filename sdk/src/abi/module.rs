//! The root module: what the host finds in a library.

use abi_stable::{
    StableAbi, declare_root_module_statics,
    library::{CheckTypeLayout, LibHeader, RootModule, RootModuleResult},
    package_version_strings,
    sabi_types::VersionStrings,
    std_types::{ROk, ROption, RStr},
};

use super::{driver::DriverEntryRef, log_bridge, logic::LogicEntryRef};

#[repr(C)]
#[derive(Clone, Copy, StableAbi)]
pub struct Identity {
    pub name: RStr<'static>,
    pub version: RStr<'static>,
    pub about: RStr<'static>,
}

impl Identity {
    pub fn new(name: &'static str, version: &'static str, about: &'static str) -> Self {
        Self { name: name.into(), version: version.into(), about: about.into() }
    }
}

#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = ModuleRef)), missing_field(option))]
pub struct Module {
    pub identity: Identity,
    pub connect: extern "C" fn(sink: log_bridge::LogSink, max_level: u8),
    pub driver: ROption<DriverEntryRef>,
    #[sabi(last_prefix_field)]
    pub logic: ROption<LogicEntryRef>,
}

impl Module {
    /// A module that offers nothing yet.
    pub(super) fn new(identity: Identity) -> Self {
        Self {
            identity,
            connect: log_bridge::connect,
            driver: ROption::RNone,
            logic: ROption::RNone,
        }
    }
}

impl ModuleRef {
    /// Sends the plugin's log to this process's logger. The host calls it once, after loading.
    pub fn connect_log(self) {
        self.connect()(log_bridge::LogSink::to_host(), log::max_level() as u8);
    }
}

impl RootModule for ModuleRef {
    declare_root_module_statics! {ModuleRef}
    const BASE_NAME: &'static str = "scanloop_plugin";
    const NAME: &'static str = "scanloop_plugin";
    const VERSION_STRINGS: VersionStrings = package_version_strings!();
}

pub fn erase(module: ModuleRef) -> RootModuleResult {
    // SAFETY: an erased prefix has no fields, and `header` tells the loader the real type.
    ROk(unsafe { module.0.cast() })
}

/// # Safety
///
/// `load` must return what [`erase`] made.
pub const unsafe fn header(load: extern "C" fn() -> RootModuleResult) -> LibHeader {
    // SAFETY: the caller promises that `load` gives an erased `ModuleRef`.
    unsafe { LibHeader::from_constructor::<ModuleRef>(load, CheckTypeLayout::Yes) }
}

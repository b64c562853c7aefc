//! Loads one library into this process, and checks that it is a plugin that fits.

use std::{fs::File, io::Write, mem, os::fd::AsRawFd, path::Path};

use abi_stable::{
    StableAbi,
    abi_stability::abi_checking::{CheckingGlobals, check_layout_compatibility_with_globals},
    library::{AbiHeaderRef, LibHeader, ROOT_MODULE_LOADER_NAME_WITH_NUL, RootModule},
};
use libloading::Library;
use rustix::fs::{MemfdFlags, memfd_create};
use scanloop_sdk::abi::ModuleRef;

/// A plugin that stays loaded until the program ends.
#[derive(Clone, Copy)]
pub(crate) struct Loaded {
    pub module: ModuleRef,
    pub sdk_version: &'static str,
}

/// Runs the library's code: a stranger's must have passed [`probe`](super::probe::probe) first.
pub(crate) fn load(bytes: &[u8]) -> Result<Loaded, String> {
    let library: &'static Library = Box::leak(Box::new(open_private_copy(bytes)?));
    // SAFETY: abi_stable exports a header under this name, whose start `upgrade` verifies.
    let header = unsafe {
        library.get::<AbiHeaderRef>(ROOT_MODULE_LOADER_NAME_WITH_NUL.as_bytes())
    }
    .map_err(
        |_| "it is a library, but no scanloop plugin: it must call export_driver! or export_logic!",
    )?;
    let header = header.upgrade().map_err(|_| "it was built with another version of abi_stable")?;
    let sdk_version = check_layout(header)?;
    // SAFETY: the layout has just been checked.
    let module =
        unsafe { header.unchecked_layout::<ModuleRef>() }.map_err(|_| "it failed to start")?;
    module.connect_log();
    Ok(Loaded { module, sdk_version })
}

/// Overwriting a loaded file crashes the process, and opening a path a second time gives the old
/// code again. So each load has a copy of its own, which is never closed.
fn open_private_copy(bytes: &[u8]) -> Result<Library, String> {
    let open = |mut copy: File| {
        copy.write_all(bytes).map_err(|error| format!("it can't be copied: {error}"))?;
        let path = format!("/proc/self/fd/{}", copy.as_raw_fd());
        mem::forget(copy);
        // SAFETY: loading runs the library's initialisers. It is ours, or one that the user installed.
        unsafe { Library::new(Path::new(&path)) }.map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("the system can't load it: {}", cause.trim_start_matches(&format!("{path}: ")))
        })
    };
    let in_memory = memfd_create("scanloop-plugin", MemfdFlags::CLOEXEC);
    let in_memory = in_memory.map_err(|error| error.to_string()).and_then(|fd| open(fd.into()));
    // Some systems forbid executing memory files.
    in_memory.or_else(|error| tempfile::tempfile().map_err(|_| error).and_then(open))
}

/// abi_stable's own check refuses an older plugin in a host whose SDK has grown. So this asks the
/// other way round: whether the host still offers all that the plugin expects.
fn check_layout(header: &'static LibHeader) -> Result<&'static str, String> {
    if header.root_mod_consts().name().as_str() != ModuleRef::NAME {
        return Err("it is a plugin for another program".into());
    }
    let version = header.version_strings().version.as_str();
    let ours = scanloop_sdk::VERSION;
    let versions =
        header.version_strings().parsed().ok().zip(ModuleRef::VERSION_STRINGS.parsed().ok());
    let rebuild = "Rebuild it against this program's SDK";
    let Some((plugin, host)) = versions.filter(|(plugin, host)| plugin.major == host.major) else {
        return Err(format!(
            "it was built with SDK {version}, and this program has {ours}. {rebuild}"
        ));
    };
    if plugin.minor > host.minor {
        return Err(format!(
            "it needs SDK {version}, and this program has only {ours}. Upgrade scanloop"
        ));
    }
    let layout = header.layout().ok_or("it carries no description of its types")?;
    check_layout_compatibility_with_globals(layout, ModuleRef::LAYOUT, &CheckingGlobals::new())
        .map_err(|errors| {
            // The whole error runs to hundreds of lines.
            log::trace!("{errors}");
            format!(
                "its types differ from those of SDK {ours}, though it claims {version}. {rebuild}"
            )
        })?;
    Ok(version)
}

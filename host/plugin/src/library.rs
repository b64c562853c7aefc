//! Loads one library into this process, and checks that it is a plugin that fits.

use std::{fs::File, io, mem, os::fd::AsRawFd, path::Path};

use abi_stable::{
    StableAbi,
    abi_stability::abi_checking::{CheckingGlobals, check_layout_compatibility_with_globals},
    library::{AbiHeaderRef, LibHeader, ROOT_MODULE_LOADER_NAME_WITH_NUL, RootModule},
};
use libloading::Library;
use scanloop_sdk::abi::ModuleRef;

/// A plugin that stays loaded until the program ends.
#[derive(Clone, Copy)]
pub(crate) struct Loaded {
    pub module: ModuleRef,
    pub sdk_version: &'static str,
}

/// Runs the library's code, so a host must have tried a stranger's in a child first. `file` must
/// never change, since overwriting a loaded library crashes the process.
pub(crate) fn load(file: File) -> Result<Loaded, String> {
    let library: &'static Library = Box::leak(Box::new(open(file)?));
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

fn open(file: File) -> Result<Library, String> {
    let open = |path: String| {
        // SAFETY: loading runs the library's initialisers. It is ours, or one that the user installed.
        unsafe { Library::new(Path::new(&path)) }.map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("the system can't load it: {}", cause.trim_start_matches(&format!("{path}: ")))
        })
    };
    let path = lasting_path(file);
    // Some systems forbid executing memory files.
    open(path.clone()).or_else(|error| {
        let copy = tempfile::tempfile().and_then(|mut copy| {
            io::copy(&mut File::open(path)?, &mut copy)?;
            Ok(copy)
        });
        open(lasting_path(copy.map_err(|_| error)?))
    })
}

/// The file is never closed: its number would be used again, and opening a path a second time
/// gives the old code.
fn lasting_path(file: File) -> String {
    let path = format!("/proc/self/fd/{}", file.as_raw_fd());
    mem::forget(file);
    path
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

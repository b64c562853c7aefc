//! The macros that turn an ordinary type into a plugin.

/// Exports a [`Driver`](crate::driver::Driver) from this `cdylib`: `export_driver!(MyDriver)`.
///
/// The plugin takes its name, version and description from the package, or its name from
/// `export_driver!(MyDriver, name = "mine")`. Panics are caught, and `log` reaches the host.
#[macro_export]
macro_rules! export_driver {
    ($driver:ty) => {
        $crate::export_driver!($driver, name = env!("CARGO_PKG_NAME"));
    };
    ($driver:ty, name = $name:expr) => {
        $crate::__export_module!($name, $crate::abi::driver_module::<$driver>);
    };
}

/// Exports a [`Logic`](crate::logic::Logic) from this `cdylib`: `export_logic!(MyLogic)`. It takes
/// a name, and guards the plugin, as [`export_driver!`] does.
#[macro_export]
macro_rules! export_logic {
    ($logic:ty) => {
        $crate::export_logic!($logic, name = env!("CARGO_PKG_NAME"));
    };
    ($logic:ty, name = $name:expr) => {
        $crate::__export_module!($name, $crate::abi::logic_module::<$logic>);
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __export_module {
    ($name:expr, $make_module:expr) => {
        #[cfg(not(panic = "unwind"))]
        compile_error!(
            "a scanloop plugin must unwind, so that a panic can be caught: \
             remove `panic = \"abort\"` from the profile in Cargo.toml"
        );

        const _: () = {
            extern "C" fn load() -> $crate::abi::RootModuleResult {
                $crate::abi::erase($make_module($crate::abi::Identity::new(
                    $name,
                    env!("CARGO_PKG_VERSION"),
                    env!("CARGO_PKG_DESCRIPTION"),
                )))
            }

            // The host finds this in the file, and warns.
            #[cfg(debug_assertions)]
            #[unsafe(export_name = "scanloop_debug_build")]
            static DEBUG_BUILD: u8 = 1;

            // abi_stable's own attribute would make every plugin depend on it by name.
            #[unsafe(export_name = "_1as_0lib_1header_0root_bmodule_bloader")]
            // SAFETY: `load` returns an erased `ModuleRef`, as `header` requires.
            static HEADER: $crate::abi::LibHeader = unsafe { $crate::abi::header(load) };
        };
    };
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_exported_symbol_is_the_one_that_abi_stable_looks_for() {
        assert!(include_str!("export.rs").contains(abi_stable::library::ROOT_MODULE_LOADER_NAME));
    }
}

//! Tries a stranger's library without loading it into this process.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use scanloop_sdk::driver::DriverInfo;

use crate::child::{Child, Start, default_memory};
pub use crate::description::{Description, Kind};

const MAX_BYTES: u64 = 256 << 20;

/// Reads a library, and refuses what is plainly none.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>, String> {
    let unreadable = |error: io::Error| format!("it can't be read: {error}");
    let metadata = fs::metadata(path).map_err(unreadable)?;
    if !metadata.is_file() || metadata.len() > MAX_BYTES {
        return Err(format!("it is not a file of at most {} MB", MAX_BYTES >> 20));
    }
    let bytes = fs::read(path).map_err(unreadable)?;
    let again = "Build or copy it again";
    if bytes.iter().all(|byte| *byte == 0) {
        return Err(format!("it is empty or all zeros, as after a power cut. {again}"));
    }
    if !bytes.starts_with(b"\x7fELF") {
        return Err("it is not a Linux shared library".into());
    }
    // The section table is the last thing in a library, and cutting into it need not crash a load.
    match elf::ElfBytes::<elf::endian::AnyEndian>::minimal_parse(&bytes) {
        Ok(_) => Ok(bytes),
        Err(_) => Err(format!("it is truncated or damaged. {again}")),
    }
}

/// Whether the library has the symbol that the SDK's macros export from a debug build.
pub(crate) fn is_debug_build(library: &[u8]) -> bool {
    let file = elf::ElfBytes::<elf::endian::AnyEndian>::minimal_parse(library);
    let table = file.and_then(|file| file.dynamic_symbol_table()).ok().flatten();
    table.is_some_and(|(symbols, names)| {
        let mut names = symbols.iter().filter_map(|symbol| names.get(symbol.st_name as usize).ok());
        names.any(|name| name == "scanloop_debug_build")
    })
}

/// Loads `library` in a child process that runs `program`, where a crash does no harm.
pub(crate) fn probe(
    program: &Path,
    library: File,
) -> Result<(Description, Option<DriverInfo>), String> {
    let start = Start { label: None, program, library, memory_bytes: default_memory(), stop: None };
    Child::start(start).map(|(_, description, driver)| (description, driver))
}

//! Reads a token, a password, a key or a certificate.

use std::path::Path;

use scanloop_base::input::read_text_up_to;

/// No error quotes the file. A pipe or a device is refused, since reading one could wait for ever.
pub(crate) fn read(path: &Path) -> Result<String, String> {
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(format!("can't read {}: it is not a regular file", path.display()));
    }
    read_text_up_to(path, 1 << 20)
}

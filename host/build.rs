//! Lists the SDK's source, which `scanloop new` hands out.

use std::{
    env,
    error::Error,
    fs, io,
    path::{Path, PathBuf},
};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=../sdk");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let sdk = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../sdk");
    let files = embedded(&sdk, Path::new("Cargo.toml"))? + &embedded(&sdk, Path::new("src"))?;
    fs::write(out.join("sdk.rs"), format!("&[{files}]"))?;
    Ok(())
}

/// A tuple of name and text for each source file at or under `name` in `root`.
fn embedded(root: &Path, name: &Path) -> io::Result<String> {
    let path = root.join(name);
    if path.is_dir() {
        fs::read_dir(path)?.map(|entry| embedded(root, &name.join(entry?.file_name()))).collect()
    } else if path.is_file() && path.extension().is_some_and(|kind| kind == "rs" || kind == "toml")
    {
        Ok(format!("({name:?}, include_str!({path:?})),"))
    } else {
        Ok(String::new())
    }
}

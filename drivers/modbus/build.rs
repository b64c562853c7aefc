//! Lists the files in `models`, so that each is a bundled model. Their descriptions are taken out here,
//! since the driver parses a map only when it is used.

use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=models");
    let mut models = Vec::new();
    for entry in fs::read_dir(PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("models"))? {
        let path = entry?.path();
        let Some(name) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".toml"))
        else {
            continue;
        };
        let text = fs::read_to_string(&path)?;
        let about = text
            .lines()
            .find_map(|line| line.strip_prefix("about = \"")?.strip_suffix('"'))
            .ok_or_else(|| format!("{name}.toml needs a line `about = \"…\"`"))?;
        models.push((name.to_owned(), about.to_owned(), path));
    }
    // Messages give the first model as their example.
    models.sort_by_key(|(name, ..)| (name != "ald1", name.clone()));
    let entries = models.iter().map(|(name, about, path)| {
        format!("Model::new({name:?}, {about:?}, include_str!({path:?})),")
    });
    let list = format!(
        "pub(crate) static MODELS: [Model; {}] = [{}];",
        models.len(),
        String::from_iter(entries)
    );
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("models.rs"), list)?)
}

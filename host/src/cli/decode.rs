//! `scanloop decode`

use std::path::{Path, PathBuf};

use scanloop_base::{
    failure::{Failure, Result},
    input::{parse_hex, read_text},
};

use super::{document::print_document, plugins::PluginDirs};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  scanloop decode telegram.hex")]
pub(super) struct DecodeArgs {
    /// Telegrams in hex; - is standard input
    file: PathBuf,
    /// The driver that explains them
    #[arg(long, value_name = "NAME", default_value = "mbus")]
    driver: String,
    #[command(flatten)]
    dirs: PluginDirs,
    /// Print one JSON object for each telegram
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: DecodeArgs) -> Result<()> {
    let name = args.file.display();
    let text = read_text(&args.file).map_err(Failure::Input)?;
    let bytes = parse_hex(&text).map_err(|cause| Failure::Input(format!("{name}:{cause}")))?;
    if bytes.is_empty() {
        return Err(Failure::Input(format!(
            "{name} is empty. Paste a telegram in hex, such as 68 38 38 68 …"
        )));
    }
    let driver = args.dirs.plugins().driver(&args.driver, Path::new("")).map_err(Failure::Input)?;
    let mut failures = Vec::new();
    for (number, result) in (1..).zip(driver.decode(&bytes)?) {
        match result {
            Ok(document) => print_document(&document, args.json)?,
            Err(error) => failures.push(format!("{name}: telegram {number}: {error}")),
        }
    }
    if failures.is_empty() { Ok(()) } else { Err(Failure::Input(failures.join("\n"))) }
}

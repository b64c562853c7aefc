//! `scanloop models`

use std::path::Path;

use scanloop_base::failure::Result;
use scanloop_plugin::{Kind, Origin};
use serde_json::json;

use super::{
    output::{TextTable, print_json, print_line},
    plugins::PluginDirs,
};

const UNTRIED: &str = "None of the bundled models has been tried on real hardware. Compare a meter's first \
                       readings with its display.";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  scanloop models --json")]
pub(super) struct ModelsArgs {
    #[command(flatten)]
    dirs: PluginDirs,
    /// Print one JSON object for each model
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: ModelsArgs) -> Result<()> {
    let mut plugins = args.dirs.plugins();
    let mut names: Vec<String> = Vec::new();
    for candidate in plugins.clone().list() {
        match candidate.description {
            Ok(plugin) if plugin.kind != Kind::Driver || names.contains(&plugin.name) => {}
            Ok(plugin) => names.push(plugin.name),
            Err(cause) => log::warn!("can't load {}: {cause}", candidate.origin),
        }
    }
    let mut table = TextTable::new(&["DRIVER", "MODEL", "ABOUT"]);
    for name in &names {
        // By its name, which gives the one that a plant would get.
        let driver = plugins.driver(name, Path::new(""));
        let Ok(driver) = driver.inspect_err(|cause| log::warn!("{name}: {cause}")) else {
            continue;
        };
        for model in &driver.info.models {
            table.row([name, &model.name, &model.about]);
            if args.json {
                let tried = matches!(driver.code.origin, Origin::Bundled(_)).then_some(false);
                print_json(&json!({
                    "driver": name, "model": model.name, "about": model.about, "tried_on_hardware": tried,
                }))?;
            }
        }
    }
    if !args.json {
        table.print()?;
        print_line(format!("\n{UNTRIED}"))?;
    }
    Ok(())
}

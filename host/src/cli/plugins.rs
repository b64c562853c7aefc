//! `scanloop plugins`

use std::path::PathBuf;

use scanloop_base::failure::{Failure, Result};
use scanloop_config::PlantReader;
use scanloop_plugin::{Candidate, Origin, Plugins};
use serde_json::json;

use super::output::{TextTable, print_json, print_line, printable};

#[derive(Clone, clap::Args)]
pub(super) struct PluginDirs {
    /// Also look for plugins in this folder; may be repeated
    #[arg(long = "plugin-dir", value_name = "DIR", value_parser = existing_dir)]
    pub dirs: Vec<PathBuf>,
}

fn existing_dir(text: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(text)).filter(|dir| dir.is_dir()).ok_or("there is no such folder")
}

impl PluginDirs {
    pub(super) fn plugins(&self) -> Plugins {
        Plugins::new(&self.dirs)
    }

    pub(super) fn plant_reader(&self) -> PlantReader {
        crate::plant_reader(self.plugins())
    }
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  scanloop plugins --plugin-dir plugins")]
pub(super) struct PluginsArgs {
    #[command(flatten)]
    dirs: PluginDirs,
    /// Print one JSON object for each plugin
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: PluginsArgs) -> Result<()> {
    let candidates = args.dirs.plugins().list();
    let mut table = TextTable::new(&["NAME", "KIND", "VERSION", "SDK", "FROM", "ABOUT"]);
    let mut broken = Vec::new();
    for Candidate { origin, description, is_debug_build } in &candidates {
        let from = if let Origin::File(_) = origin { origin.to_string() } else { "bundled".into() };
        let object = match description {
            Ok(plugin) => {
                let (name, kind, about) = (&plugin.name, plugin.kind, &plugin.about);
                let build = if *is_debug_build { " (debug build)" } else { "" };
                table.row([
                    name,
                    kind.name(),
                    &format!("{}{build}", plugin.version),
                    &plugin.sdk,
                    &from,
                    about,
                ]);
                json!({
                    "name": name, "kind": kind, "version": plugin.version, "sdk": plugin.sdk,
                    "from": from, "about": about, "debug_build": is_debug_build,
                })
            }
            Err(cause) => {
                broken.push(printable(&format!("can't load {origin}: {cause}")));
                json!({"from": from, "error": cause})
            }
        };
        if args.json {
            print_json(&object)?;
        }
    }
    if !args.json {
        table.print()?;
        broken.iter().try_for_each(print_line)?;
    }
    match broken.len() {
        0 => Ok(()),
        count => {
            Err(Failure::Plant(format!("{count} of {} plugins can't be loaded", candidates.len())))
        }
    }
}

//! `scanloop backup`

use std::{
    fs::{self, File},
    io,
    path::{Component, Path, PathBuf},
};

use scanloop_base::{
    failure::{Failure, Result},
    json::JsonTime,
};
use scanloop_config::{References, Role};
use scanloop_plugin::Plugins;
use scanloop_store::backup::{self, Contents, Moved, Place, folder_of};
use serde_json::json;

use super::{
    check::PlantFile,
    output::{print_json, print_line},
    stop::Stop,
};

/// The folder beside a restored plant file for what lay elsewhere.
pub(super) const EXTERNAL: &str = "external";
/// Past the limit of a plant file.
pub(super) const LONGEST_PLANT_FILE: u64 = 32 << 20;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  scanloop backup plant.toml backup.zip")]
pub(super) struct BackupArgs {
    #[command(flatten)]
    plant: PlantFile,
    /// The zip file to write
    file: PathBuf,
    /// Replace an earlier backup of this name, unless the new one is damaged or lacks something
    #[arg(long)]
    force: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(BackupArgs { plant, file, force, json }: BackupArgs) -> Result<()> {
    let stop = Stop::on_signals()?;
    let contents = Collector::collect(&plant)?.contents;
    let (manifest, written) = backup::write(&contents, &file, force, stop.signal_flag())?;
    let in_store = manifest.places().filter(|(_, place)| matches!(place, Place::Store(_))).count();
    if in_store == 0 {
        log::warn!("nothing is stored in {} yet", contents.store.display());
    }
    let flaws = &manifest.flaws;
    let printed = if json {
        let names = Vec::from_iter(manifest.files.iter().map(|item| &item.name));
        let made = JsonTime(manifest.time());
        print_json(
            &json!({"backup": written.to_string_lossy(), "made": made, "files": names, "flaws": flaws}),
        )
    } else {
        print_line(format_args!(
            "{} is written and verified. It holds {}, {} that it refers to, and {} of the store {}.",
            written.display(),
            plant.plant.display(),
            files(contents.files.len()),
            files(in_store),
            contents.store.display()
        ))
    };
    if flaws.is_empty() {
        return printed;
    }
    let mut text =
        format!("the backup is not complete, so keep your earlier ones:\n{}", flaws.join("\n"));
    if written != file {
        text += &format!(
            "\n{} is left as it was. If the loss is known, move that file to a safe place",
            file.display()
        );
    }
    Err(Failure::Plant(text))
}

pub(super) fn files(count: usize) -> String {
    format!("{count} file{}", if count == 1 { "" } else { "s" })
}

/// The path without `.`, if it only leads down from where it starts.
pub(super) fn downward(path: &Path) -> Option<PathBuf> {
    let parts = path.components().filter(|part| *part != Component::CurDir);
    parts.map(|part| matches!(part, Component::Normal(_)).then_some(part)).collect()
}

/// Gathers the files that a plant file refers to.
struct Collector<'a> {
    folder: &'a Path,
    contents: Contents,
}

impl<'a> Collector<'a> {
    fn collect(PlantFile { plant, dirs }: &'a PlantFile) -> Result<Self> {
        if !plant.metadata().is_ok_and(|found| found.is_file() && found.len() <= LONGEST_PLANT_FILE)
        {
            return Err(Failure::Input(format!(
                "{} is no plant file, or can't be reached. Check its name, or run the command with sudo",
                plant.display()
            )));
        }
        let references = fs::read(plant)
            .map_err(|error| error.to_string())
            .and_then(|bytes| References::from_bytes(&bytes))
            .map_err(|cause| Failure::Input(format!("can't read {}: {cause}", plant.display())))?;
        let store = references
            .store_dir()
            .map_or(plant.with_extension("state"), |dir| folder_of(plant).join(dir));
        let contents = Contents { plant: plant.clone(), store, ..Contents::default() };
        let mut collector = Self { folder: folder_of(plant), contents };
        let mut seen = std::collections::HashSet::new();
        let distinct = Vec::from_iter(
            references.all.iter().filter(|found| seen.insert((found.role, &found.path))),
        );
        let mut has_plugin_folder = !dirs.dirs.is_empty();
        for reference in
            distinct.iter().filter(|found| matches!(found.role, Role::File | Role::PluginFolder))
        {
            let (path, is_folder) = (&reference.path, reference.role == Role::PluginFolder);
            has_plugin_folder |= is_folder;
            if let Some(copy) = collector.add(Path::new(path), is_folder)
                && downward(Path::new(path)) != downward(Path::new(&copy))
            {
                collector.contents.moved.push(Moved { path: path.clone(), copy });
            }
        }
        for dir in &dirs.dirs {
            let copy = collector.add(&std::path::absolute(dir).unwrap_or(dir.clone()), true);
            collector.contents.plugin_dirs.extend(copy);
        }
        for plugin in distinct
            .iter()
            .filter(|found| found.role == Role::InstalledPlugin && !has_plugin_folder)
        {
            log::warn!(
                "the plugin `{}` is not in the backup. Name its folder with --plugin-dir",
                plugin.path
            );
        }
        Ok(collector)
    }

    /// Takes a file, or the libraries in a folder, and says where the copy belongs.
    fn add(&mut self, written: &Path, is_folder: bool) -> Option<String> {
        let path = self.folder.join(written);
        let added = self.place_of_copy(written).and_then(|copy| {
            if !is_folder {
                return self.add_file(&path, &copy).map(|()| copy);
            }
            for entry in fs::read_dir(&path)? {
                let entry = entry?;
                if Plugins::is_library(&entry.path()) {
                    let added = self.add_file(&entry.path(), &copy.join(entry.file_name()));
                    added.unwrap_or_else(|error| self.leave_out(&entry.path(), &error));
                }
            }
            Ok(if copy == Path::new("") { ".".into() } else { copy })
        });
        added
            .map_err(|error| self.leave_out(&path, &error))
            .ok()
            .map(|copy| copy.to_string_lossy().into())
    }

    fn add_file(&mut self, path: &Path, copy: &Path) -> io::Result<()> {
        if !path.metadata()?.is_file() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is no plain file"));
        }
        File::open(path)?;
        self.contents.files.insert(copy.to_string_lossy().into(), path.into());
        Ok(())
    }

    fn leave_out(&mut self, path: &Path, error: &io::Error) {
        let text = format!("{} is not in the backup: {error}", path.display());
        match error.kind() {
            // The controller has no such file either, or gets it through a pipe.
            io::ErrorKind::NotFound | io::ErrorKind::InvalidInput => {
                log::warn!("{text}");
                self.contents.missing.push(path.into());
            }
            _ => self.contents.flaws.push(text),
        }
    }

    /// A file keeps its path from the plant file's folder, unless it lies outside it or in the store.
    fn place_of_copy(&self, written: &Path) -> io::Result<PathBuf> {
        let (real, folder) =
            (self.folder.join(written).canonicalize()?, self.folder.canonicalize()?);
        let is_in_store = self
            .contents
            .store
            .canonicalize()
            .is_ok_and(|store| real.starts_with(&store) && !folder.starts_with(&store));
        let inside = written
            .strip_prefix(&folder)
            .map_or(downward(written), downward)
            .or_else(|| Some(real.strip_prefix(&folder).ok()?.into()));
        let external = || Path::new(EXTERNAL).join(real.strip_prefix("/").unwrap_or(&real));
        Ok(inside.filter(|_| !is_in_store).unwrap_or_else(external))
    }
}

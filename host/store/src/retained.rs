//! What a controller goes on from after a restart: variables, logic's state, and the meters' ids.

use std::{
    collections::BTreeMap,
    fs, io,
    sync::{Arc, Mutex},
};

use scanloop_base::{
    failure::{Failure, Result},
    runner::{Waker, lock},
};
use scanloop_model::notice::{Event, EventKind, Notices};
use scanloop_sdk::{Value, driver::PointInfo};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{Store, name_aside};

const FORMAT: u32 = 1;

/// A file each, since they change at very different rates.
const FILES: [&str; 3] = ["variables.json", "logic.json", "meters.json"];
const VARIABLES: usize = 0;
const LOGIC: usize = 1;
const METERS: usize = 2;

#[derive(Default, Serialize, Deserialize)]
struct RetainedFile {
    format: u32,
    #[serde(default)]
    entries: BTreeMap<String, serde_json::Value>,
    #[serde(skip)]
    is_changed: bool,
}

#[derive(Serialize, Deserialize)]
struct LogicState {
    plugin: String,
    state: String,
}

/// The retained files in memory. Any thread but the scan may change them, and the coordinator
/// writes them.
#[derive(Clone)]
pub struct Retained {
    store: Option<Arc<Store>>,
    files: Arc<Mutex<[RetainedFile; 3]>>,
    writer: Waker,
}

impl Retained {
    /// Reads the files. `writer` is woken when there is something to [`write`](Self::write).
    pub fn open(store: Option<Arc<Store>>, notices: &Notices, writer: Waker) -> Result<Self> {
        let mut files = <[RetainedFile; 3]>::default();
        for (kept, file) in files.iter_mut().zip(FILES) {
            *kept = store
                .as_ref()
                .map(|store| read(store, file, notices))
                .transpose()?
                .unwrap_or_default();
            kept.format = FORMAT;
        }
        Ok(Self { store, files: Arc::new(Mutex::new(files)), writer })
    }

    /// True if [`Self::write`] has something to do.
    pub fn is_changed(&self) -> bool {
        self.store.is_some() && lock(&self.files).iter().any(|kept| kept.is_changed)
    }

    /// Puts on disk what has changed. What fails is tried again at the next call.
    pub fn write(&self) -> Result<(), String> {
        let Some(store) = &self.store else { return Ok(()) };
        let mut result = Ok(());
        for (index, file) in FILES.into_iter().enumerate() {
            let mut files = lock(&self.files);
            if !std::mem::take(&mut files[index].is_changed) {
                continue;
            }
            let contents = serde_json::to_vec_pretty(&files[index]).map_err(io::Error::other);
            drop(files);
            if let Err(error) = contents.and_then(|contents| store.write_file(file, &contents)) {
                lock(&self.files)[index].is_changed = true;
                let path = store.dir().join(file);
                result = Err(format!("can't write {}: {error}. Check the disk", path.display()));
            }
        }
        result
    }

    /// The variable's stored value.
    pub fn variable(&self, name: &str) -> Option<Value> {
        self.get(VARIABLES, name)
    }

    /// The unit that the variable's value is in. The first release stored none.
    pub fn variable_unit(&self, name: &str) -> Option<String> {
        self.get(VARIABLES, &format!("{name} (unit)"))
    }

    /// Keeps the value with the variable's present unit.
    pub fn keep_variable(&self, variable: &PointInfo, value: &Value) {
        self.keep(VARIABLES, &format!("{} (unit)", variable.name), &variable.unit);
        self.keep(VARIABLES, &variable.name, value);
    }

    /// Moves a value that no longer fits its variable to another name, and says which.
    pub fn set_variable_aside(&self, name: &str) -> String {
        self.set_aside(VARIABLES, name)
    }

    /// The plugin that saved the module's state, and that state.
    pub fn state(&self, module: &str) -> Option<(String, String)> {
        self.get(LOGIC, module).map(|LogicState { plugin, state }| (plugin, state))
    }

    /// Has the module's state stored, with the plugin that saved it.
    pub fn keep_state(&self, module: &str, plugin: &str, state: String) {
        self.keep(LOGIC, module, &LogicState { plugin: plugin.into(), state });
    }

    /// Moves a state that no longer fits its module to another name, and says which.
    pub fn set_state_aside(&self, module: &str) -> String {
        self.set_aside(LOGIC, module)
    }

    /// The serial number that the device last had.
    pub fn meter_id(&self, device: &str) -> Option<String> {
        self.get(METERS, device)
    }

    /// Has the device's serial number stored.
    pub fn keep_meter_id(&self, device: &str, id: &str) {
        self.keep(METERS, device, &id);
    }

    fn get<T: DeserializeOwned>(&self, kept: usize, name: &str) -> Option<T> {
        T::deserialize(lock(&self.files)[kept].entries.get(name)?).ok()
    }

    fn keep(&self, kept: usize, name: &str, entry: &impl Serialize) {
        let (kept, entry) = (&mut lock(&self.files)[kept], serde_json::json!(entry));
        if kept.entries.get(name) != Some(&entry) {
            kept.entries.insert(name.into(), entry);
            kept.is_changed = true;
            self.writer.wake();
        }
    }

    /// It moves to another name in the same file, so that no failing disk can lose it on the way.
    fn set_aside(&self, index: usize, name: &str) -> String {
        let kept = &mut lock(&self.files)[index];
        let mut names = (1..).map(|number| format!("{name} (set aside {number})"));
        let aside = names.find(|aside| !kept.entries.contains_key(aside)).unwrap_or_default();
        let entry = kept.entries.remove(name);
        kept.entries.extend(entry.map(|entry| (aside.clone(), entry)));
        kept.is_changed = true;
        self.writer.wake();
        format!("the old is kept as \"{aside}\" in the store's {}", FILES[index])
    }
}

fn read(store: &Store, file: &str, notices: &Notices) -> Result<RetainedFile> {
    let path = store.dir().join(file);
    let parse =
        |bytes: Vec<u8>| serde_json::from_slice::<RetainedFile>(&bytes).map_err(io::Error::other);
    match fs::read(&path).and_then(parse) {
        Ok(kept) if kept.format > FORMAT => Err(Failure::Input(format!(
            "{} was written by a newer scanloop. Upgrade scanloop, or give [store] another `dir`",
            path.display()
        ))),
        Err(error) if path.exists() => {
            let aside = name_aside(&path, "corrupt");
            let text = match fs::rename(&path, &aside) {
                Ok(()) => format!(
                    "it can't be read ({error}), and has been set aside as {}",
                    aside.display()
                ),
                Err(_) => format!("it can't be read: {error}"),
            };
            notices.event(Event::new(EventKind::Store, file, text));
            Ok(RetainedFile::default())
        }
        kept => Ok(kept.unwrap_or_default()),
    }
}

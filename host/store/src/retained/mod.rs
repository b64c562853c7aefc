//! What a controller goes on from after a restart: variables, logic's state, and the meters' ids
//! and ratios.

mod file;
mod meters;

use std::sync::{Arc, Mutex};

use file::{Entries, Finding, RetainedFile};
pub use meters::{Noted, Sighting};
use scanloop_base::{
    failure::{Failure, Result},
    runner::{Waker, lock},
};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind, Notices},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{Value, driver::PointInfo};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Store;

/// A file each, since they change at very different rates.
const FILES: [&str; 3] = ["variables.json", "logic.json", "meters.json"];
/// What it costs when a file is lost before it has been read.
const COSTS: [&str; 3] = [
    "Each variable has its initial value: check them, and set them again",
    "Logic starts afresh",
    "A meter that was replaced since the last run goes unnoticed",
];
const VARIABLES: usize = 0;
const LOGIC: usize = 1;
const METERS: usize = 2;

/// One file's entries in memory.
#[derive(Default)]
struct Kept {
    entries: Entries,
    is_changed: bool,
    /// All that the file held is in `entries`. Until then they are only what has changed since the start.
    is_complete: bool,
    /// Why the file can't be read.
    unreadable: Option<String>,
    /// Entries that were unknown have become known.
    is_late: bool,
}

/// It has its own lock, so that a slow disk holds up nobody who only needs the entries.
struct Disk {
    store: Arc<Store>,
    files: [RetainedFile; 3],
    unwritten: [Option<String>; 3],
    failed: AlarmFlag,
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
    disk: Option<Arc<Mutex<Disk>>>,
    files: Arc<Mutex<[Kept; 3]>>,
    /// Locked before `files`.
    waiting: Arc<Mutex<meters::Waiting>>,
    notices: Notices,
    writer: Waker,
}

impl Retained {
    /// Reads the files. `writer` is woken when there is something to [`write`](Self::write), and when
    /// [variables have become known](Self::take_late_variables).
    pub fn open(store: Option<Arc<Store>>, notices: &Notices, writer: Waker) -> Result<Self> {
        let mut retained = Self {
            disk: None,
            files: Arc::default(),
            waiting: Arc::default(),
            notices: notices.clone(),
            writer,
        };
        let Some(store) = store else { return Ok(retained) };
        let mut files = FILES.map(RetainedFile::new);
        for (index, file) in files.iter_mut().enumerate() {
            match file.look(&store.folder) {
                Finding::TooNew(reason) => return Err(Failure::Input(reason)),
                finding => retained.take_in(index, finding),
            }
        }
        lock(&retained.files)[VARIABLES].is_late = false;
        let failed = AlarmFlag::new(SystemAlarm::StoreFailed, "*.json");
        let disk = Disk { store, files, unwritten: Default::default(), failed };
        retained.disk = Some(Arc::new(Mutex::new(disk)));
        Ok(retained)
    }

    /// True if [`Self::write`] has something to do.
    pub fn is_changed(&self) -> bool {
        self.disk.is_some() && lock(&self.files).iter().any(|kept| kept.is_changed)
    }

    /// Puts on disk what has changed, and fails if the variables are not on disk then. Any file that
    /// fails raises the alarm, and is tried again at the next call.
    pub fn write(&self) -> Result<(), String> {
        let Some(disk) = &self.disk else { return Ok(()) };
        let disk = &mut *lock(disk);
        self.look(disk);
        disk.unwritten = [VARIABLES, LOGIC, METERS].map(|index| self.write_file(disk, index).err());
        self.set_alarm(disk);
        disk.unwritten[VARIABLES].clone().map_or(Ok(()), Err)
    }

    fn write_file(&self, disk: &mut Disk, index: usize) -> Result<(), String> {
        let encoded = match &mut lock(&self.files)[index] {
            Kept { is_changed: false, .. } => return Ok(()),
            Kept { unreadable: Some(reason), .. } => return Err(reason.clone()),
            Kept { entries, is_changed, .. } => {
                *is_changed = false;
                RetainedFile::encode(entries)
            }
        };
        let result = encoded.and_then(|bytes| disk.files[index].write(&disk.store.folder, &bytes));
        let kept = &mut lock(&self.files)[index];
        kept.is_changed |= result.is_err();
        kept.is_complete |= result.is_ok();
        result
    }

    /// Takes in files that have become readable, and has lost ones written anew.
    pub(crate) fn inspect(&self) {
        if let Some(mut disk) = self.disk.as_deref().map(lock) {
            self.look(&mut disk);
            self.set_alarm(&mut disk);
        }
    }

    fn look(&self, disk: &mut Disk) {
        for (index, file) in disk.files.iter_mut().enumerate() {
            self.take_in(index, file.look(&disk.store.folder));
        }
    }

    fn set_alarm(&self, disk: &mut Disk) {
        let unreadable = lock(&self.files).iter().find_map(|kept| kept.unreadable.clone());
        let reason = unreadable.or_else(|| disk.unwritten.iter().flatten().next().cloned());
        if disk.failed.set(&self.notices, reason.as_deref()) {
            reason.inspect(|reason| log::error!("{reason}"));
        }
    }

    fn take_in(&self, index: usize, finding: Finding) {
        let kept = &mut lock(&self.files)[index];
        let was_unknown = kept.unreadable.take().is_some() && !kept.is_complete;
        match finding {
            Finding::Unreadable(reason) | Finding::TooNew(reason) => {
                kept.unreadable = Some(reason);
                return;
            }
            Finding::Unchanged if was_unknown => self.tell(index, "it is gone, or never existed"),
            Finding::Unchanged => return,
            // The running controller's values hold.
            Finding::Read(found) if kept.is_complete => {
                if kept.is_changed || found == kept.entries {
                    return;
                }
                let text = "it was replaced while the controller ran, and is written anew. To \
                            restore a file, stop the controller first";
                self.tell_of_loss(index, text);
                kept.is_changed = true;
            }
            Finding::Read(stored) => {
                self.merge(index, kept, stored);
                if was_unknown {
                    self.tell(index, "it can be read now, and has been taken in");
                }
            }
            Finding::Lost(how) => {
                let cost = if kept.is_complete { "It is written anew" } else { COSTS[index] };
                self.tell_of_loss(index, &format!("it {how}. {cost}"));
                kept.is_changed |= !kept.entries.is_empty();
            }
        }
        kept.is_late |= !kept.is_complete;
        self.writer.wake();
    }

    /// What has changed since the start is newer than the file, and stays.
    fn merge(&self, index: usize, kept: &mut Kept, stored: Entries) {
        let newer = std::mem::replace(&mut kept.entries, stored);
        (kept.is_complete, kept.is_late) = (true, true);
        if index == METERS {
            self.tell_of_late_meters(&kept.entries, &newer);
        }
        for (name, entry) in newer {
            // It did not go on from the stored state, which may be worth more.
            if index == LOGIC && kept.entries.get(&name).is_some_and(|stored| *stored != entry) {
                self.tell(index, &kept.set_aside(index, &name));
            }
            kept.entries.insert(name, entry);
        }
    }

    fn tell(&self, index: usize, text: &str) {
        self.notices.event(Event::new(EventKind::Store, FILES[index], text));
    }

    /// The alarm is over at once, and stays in the list until it is acknowledged.
    fn tell_of_loss(&self, index: usize, text: &str) {
        self.tell(index, text);
        let mut alarm = AlarmFlag::new(SystemAlarm::StoreFailed, FILES[index]);
        alarm.set(&self.notices, Some(text));
        alarm.set(&self.notices, None);
    }

    /// Why nobody can tell whether a value is stored for this variable.
    pub fn why_variable_is_unknown(&self, name: &str) -> Option<String> {
        lock(&self.files)[VARIABLES].why_unknown(name)
    }

    /// Why nobody can tell whether a state is stored for this module.
    pub fn why_state_is_unknown(&self, module: &str) -> Option<String> {
        lock(&self.files)[LOGIC].why_unknown(module)
    }

    /// True once after the variables' file has been taken in later than at the start.
    pub fn take_late_variables(&self) -> bool {
        std::mem::take(&mut lock(&self.files)[VARIABLES].is_late)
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

    /// A damaged entry is set aside.
    fn get<T: DeserializeOwned>(&self, index: usize, name: &str) -> Option<T> {
        let entry = T::deserialize(lock(&self.files)[index].entries.get(name)?);
        let tell = |damage: &_| {
            let kept = self.set_aside(index, name);
            self.tell_of_loss(
                index,
                &format!("its entry {name} is corrupt ({damage}), and {kept}"),
            );
        };
        entry.inspect_err(tell).ok()
    }

    fn keep(&self, kept: usize, name: &str, entry: &impl Serialize) {
        let (kept, entry) = (&mut lock(&self.files)[kept], serde_json::json!(entry));
        if kept.entries.get(name) != Some(&entry) {
            kept.entries.insert(name.into(), entry);
            kept.is_changed = true;
            self.writer.wake();
        }
    }

    fn set_aside(&self, index: usize, name: &str) -> String {
        let place = lock(&self.files)[index].set_aside(index, name);
        self.writer.wake();
        place
    }
}

impl Kept {
    fn why_unknown(&self, name: &str) -> Option<String> {
        self.unreadable.clone().filter(|_| !self.is_complete && !self.entries.contains_key(name))
    }

    /// It moves to another name in the same file, so that no failing disk can lose it on the way.
    fn set_aside(&mut self, index: usize, name: &str) -> String {
        let mut names = (1..).map(|number| format!("{name} (set aside {number})"));
        let aside = names.find(|aside| !self.entries.contains_key(aside)).unwrap_or_default();
        let entry = self.entries.remove(name);
        self.entries.extend(entry.map(|entry| (aside.clone(), entry)));
        self.is_changed = true;
        format!("the old is kept as \"{aside}\" in the store's {}", FILES[index])
    }
}

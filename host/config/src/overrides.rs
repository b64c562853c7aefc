//! The keys of a `[[bus.device]]` that say what its points mean: `ratio`, `medium`, `main_total`,
//! `main_power` and `counters`.

use scanloop_base::input::is_name;
use scanloop_model::point::{Overrides, Profile};
use scanloop_sdk::driver::{DeviceInfo, DriverInfo, Medium};

use super::{bus::unless_declared, table::Table};

/// Reads the keys that the driver doesn't have as settings of its own.
pub(super) fn read(table: &Table<'_>, device: &str, driver: &DriverInfo) -> Overrides {
    let ours = |key: &'static str| unless_declared(key, &driver.device_settings);
    let point = |key: &str, text: &str| {
        let name = text.trim();
        let name =
            name.strip_prefix(device).and_then(|rest| rest.strip_prefix('.')).unwrap_or(name);
        let wrong =
            || format!("`{text}` is no point of {device}. Write a name such as \"energy_total\"");
        table.checked(key, is_name(name).then(|| name.to_owned()).ok_or_else(wrong))
    };
    let main = |key| point(ours(key)?, table.text(key)?);
    let ratio = |key| table.checked(key, table.value(key)?.to_string().parse());
    let medium = |key| table.choice(key, Medium::ALL.iter().map(|medium| medium.as_str()));
    let counters = ours("counters").and_then(|key| table.texts(key)).into_iter().flatten();
    Overrides {
        ratio: ours("ratio").and_then(ratio).unwrap_or_default(),
        medium: ours("medium").and_then(medium).and_then(|name| name.parse().ok()),
        main_total: main("main_total"),
        main_power: main("main_power"),
        counters: counters.filter_map(|text| point("counters", text)).collect(),
    }
}

/// Holds the keys and the driver's marks against the points of a device that is known beforehand.
pub(super) fn check(table: &Table<'_>, device: &str, info: &DeviceInfo, overrides: &Overrides) {
    let profile = Profile::new(&info.points, &info.marks, overrides);
    for (key, cause) in profile.mistakes {
        table.mistake(key, cause);
    }
    for cause in profile.wrong_marks {
        table.source.warn(table.start, format!("{device}: {cause}"));
    }
}

/// Says that the keys of a device which learns its points can't be checked yet. False if it has none.
pub(super) fn warn_of_unchecked(table: &Table<'_>, device: &str, overrides: &Overrides) -> bool {
    let Some(&key) = overrides.keys_about_points().first() else { return false };
    let message = format!(
        "{device} tells its points only when it answers, so `{key}` can't be checked here, nor such \
         keys of other devices like it. `scanloop read` checks them"
    );
    table.source.warn(table.place(key), message);
    true
}

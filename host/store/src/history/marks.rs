//! Keeps each device's marks with its history, so that a bill needs neither plugin nor controller.

use std::collections::HashMap;

use rusqlite::{Connection, OptionalExtension, params};
use scanloop_base::{failure::Result, pattern::Pattern};
use scanloop_model::point::{Layout, PointId};
use scanloop_sdk::driver::Medium;

use super::{History, StoredPoint, record::Reading, view::View};

/// The first release's stores have no marks, and a reader migrates nothing.
const FIRST_VERSION_WITH_MARKS: u32 = 2;

/// Gives each device whose marks have changed a new row, from `since` on. One that tells its points
/// keeps its marks while it tells no main total, since a damaged reply may lack that.
pub(super) fn store(db: &Connection, layout: &Layout, since: i64) -> rusqlite::Result<()> {
    const COLUMNS: &str = "main_total, main_power, medium, maker, is_from_plant_file";
    let mut select = db.prepare(&format!(
        "SELECT {COLUMNS} FROM marks WHERE device = ? ORDER BY id DESC LIMIT 1"
    ))?;
    let mut insert = db.prepare(&format!(
        "INSERT INTO marks (device, since, {COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)"
    ))?;
    let name =
        |id: Option<PointId>| id.and_then(|id| layout.point(id)).map_or("", |point| &*point.name);
    for device in layout.devices() {
        let settings = layout.settings(device);
        if settings.info.learns_points && device.main_total.is_none() {
            continue;
        }
        let (total, power) = (name(device.main_total), name(device.main_power));
        let (medium, maker) =
            (device.medium.map_or("", Medium::as_str), layout.maker(device).unwrap_or_default());
        let is_own = settings.overrides.main_total.is_some();
        let stored: Option<(String, String, String, String, bool)> =
            select.query_row([&*device.name], |row| row.try_into()).optional()?;
        if stored != Some((total.into(), power.into(), medium.into(), maker.into(), is_own)) {
            insert.execute(params![&*device.name, since, total, power, medium, maker, is_own])?;
        }
    }
    Ok(())
}

/// A counter that has been a device's main total.
struct MarkedTotal {
    /// Empty for none.
    name: String,
    since: i64,
    /// The user has named it, and so corrects the past too.
    is_from_plant_file: bool,
}

/// A recorded device, and the counter that it is billed by.
#[derive(Clone, Debug, PartialEq)]
pub struct BilledDevice {
    /// The part of its points' names before the dot.
    pub name: String,
    /// Its main totals, the newest last, each for its own time. It is empty for a device that has never
    /// had one.
    pub main_totals: Vec<StoredPoint>,
    /// Whether it has one now.
    pub is_marked: bool,
}

impl History {
    /// Every device that was ever recorded, under its present name and in the order of first recording.
    pub fn billed_devices(&self) -> Result<Vec<BilledDevice>> {
        let (points, marked) = (self.points(&[Pattern::new("*")])?, self.marked_totals()?);
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for point in &points {
            by_name.entry(point.name.as_str()).or_default().push(point);
        }
        let counters_named = |total: &MarkedTotal| {
            let series = by_name.get(total.name.as_str()).into_iter().flatten().copied();
            Vec::from_iter(series.filter(|point| point.counter.is_some()).cloned())
        };
        let counters = Vec::from_iter(marked.values().flatten().flat_map(counters_named));
        let view = self.view::<Reading>(&counters, &(i64::MIN..i64::MAX))?.map(View::believed);
        let first_reading = |series: &[StoredPoint], after: i64| -> Result<Option<i64>> {
            let Some(view) = &view else { return Ok(None) };
            let times = series.iter().map(|point| self.first_reading_after(view, point, after));
            Ok(times.collect::<Result<Vec<_>>>()?.into_iter().flatten().min())
        };
        // The host gives these two points to every device, also to one from before there were marks.
        let names = points.iter().filter_map(|point| point.name.strip_suffix(".online"));
        let names = names.filter(|name| by_name.contains_key(format!("{name}.fault").as_str()));
        let billed = |name: &str| {
            let totals = marked.get(name).map_or(&[][..], Vec::as_slice);
            let oldest = totals.iter().position(|total| !total.name.is_empty());
            let since = |place| if Some(place) == oldest { i64::MIN } else { totals[place].since };
            let (mut main_totals, mut until) = (Vec::new(), i64::MAX);
            for (place, total) in totals.iter().enumerate().rev() {
                let (series, mut start) = (counters_named(total), since(place));
                // A correction reaches back over each earlier total in whose time it was read too.
                for earlier in (0..place).rev().filter(|_| total.is_from_plant_file) {
                    let first = first_reading(&series, since(earlier))?;
                    let Some(first) = first.filter(|first| *first < totals[earlier + 1].since)
                    else {
                        break;
                    };
                    start = start.min(first);
                }
                let billed = |point| StoredPoint { billed_in: start..until, ..point };
                main_totals.extend(series.into_iter().rev().map(billed));
                until = until.min(start);
            }
            main_totals.reverse();
            let is_marked = totals.last().is_some_and(|total| !total.name.is_empty());
            Ok(BilledDevice { name: name.into(), main_totals, is_marked })
        };
        names.map(billed).collect()
    }

    /// The time of the counter's first reading after `time`.
    fn first_reading_after(
        &self,
        view: &View<'_>,
        point: &StoredPoint,
        time: i64,
    ) -> Result<Option<i64>> {
        for part in view.parts.iter().filter(|part| part.span.last > time) {
            let readings = self.checked(view.records::<Reading>(part, point))?;
            if let Some((_, first)) = readings.iter().find(|(_, reading)| reading.time > time) {
                return Ok(Some(first.time));
            }
        }
        Ok(None)
    }

    /// Each device's main totals under its present name, the oldest first.
    fn marked_totals(&self) -> Result<HashMap<String, Vec<MarkedTotal>>> {
        let lineage = self.lineage()?;
        let read = |db: &Connection| {
            let mut totals = HashMap::<_, Vec<MarkedTotal>>::new();
            let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
            if version < FIRST_VERSION_WITH_MARKS {
                return Ok(totals);
            }
            let mut select = db.prepare(
                "SELECT device, main_total, since, is_from_plant_file FROM marks ORDER BY id",
            )?;
            for row in select.query_map([], |row| row.try_into())? {
                let (device, name, since, is_from_plant_file): (String, String, i64, bool) = row?;
                let present = lineage.present_name(&device).unwrap_or(&device);
                let point = name.strip_prefix(&device);
                let name = point.map(|point| format!("{present}{point}")).unwrap_or_default();
                let totals = totals.entry(present.into()).or_default();
                match totals.last_mut().filter(|last| last.name == name) {
                    Some(last) => last.is_from_plant_file |= is_from_plant_file,
                    None => totals.push(MarkedTotal { name, since, is_from_plant_file }),
                }
            }
            Ok(totals)
        };
        self.checked(self.db.as_ref().map_or(Ok(HashMap::new()), read))
    }
}

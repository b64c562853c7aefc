//! Keeps each device's marks with its history, so that a bill needs neither plugin nor controller.

use std::collections::{HashMap, HashSet};

use rusqlite::{Connection, OptionalExtension, params};
use scanloop_base::{failure::Result, pattern::Pattern};
use scanloop_model::point::{Layout, PointId};
use scanloop_sdk::driver::Medium;

use super::{History, StoredPoint};

/// The first release's stores have no marks, and a reader migrates nothing.
const FIRST_VERSION_WITH_MARKS: u32 = 2;

/// Makes each device's marks its newest row. One that has yet to tell its points keeps those that it had.
pub(super) fn store(db: &Connection, layout: &Layout) -> rusqlite::Result<()> {
    let mut select = db.prepare(
        "SELECT main_total, main_power, medium, maker FROM marks
         WHERE device = ? ORDER BY id DESC LIMIT 1",
    )?;
    let mut replace = db.prepare(
        "REPLACE INTO marks (device, main_total, main_power, medium, maker) VALUES (?, ?, ?, ?, ?)",
    )?;
    let name = |id: Option<PointId>| id.and_then(|id| layout.point(id)).map_or("", |p| &*p.name);
    for device in layout.devices().iter().filter(|device| !layout.is_awaited(device)) {
        let marks = [
            name(device.main_total),
            name(device.main_power),
            device.medium.map_or("", Medium::as_str),
            layout.maker(device).unwrap_or_default(),
        ];
        let stored: Option<(String, String, String, String)> =
            select.query_row([&*device.name], |row| row.try_into()).optional()?;
        if stored.is_none_or(|stored| <[String; 4]>::from(stored) != marks) {
            replace.execute(params![&*device.name, marks[0], marks[1], marks[2], marks[3]])?;
        }
    }
    Ok(())
}

/// A recorded device, and the counter that it is billed by.
#[derive(Clone, Debug, PartialEq)]
pub struct BilledDevice {
    /// The part of its points' names before the dot.
    pub name: String,
    /// Its main total, last. Before it come earlier ones, each for time that the later ones don't cover.
    /// It is empty for a device that has none.
    pub main_totals: Vec<StoredPoint>,
    /// Whether any of them has a good reading.
    pub has_readings: bool,
}

impl History {
    /// Every device that was ever recorded, in the order of first recording.
    pub fn billed_devices(&self) -> Result<Vec<BilledDevice>> {
        let (points, marked) = (self.points(&[Pattern::new("*")])?, self.marked_totals()?);
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for point in &points {
            by_name.entry(point.name.as_str()).or_default().push(point);
        }
        let counters = Vec::from_iter(
            (marked.values().flatten())
                .flat_map(|name| by_name.get(name.as_str()).into_iter().flatten())
                .filter(|point| point.counter.is_some())
                .map(|point| (*point).clone()),
        );
        let first_readings = self.first_readings(&counters)?;
        // The host gives these two points to every device, also to one from before there were marks.
        let names = points.iter().filter_map(|point| point.name.strip_suffix(".online"));
        let names = names.filter(|name| by_name.contains_key(format!("{name}.fault").as_str()));
        let billed = |name: &str| {
            let newest_first = marked.get(name).filter(|totals| !totals[0].is_empty());
            let counters_named = |total: &String| {
                let series = by_name.get(total.as_str()).into_iter().flatten().rev().copied();
                Vec::from_iter(series.filter(|point| point.counter.is_some()))
            };
            let totals = Vec::from_iter(newest_first.into_iter().flatten().map(counters_named));
            let has_readings =
                totals.iter().flatten().any(|point| first_readings.contains_key(&point.series));
            let main_totals = self.share_out_time(&totals, &first_readings)?;
            Ok(BilledDevice { name: name.into(), main_totals, has_readings })
        };
        names.map(billed).collect()
    }

    /// An earlier main total is billed for the time before a newer one has readings, and for each meter
    /// that no newer one has read. `totals` are the series of each, the newest first.
    fn share_out_time(
        &self,
        totals: &[Vec<&StoredPoint>],
        first_readings: &HashMap<u32, i64>,
    ) -> Result<Vec<StoredPoint>> {
        let (mut billed, mut until, mut read_meters) = (Vec::new(), i64::MAX, HashSet::new());
        for series in totals {
            let (superseded_at, read_by_newer) = (until, read_meters.clone());
            for point in series {
                let mut bill =
                    |billed_in| billed.push(StoredPoint { billed_in, ..(*point).clone() });
                let meters =
                    if totals.len() > 1 { self.meters_in_turn(point)? } else { Vec::new() };
                for (meter, span) in meters.into_iter().rev() {
                    if span.end > superseded_at
                        && !meter.is_empty()
                        && !read_by_newer.contains(&meter)
                    {
                        bill(span.start.max(superseded_at)..span.end);
                    }
                    read_meters.insert(meter);
                }
                bill(i64::MIN..superseded_at);
                until = first_readings.get(&point.series).map_or(until, |time| until.min(*time));
            }
        }
        billed.reverse();
        Ok(billed)
    }

    /// The names of each device's main totals, the newest first. An empty name stands for none.
    fn marked_totals(&self) -> Result<HashMap<String, Vec<String>>> {
        let read = |db: &Connection| {
            let mut totals = HashMap::<_, Vec<_>>::new();
            let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
            if version >= FIRST_VERSION_WITH_MARKS {
                let mut select =
                    db.prepare("SELECT device, main_total FROM marks ORDER BY id DESC")?;
                for row in select.query_map([], |row| row.try_into())? {
                    let (device, total): (String, String) = row?;
                    totals.entry(device).or_default().push(total);
                }
            }
            Ok(totals)
        };
        self.checked(self.db.as_ref().map_or(Ok(HashMap::new()), read))
    }
}

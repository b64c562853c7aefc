//! A small running plant that puts something into each file of its store.

use std::fs;

use scanloop_sim::{Bus, Protocol, serve::Server};
use serde_json::Value as Json;

use crate::{
    bench::{bus_table, meters, on_tcp},
    program::{Site, Started, wait_until},
    recording::export,
};

pub(crate) const RUN: &str = "run plant.toml --json";

/// One meter, the variables `limit` and `other`, and the alarm `high` on `level1` and `level2`.
pub(crate) struct StoredPlant {
    pub site: Site,
    pub bus: Bus,
    _server: Server,
}

impl StoredPlant {
    /// `more` is added to the plant file's top-level keys.
    pub(crate) fn new(more: &str) -> Self {
        let bus = meters(Protocol::ModbusTcp, 19_200, [1]);
        let (server, port) = on_tcp(&bus);
        let plant = format!(
            "timezone = 'UTC'\nscan.cycle = '20ms'\nstore.flush = '200ms'\n{more}\n\
             variable = [{{ name = 'limit', initial = 5 }}, {{ name = 'other', initial = 5 }},\n\
             {{ name = 'level1', initial = 1 }}, {{ name = 'level2', initial = 1 }}]\n\
             alarm = [{{ name = 'high', point = 'level*', above = 0 }}]\n{}",
            bus_table("modbus", &port, "", "flat", [1], "period = '100ms'")
        );
        Self { site: Site::with_plant(&plant), bus, _server: server }
    }

    /// Sets both variables to 12, acknowledges one alarm and shelves the other, and waits until the
    /// meter's total and its id are stored.
    pub(crate) fn fill_store(&self, run: &mut Started) {
        self.wait_for_alarms(["active", "active"]);
        run.wait_for_point("flat1.energy_total", "good");
        for command in [
            "set plant.toml limit 12",
            "set plant.toml other 12",
            "ack plant.toml high level1",
            "shelve plant.toml high level2 --for 1h",
        ] {
            self.site.run(command).expect_status(0);
        }
        wait_until("a stored total", || self.has_total("9123.51").then_some(()));
        wait_until("the meter's id", || self.read("meters.json").contains("flat1").then_some(()));
    }

    pub(crate) fn count_on(&self) {
        self.bus.meters()[0].fixed.as_mut().unwrap().total += 1;
    }

    pub(crate) fn has_total(&self, total: &str) -> bool {
        export(&self.site, "").iter().any(|row| row[1] == "flat1.energy_total" && row[2] == total)
    }

    /// Each as "subject: text".
    pub(crate) fn events(&self) -> Vec<String> {
        export(&self.site, "--events").iter().map(|row| format!("{}: {}", row[2], row[3])).collect()
    }

    #[track_caller]
    pub(crate) fn wait_for_event(&self, parts: &[&str]) {
        let matches = |event: &String| parts.iter().all(|part| event.contains(part));
        wait_until(&format!("an event with {parts:?}"), || self.events().into_iter().find(matches));
    }

    /// The states of `high` on `level1` and `level2`, once the controller answers and has both.
    pub(crate) fn alarms(&self) -> [String; 2] {
        wait_until("both alarms", || {
            let alarms = self.site.run("alarms plant.toml --json").json();
            let state = |point| {
                let alarm = alarms.iter().find(|alarm| alarm["point"] == point)?;
                alarm["state"].as_str().map(String::from)
            };
            Some([state("level1")?, state("level2")?])
        })
    }

    #[track_caller]
    pub(crate) fn wait_for_alarms(&self, states: [&str; 2]) {
        wait_until(&format!("the alarms {states:?}"), || (self.alarms() == states).then_some(()));
    }

    /// A file of the store, or nothing.
    pub(crate) fn read(&self, file: &str) -> String {
        fs::read_to_string(self.site.path("plant.state").join(file)).unwrap_or_default()
    }

    pub(crate) fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(self.site.path("plant.state")).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }
}

/// The first line of this run that is `wanted`, even if it has been waited past.
#[track_caller]
pub(crate) fn line(run: &mut Started, what: &str, wanted: impl Fn(&Json) -> bool) -> Json {
    let seen = run.seen.iter().find(|line| wanted(line)).cloned();
    seen.unwrap_or_else(|| run.wait_for(what, wanted))
}

/// The point's first sample of this quality.
#[track_caller]
pub(crate) fn sample(run: &mut Started, point: &str, quality: &str) -> Json {
    let is_wanted = |line: &Json| line["point"] == point && line["quality"] == quality;
    line(run, &format!("{quality} {point}"), is_wanted)
}

/// The message of the first `store_failed` for this file in this state.
#[track_caller]
pub(crate) fn store_alarm(run: &mut Started, file: &str, state: &str) -> String {
    let alarm = line(run, &format!("{state} store_failed for {file}"), |line| {
        line["alarm"] == "store_failed" && line["point"] == file && line["state"] == state
    });
    alarm["message"].as_str().unwrap().into()
}

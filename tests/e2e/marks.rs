//! A device's main points and medium: the keys that set them, and all that follows them.

use std::{sync::Arc, time::Duration};

use scanloop_sim::{Model, Protocol};
use scanloop_store::Store;
use serde_json::json;

use crate::{
    bench::{bus_table, meters, on_tcp},
    browser::Browser,
    fixtures,
    http::Served,
    live_table::Terminal,
    program::{Site, wait_until},
    recording::{MINUTE, Recording, TO_VERSION_1, UTC, export, time},
    rig::Rig,
};

/// The names mislead on purpose.
const HEAT: &str = r#"point = [
    { name = "energy_total", address = 0, type = "u32", unit = "m^3", counter = {} },
    { name = "heat", address = 2, type = "u32", scale = 0.001, unit = "GJ", counter = {} },
    { name = "output", address = 4, type = "u16", unit = "W" },
    { name = "on_time", address = 5, type = "u32", unit = "s", counter = {} },
]"#;
const WATER: &str = r#"point = [
    { name = "gas_boiler_feed", address = 0, type = "u32", scale = 0.001, unit = "m^3" },
    { name = "flow", address = 2, type = "u16", scale = 0.001, unit = "m^3/h" },
]"#;

/// A meter each for electricity, heat and water, and a device without marks.
pub(crate) fn building(site: &Site) -> String {
    site.write("heat.toml", HEAT);
    site.write("water.toml", WATER);
    let [heat, water] = ["heat.toml", "water.toml"].map(|file| site.path(file));
    format!(
        r#"timezone = "UTC"
[[bus]]
name = "bus"
driver = "modbus"
port = "tty"
device = [
    {{ name = "flat", model = "ald1", address = 1, period = "500ms" }},
    {{ name = "heat", model = {heat:?}, address = 2, period = "500ms", medium = "heat", main_total = "heat", main_power = "output" }},
    {{ name = "water", model = {water:?}, address = 3, period = "500ms", medium = "water", main_total = "gas_boiler_feed", main_power = "water.flow" }},
    {{ name = "plain", model = {heat:?}, address = 4, period = "500ms" }},
]
"#
    )
}

fn record(site: &Site, plant: &str, hour: i64) {
    site.write("plant.toml", plant);
    let store = Arc::new(Store::claim(&site.path("plant.state"), &[]).unwrap());
    let wall = time(&format!("2026-01-05T{hour:02}:00:00Z"));
    Rig::with(&plant.replace("500ms", "1m"), wall, |setup| setup.keep_in(store)).run(1000);
}

fn billed_points(site: &Site, arguments: &str) -> Vec<String> {
    let rows = export(site, &format!("--consumption --main --every all {arguments}"));
    let mut points = Vec::from_iter(rows.into_iter().map(|row| row[2].clone()));
    points.dedup();
    points
}

#[test]
fn check_refuses_keys_that_do_not_fit_the_model_at_their_lines() {
    for (key, parts) in [
        ("main_total = 'energy_totl'", ["no such point", "energy_total"]),
        ("counters = ['voltage', 'hca']", ["`counters` names `hca`", "no such point"]),
        ("ratio = 40\nmain_total = 'voltage'", ["would not multiply", "Give it a unit"]),
        ("main_power = 'energy_total'", ["is a counter", "Name a power"]),
        ("main_total = 'm2.energy_total'", ["is no point of m1", "Write a name"]),
        ("medium = 'watr'", ["no medium `watr`", "water"]),
        ("ratio = 0", ["above 0", "200/5"]),
        ("ratio = 40\nmedium = 'heat'", ["current transformer", "Remove it"]),
    ] {
        let site = Site::with_plant(&bus_table("modbus", "tty", "", "m", [1], key));
        site.run("check plant.toml").expect_status(2).expect_stderr(&[
            "plant.toml:10: ",
            parts[0],
            parts[1],
        ]);
    }
}

#[test]
fn a_drivers_own_setting_goes_before_ours_and_its_warning_has_the_devices_line() {
    let toy = fixtures::library("toy");
    let site = Site::with_plant(&format!(
        "[[bus]]\nname = 'toys'\ndriver = {toy:?}\nport = 'tty'\n[[bus.device]]\nname = 'tank'\nratio = 'low'"
    ));
    site.run("check plant.toml")
        .expect_status(0)
        .expect_stderr(&["plant.toml:5: tank: it has no low gear"]);
}

/// A water meter's reply: 12.345 m³, a stored volume that is no BCD number, and a date that is none.
fn telegram_with_two_invalid_records() -> Vec<u8> {
    let header = [0x08, 1, 0x72, 0x78, 0x56, 0x34, 0x12, 0x24, 0x40, 1, 0x07, 0, 0, 0, 0];
    let records: [&[u8]; 3] = [
        &[0x04, 0x13, 0x39, 0x30, 0, 0],
        &[0x4C, 0x13, 0xBD, 0xEB, 0xDD, 0xDD],
        &[0x42, 0x6C, 0, 0],
    ];
    let body = [&header[..], &records.concat()].concat();
    let (length, sum) =
        (body.len() as u8, body.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)));
    [&[0x68, length, length, 0x68][..], &body, &[sum, 0x16]].concat()
}

#[test]
fn a_device_has_the_quality_of_its_main_points_in_the_terminal_and_on_the_page() {
    let bus = meters(Protocol::MBus, 2400, [1]);
    bus.meters()[0].telegram = Some(telegram_with_two_invalid_records());
    let (_server, port) = on_tcp(&bus);
    let plant = bus_table("mbus", &port, "", "m", [1], "").replace("ald1", "generic");
    let site = Site::with_plant(&plant);
    let mut terminal = Terminal::start(&site, "run plant.toml", 120);
    terminal.wait_for(&["m1      good", "12.345", "m³"]);
    let points = site.run("points plant.toml --json");
    assert_eq!(points.point("m1.volume_s1")["quality"], "bad");
    drop(terminal);

    let Some(page) = Browser::start() else { return };
    let site = Site::with_plant(&format!("{plant}[web]\nlisten = 0"));
    let web = Served::start(&site, "run plant.toml --quiet");
    page.open(&format!("{}/#/meters", web.url));
    page.text("td.trust", |quality| quality == "good");
}

#[test]
fn a_name_that_a_learning_device_turns_out_not_to_have_is_never_passed_in_silence() {
    let plant = |port: &str, name| {
        bus_table("mbus", port, "", "m", [1], &format!("main_total = '{name}'"))
            .replace("ald1", "generic")
    };
    let bus = meters(Protocol::MBus, 2400, [1]);
    bus.meters()[0].model = Model::Heat;
    let (_server, port) = on_tcp(&bus);
    let site = Site::with_plant(&plant(&port, "volum"));
    site.run("check plant.toml")
        .expect_status(0)
        .expect_stderr(&["plant.toml:10: ", "scanloop read"]);
    site.run("read plant.toml").expect_status(1).expect_stderr(&["`volum`", "no such point"]);
    site.write("plant.toml", plant(&port, "volume"));
    assert!(site.run("read plant.toml").expect_status(0).stdout.contains("0.007  m³"));

    let rig = Rig::new(&plant("tty", "volum"));
    rig.run(10);
    assert_eq!(rig.active_alarms(), ["device_misconfigured m1"]);
    rig.reload(&plant("tty", "volume"));
    rig.run(1000);
    assert_eq!(rig.active_alarms(), [""; 0]);
}

#[test]
fn a_bill_has_one_counter_for_each_meter_and_names_the_devices_without() {
    let site = Site::default();
    record(&site, &building(&site), 0);
    assert_eq!(
        billed_points(&site, ""),
        ["flat.energy_total", "heat.heat", "water.gas_boiler_feed"]
    );
    let bill = "export plant.toml --consumption --main";
    site.run(bill).expect_stderr(&["no main total is recorded for plain."]);
    assert_eq!(site.run(&format!("{bill} --points heat*")).expect_status(0).stderr, "");
    site.run(&format!("{bill} --points flat.energy_partial")).expect_status(2);
}

#[test]
fn a_corrected_main_total_holds_for_the_past_as_far_as_it_has_readings() {
    let site = Site::default();
    let plant = building(&site);
    record(&site, &plant, 0);
    let corrected = plant.replace(r#"main_total = "heat""#, r#"main_total = "energy_total""#);
    record(&site, &corrected, 1);
    assert_eq!(billed_points(&site, "--points heat.*"), ["heat.energy_total"]);
    // Another model takes its place, whose counter has another name.
    site.write("heat.toml", HEAT.replace("energy_total", "volume"));
    record(&site, &corrected.replace(r#""energy_total""#, r#""volume""#), 2);
    assert_eq!(billed_points(&site, "--points heat.*"), ["heat.energy_total", "heat.volume"]);
}

#[test]
fn a_meter_of_another_model_between_two_of_the_same_is_billed_too() {
    let mut plant = Recording::new(UTC, "2026-01-05T00:00:00Z");
    for (id, total) in [("1", "energy_total"), ("2", "energy_partial"), ("3", "energy_total")] {
        let keys = format!("main_total = '{total}'");
        plant.replace_plant(&bus_table("mbus", "tty", "", "m", [1], &keys));
        for reading in ["10", "11", "12"] {
            plant.read_from(&format!("m1.{total}"), id, reading);
            plant.wait(15 * MINUTE);
        }
    }
    plant.stop();
    let rows = export(&plant.site, "--consumption --main --every all").into_iter();
    let mut billed = Vec::from_iter(rows.map(|row| [2, 3, 6].map(|cell| &*row[cell]).join(" ")));
    billed.sort();
    assert_eq!(billed, ["m1.energy_partial 2 2", "m1.energy_total 1 2", "m1.energy_total 3 2"]);
}

#[test]
fn a_learning_device_keeps_its_stored_marks_while_it_is_silent() {
    let site = Site::default();
    let plant = bus_table("mbus", "tty", "", "m", [1], "period = '1m'").replace("ald1", "generic");
    record(&site, &plant, 0);
    let store = Arc::new(Store::claim(&site.path("plant.state"), &[]).unwrap());
    let rig = Rig::with(&plant, time("2026-01-05T01:00:00Z"), |setup| setup.keep_in(store));
    rig.change(0, |meter| meter.address = 9);
    rig.run(300);
    drop(rig);
    assert_eq!(billed_points(&site, ""), ["m1.energy"]);
}

#[test]
fn a_history_of_version_1_opens_whole_and_gets_its_marks_at_the_next_run() {
    let site = Site::default();
    let plant = building(&site);
    record(&site, &plant, 0);
    let tables =
        ["", "--consumption", "--every 15m"].map(|table| format!("{table} --to 2026-01-05T00:15"));
    let before = tables.each_ref().map(|table| export(&site, table));
    assert!(before.iter().all(|rows| !rows.is_empty()));
    let history = || rusqlite::Connection::open(site.path("plant.state/history.db")).unwrap();
    let version = || history().pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0));
    history().execute_batch(TO_VERSION_1).unwrap();

    assert_eq!(tables.each_ref().map(|table| export(&site, table)), before);
    site.run("export plant.toml --consumption --main")
        .expect_stderr(&["no main total is recorded for flat, heat, water, plain."]);
    assert_eq!(version().unwrap(), 1);

    let store = Arc::new(Store::claim(&site.path("plant.state"), &[]).unwrap());
    let rig = Rig::with(&plant, time("2026-01-05T01:00:00Z"), |setup| setup.keep_in(store));
    rig.time.run_for(Duration::from_millis(1));
    drop(rig);
    assert_eq!(version().unwrap(), 3);
    assert!(tables.each_ref().map(|table| export(&site, table)) == before);
    assert_eq!(billed_points(&site, "--to 2026-01-05T00:15").len(), 3);
}

/// Forces values whose conversions are known: a kWh is 3.6 MJ.
fn force_known_values(site: &Site) {
    for (point, value) in [
        ("heat.heat", "2.88"),
        ("heat.output", "3200"),
        ("heat.on_time", "31536000"),
        ("plain.heat", "12.345"),
        ("water.gas_boiler_feed", "12.345"),
    ] {
        let force = || site.command(&format!("force plant.toml {point} {value}")).output().unwrap();
        wait_until("the force", || force().status.success().then_some(()));
    }
}

#[test]
fn the_terminal_leads_with_the_main_points_in_the_units_that_people_use() {
    let site = Site::default();
    site.write("plant.toml", building(&site));
    let mut terminal = Terminal::start(&site, "run plant.toml --sim", 200);
    terminal.wait_for(&["water   good"]);
    force_known_values(&site);
    let screen = terminal.wait_for(&["12.345 m³", "8760", "≈3429.2"]);
    let heat = screen.iter().find(|line| line.starts_with("heat ")).unwrap();
    assert_eq!(
        Vec::from_iter(heat.split_whitespace().take(6)),
        ["heat", "good", "800", "kWh", "3.2", "kW"]
    );
    let table = site.run("points plant.toml heat.*").stdout;
    assert!(table.contains(" 800  kWh") && table.contains(" 8760  h "), "{table}");
    let json = site.run("points plant.toml heat.heat --json").point("heat.heat");
    assert_eq!(json!([json["value"], json["unit"]]), json!([2.88, "GJ"]));
}

#[test]
fn the_page_shows_each_medium_by_its_marks_and_a_device_without_by_its_first_points() {
    let Some(page) = Browser::start() else { return };
    let site = Site::default();
    let web = Served::simulate(&site, &building(&site), "");
    force_known_values(&site);
    let water = web.json("/api/devices/water");
    assert_eq!(
        json!([
            water["medium"],
            water["main_total"],
            water["main_power"],
            water["points"][0]["unit"]
        ]),
        json!(["water", "water.gas_boiler_feed", "water.flow", "m^3"])
    );
    page.open(&web.url);
    // Heat in kW is not ranked against electricity.
    page.expect(".ranked", "flat");
    assert_eq!(page.evaluate("document.querySelectorAll('.ranked').length"), 1);
    page.open(&format!("{}/#/meters", web.url));
    for (place, text) in [
        (".total [data-point='heat.heat']", "forced 800 kWh"),
        (".power [data-point='heat.output']", "forced 3.2 kW"),
        (".total [data-point='water.gas_boiler_feed']", "forced 12.345 m³"),
        (".glance [data-point='plain.heat']", "forced ≈3429.2 kWh"),
    ] {
        page.text(place, |found| found == text);
    }
    assert_eq!(page.evaluate("document.querySelectorAll('td.total [data-point]').length"), 3);
    page.open(&format!("{}/#/meters/heat", web.url));
    page.text("[data-point='heat.on_time']", |found| found == "forced 8760 h");
    assert_eq!(page.errors(), Vec::<serde_json::Value>::new());
}

#[test]
fn a_corrected_scale_or_address_of_an_anonymous_meter_is_never_billed() {
    let mut plant = Recording::new(UTC, "2026-01-05T00:00:00Z");
    for (scale, address, first) in
        [(0.01, 1, 5000), (0.1, 1, 50_010), (0.1, 2, 90_000), (0.1, 2, 90_002)]
    {
        let point =
            format!("name = 'e', address = 0, type = 'u32', scale = {scale}, counter = {{}}");
        plant.site.write("map.toml", format!("point = [{{ {point} }}]"));
        let table = bus_table("modbus", "tty", "", "m", [address], "").replace("\"m2\"", "'m1'");
        let text = table.replace("ald1", plant.site.path("map.toml").to_str().unwrap());
        plant.replace_plant(&text);
        for reading in [first, first + 1] {
            plant.set("m1.e", &reading.to_string());
            plant.wait(15 * MINUTE);
        }
    }
    plant.stop();
    let rows = export(&plant.site, "--consumption --every all").into_iter();
    assert_eq!(Vec::from_iter(rows.map(|row| row[6].clone())), ["1", "1", "3"]);
}

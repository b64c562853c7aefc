//! `scanloop soak --report`: that the page says what has happened, and claims no more.

use std::fs;

use serde_json::{Value as Json, json};

use crate::{
    bench::bus_table,
    browser::{Browser, ENTER},
    logic::{RELAYS, moody},
    planted_bugs::with_bug,
    program::Site,
    soak::soak,
};

/// The limit is 1, then 25 from 1h, and 2 from 1h 10m. The relay is on for 20 minutes.
fn house() -> Site {
    let flats =
        bus_table("mbus", "tty", "period = '10s'", "flat", 1..=2, "label = '<i>Tom & \"Ann\"'");
    Site::with_plant(&format!(
        r#"timezone = "Europe/Zurich"
        scan.cycle = "1s"
        web = {{ listen = "127.0.0.1:0", title = "</title>Mill Street" }}
        {flats}{RELAYS}
        [[variable]]
        name = "limit"
        initial = 1
        unit = "kW"
        [soak]
        step = [
            {{ at = "10m", device = "flat1", action = "die", for = "30m" }},
            {{ at = "20m", set = "relays.relay1", value = true }},
            {{ at = "40m", set = "relays.relay1", value = false }},
            {{ at = "1h", set = "limit", value = 25 }},
            {{ at = "70m", set = "limit", value = 2 }},
        ]
        expect = [
            {{ point = "limit", never_above = 20, for = "5m" }},
            {{ point = "relays.relay1", max_changes = 2 }},
            {{ at = "9h", point = "limit", equals = 2 }},
        ]"#
    ))
}

pub(crate) fn report(site: &Site, flags: &str) -> (Json, String) {
    let outcome = soak(site, &format!("{flags} --report soak.html"));
    (outcome, fs::read_to_string(site.path("soak.html")).unwrap())
}

/// What a reader sees of it, with the entities left as they are.
pub(crate) fn text(html: &str) -> String {
    let html = html.split_once("</style>").map_or(html, |(_, body)| body);
    let pieces = html.split('<').map(|piece| piece.split_once('>').map_or("", |(_, text)| text));
    Vec::from_iter(pieces.flat_map(str::split_whitespace)).join(" ")
}

/// The text of the first row with `part` in the section with this id.
#[track_caller]
pub(crate) fn row(page: &str, section: &str, part: &str) -> String {
    let section =
        page.split("<section").find(|html| html.starts_with(&format!(" id=\"{section}\"")));
    let mut rows = section.unwrap().split("</tr>").map(text);
    rows.find(|row| row.contains(part)).unwrap_or_else(|| panic!("no {part} in {}", text(page)))
}

#[track_caller]
pub(crate) fn expect(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no `{part}` in: {text}"));
}

#[test]
fn it_tells_what_the_scenario_has_done_and_leaves_the_digest_alone() {
    let (site, flags) = (house(), "--virtual --for 2h --faults none");
    let (outcome, page) = report(&site, flags);
    assert_eq!(outcome["digest"], soak(&site, flags)["digest"]);
    expect(
        &text(&page),
        &[
            "Soak test of &lt;/title&gt;Mill Street Tested on ",
            "The devices were simulated.",
            "2 hours on a simulated clock, which ran fast and began on 1 January 2026 at 01:00 CET",
            "1 hour 5 minutes into the test, limit",
            "In the 30 minutes up to the failure, limit was between 1 kW and 25 kW.",
            "In the 30 minutes after it, it was between 2 kW and 25 kW.",
            "scanloop soak plant.toml --for 2h --seed 1 --faults none --virtual",
        ],
    );
    assert!(!text(&page).contains("cut short"));
    for (section, name, parts) in [
        ("claims", "No wrong value", &["Held"][..]),
        ("claims", "control logic", &["Not tested The plant has no control logic."]),
        ("claims", "kept its pace", &["Not tested On a simulated clock"]),
        ("claims", "own requirements", &["Failed See failure 1"]),
        ("expectations", "never stays above 20", &["Failed it is 25"]),
        ("expectations", "changes at most 2 times", &["Held"]),
        ("expectations", "is 2 at 9h", &["Not tested the test ended before"]),
        ("faults", "stopped answering", &["for a while 1 meter outage"]),
        ("availability", "flat1", &["&lt;i&gt;Tom &amp; &quot;Ann&quot;", "1 outage", "none"]),
        ("availability", "flat2", &["flat2 99.9", "% none none"]),
        ("relays", "relays.relay1", &["relay1 16.", "% 2 "]),
        ("inventory", "flat2", &["ald1", "mbus 2"]),
        ("inventory", "Driver", &["mbus", "Part of scanloop"]),
    ] {
        expect(&row(&page, section, name), parts);
    }
    // Half an hour of two, give or take the time to notice it and to recover.
    let flat = row(&page, "availability", "flat1");
    let available: f64 = flat.split(' ').find_map(|word| word.parse().ok()).unwrap();
    assert!((74.0..76.0).contains(&available), "{flat}");
    assert!(!["<script", "<i>", "src="].iter().any(|part| page.contains(part)));
    for target in page.split("href=\"").skip(1).map(|rest| rest.split('"').next().unwrap()) {
        assert!(
            page.contains(&format!("id=\"{}\"", target.strip_prefix('#').unwrap())),
            "{target}"
        );
    }
}

#[test]
fn a_driver_that_gives_a_meter_up_has_an_unexplained_outage_and_its_frames_in_the_appendix() {
    let death = "[[soak.step]]\nat = '1h'\ndevice = 'meter1'\naction = 'die'\nfor = '1h'";
    let site = Site::with_plant(&(with_bug("gives_up") + death));
    let (outcome, page) = report(&site, "--virtual --for 4h --faults none");
    // It is silent for the last two hours, of which it may take three minutes to recover.
    expect(&row(&page, "availability", "meter1"), &["1 outage 1 hour 56 minutes"]);
    expect(&row(&page, "inventory", "planted"), &["Debug build"]);
    let (main, appendix) = page.split_once("id=\"appendix\"").unwrap();
    expect(
        &text(main),
        &[
            "Soak test of plant.toml",
            "meter1.energy_total was between",
            "after it, it was not good",
        ],
    );
    let frame = outcome["failures"][0]["frames"][0].as_str().unwrap().rsplit(['<', '>']).next();
    assert!(appendix.contains(frame.unwrap()) && !main.contains(frame.unwrap()));
    expect(&text(appendix), &[outcome["reproduce"].as_str().unwrap()]);
}

#[test]
fn a_stop_of_the_controller_is_an_outage_that_the_test_has_caused() {
    let cut = "[[soak.step]]\nat = '10m'\ncontroller = 'power_cut'\nfor = '20m'";
    let site = Site::with_plant(&(bus_table("mbus", "tty", "", "flat", [1], "") + cut));
    let (_, page) = report(&site, "--virtual --for 1h --faults none");
    expect(&row(&page, "availability", "flat1"), &["flat1 66.", "1 outage 20 minutes", "none"]);
    expect(&row(&page, "faults", "power cut"), &["The controller lost power without warning 1"]);
}

#[test]
fn a_poll_that_transient_faults_have_spoilt_is_an_outage_that_the_test_has_caused() {
    let plant = "scan.cycle = '1s'\n".to_owned()
        + &bus_table("modbus", "tty", "retries = 0", "flat", [1], "");
    // Without retries, about one poll in ten is lost.
    let (_, page) = report(&Site::with_plant(&plant), "--virtual --for 30m --faults harsh");
    let flat = row(&page, "availability", "flat1");
    assert!(flat.contains(" outages ") && flat.ends_with(" none"), "{flat}");
}

#[test]
fn after_a_crash_no_claim_has_held() {
    let site = Site::with_plant(&moody("culprit", "null_at = 600", ""));
    let (_, page) = report(&site, "--virtual --for 1h");
    expect(&text(&page), &["The test was cut short. It broke off after 59 seconds of the 1 hour"]);
    expect(&row(&page, "claims", "control logic"), &["Failed"]);
    assert!(!page.contains("Held"));
}

#[test]
fn a_burn_in_says_that_nothing_was_simulated() {
    let site = Site::with_plant(&bus_table("mbus", "tty", "", "flat", [1], ""));
    let (_, page) = report(&site, "--live --for 1s");
    expect(&text(&page), &["The devices were not simulated", "Cycles by how late they began"]);
    expect(&row(&page, "claims", "No wrong value"), &["Not tested Only a simulated device"]);
}

#[test]
fn in_a_browser_every_table_and_chart_has_a_name_and_a_narrow_page_does_not_spill() {
    let Some(browser) = Browser::start() else { return };
    let site = house();
    report(&site, "--virtual --for 2h --faults none");
    browser.resize(360, 800);
    browser.open(&format!("file://{}", site.path("soak.html").display()));
    browser.expect("h1", "</title>Mill Street");
    let faults = browser.evaluate(
        "[...document.querySelectorAll(`table:not(:has(caption)), th:not([scope]), tbody tr:not(:has(th)),
            svg:not([aria-label], [aria-hidden], [aria-hidden] *, svg *)`)].map(found => found.outerHTML)",
    );
    assert_eq!(faults, json!([]));
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    browser.press("summary", ENTER);
    browser.expect("details table", "25 kW");
    assert_eq!(browser.errors(), Vec::<Json>::new());
}

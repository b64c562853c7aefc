//! What `export` prints of samples and summaries, and how.

use scanloop_model::subscriber::Consumer;
use scanloop_sdk::Sample;

use crate::{
    program::Site,
    recording::{HOUR, MINUTE, Recording, UTC, ZURICH, export},
};

const VOLTAGE: &str = "flat.voltage";

fn printed(plant: &Recording, arguments: &str) -> String {
    plant.site.run(&format!("export plant.toml {arguments}")).expect_status(0).stdout
}

#[test]
fn each_change_of_value_or_quality_is_a_row_in_the_order_of_time() {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00.120Z");
    for (voltage, current) in
        [("230", "0.3"), ("230", "0.30"), ("230 stale", "-0.1"), ("1 bad", "7 forced")]
    {
        plant.set(VOLTAGE, voltage);
        plant.wait(1);
        plant.set("flat.current", current);
        plant.wait(HOUR - 1);
    }
    let expected = "time,point,value,unit,quality
2026-01-05T08:00:00.120Z,flat.voltage,230,V,good
2026-01-05T08:00:01.120Z,flat.current,0.3,A,good
2026-01-05T10:00:00.120Z,flat.voltage,230,V,stale
2026-01-05T10:00:01.120Z,flat.current,-0.1,A,good
2026-01-05T11:00:00.120Z,flat.voltage,,V,bad
2026-01-05T11:00:01.120Z,flat.current,7,A,forced
";
    assert_eq!(printed(&plant, ""), expected);
    plant.wait(48 * HOUR);
    plant.stop();
    assert_eq!(printed(&plant, ""), expected, "the same once the log has been sorted");
    let rows = export(
        &plant.site,
        "--points *.volt* --from 2026-01-05T10:00:00.120 --to 2026-01-05T11:00:00.120",
    );
    assert_eq!(rows, [["2026-01-05T10:00:00.120Z", VOLTAGE, "230", "V", "stale"]]);
}

#[test]
fn a_mean_is_weighted_by_time_and_a_gap_stays_one() {
    let mut plant = Recording::new(UTC, "2026-01-05T08:00:00Z");
    for (value, minutes) in
        [("230", 10), ("233", 5), ("240", 3), ("999 forced", 12), ("1 stale", 15), ("220", 70)]
    {
        plant.set(VOLTAGE, value);
        plant.wait(minutes * MINUTE);
    }
    plant.set(VOLTAGE, "221");
    plant.wait(10);
    plant.cut_power_until("2026-01-05T10:05:00Z");
    plant.set(VOLTAGE, "210");
    plant.wait(5 * MINUTE);
    plant.stop();
    let rows = |arguments| -> Vec<_> {
        let brief =
            |row: &Vec<String>| [&row[0][11..16], &row[3], &row[4], &row[5], &row[7]].join(" ");
        export(&plant.site, arguments).iter().map(brief).collect()
    };
    assert_eq!(
        rows("--every 15m --to 2026-01-05T09:15"),
        [
            "08:00 230 231 233 1",
            "08:15 240 240 240 0.2",
            "08:45 220 220 220 1",
            "09:00 220 220 220 1"
        ]
    );
    // (230 × 10 + 233 × 5 + 240 × 3 + 220 × 15) ÷ 33
    // The power cut took the open quarter hour's summary, and left its samples.
    assert_eq!(rows("--every 15m --from 2026-01-05T09:45")[0], "09:45 220 220 220 0.6666");
    assert_eq!(rows("--every 1h")[0], "08:00 220 226.82 240 0.55");
    assert_eq!(
        rows("--every 1h --from 2026-01-05T08:12 --to 2026-01-05T08:17"),
        ["08:12 233 235.8 240 1"]
    );
    assert_eq!(
        rows("--every 10m --from 2026-01-05T09:40"),
        ["09:40 220 220 220 1", "09:50 220 220 220 0.5", "10:00 210 210 210 0.5"]
    );
}

#[test]
fn a_spreadsheet_gets_its_delimiter_decimals_zone_and_accents() {
    let mut plant = Recording::new(ZURICH, "2026-07-05T08:00:00Z");
    plant.read_each(5 * MINUTE, ["1.25", "1.5"]);
    let first = "time,point,value,unit,quality\n2026-07-05T10:00:00.000+02:00,flat.energy_total,1.25,kWh,good\n";
    assert!(printed(&plant, "").starts_with(first));
    assert!(printed(&plant, "--bom always").starts_with(&format!("\u{FEFF}{first}")));
    assert!(printed(&plant, "--labels").starts_with("\u{FEFF}time,"));
    assert!(printed(&plant, "--labels --bom never").starts_with("time,"));
    assert!(
        printed(&plant, "--decimal-comma --delimiter , --timezone Asia/Kolkata")
            .contains("13:30:00.000+05:30,flat.energy_total,\"1,25\",")
    );
    assert_eq!(
        printed(&plant, "--consumption --excel --decimal-comma --labels"),
        "\u{FEFF}start;end;point;meter_id;start_reading;end_reading;consumption;unit;estimated;label\r\n\
         2026-07-05 10:00:00;2026-07-05 10:05:00;flat.energy_total;\"=\"\"00000001\"\"\";1,25;1,5;0,25;kWh;false;Müller, 2nd floor\r\n"
    );
}

#[test]
fn names_units_and_texts_cannot_become_formulas() {
    let variable = "[[variable]]\nname = '-A1'\ninitial = ''\nunit = '@SUM(A1)'";
    let mut plant = Recording::new(&format!("{UTC}\n{variable}"), "2026-01-05T08:00:00Z");
    for text in ["=1+1", "\t+1", "a;=1", "\"Küche\"\n-1"] {
        plant.recorder.point(plant.id("-A1"), Sample::good(text, plant.now.wall), plant.now);
    }
    plant.stop();
    let rows = export(&plant.site, "");
    assert_eq!(rows[0][1..4], ["'-A1", "'=1+1", "'@SUM(A1)"]);
    assert_eq!([&rows[1][2], &rows[2][2], &rows[3][2]], [" '+1", "a;'=1", "\"Küche\" -1"]);
    assert!(printed(&plant, "").starts_with('\u{FEFF}'));
}

#[test]
fn a_reload_that_changes_ids_and_units_keeps_each_points_history_apart() {
    let with_limit =
        |unit| format!("{UTC}\nvariable = [{{ name = 'limit', initial = 1, unit = '{unit}' }}]");
    let mut plant = Recording::new(&with_limit("kW"), "2026-01-05T08:00:00Z");
    plant.set("limit", "12");
    plant.read_each(5 * MINUTE, [500]);
    plant.reload(&with_limit("W").replace("= [", "= [{ name = 'new', initial = 0 }, "));
    plant.set("limit", "12000");
    plant.read_each(5 * MINUTE, [501]);
    plant.reload(UTC);
    plant.read_each(MINUTE, [502]);
    let rows = export(&plant.site, "--points limit --every 1h");
    let cells: Vec<_> = rows.iter().map(|row| row[4..].join(" ")).collect();
    assert_eq!(cells, ["12 12 kW 0.0833", "12000 12000 W 0.0833"]);
    assert_eq!(plant.bill(""), ["08:00 08:10 00000001 500 502 2 false"]);
}

#[test]
fn a_wrong_call_says_what_to_try_and_prints_nothing() {
    let mut plant = Recording::new(ZURICH, "2026-01-05T08:00:00Z");
    plant.read_each(MINUTE, [1]);
    for (arguments, message) in [
        ("--from 01/02/2026", "--from `01/02/2026` is ambiguous"),
        ("--from 2026-01-05 --to 5.1.2026", "give the next as --to"),
        ("--points flat.voltge", "Did you mean `flat.voltage`?"),
        ("--points flat.voltage --consumption", "matches no recorded counter"),
        ("--consumption --every 1M", "for months, 1mo"),
        ("--every 3d", "1w, 1mo"),
        ("--timezone Europe/Zuerich", "`Europe/Zurich`"),
        ("--store nowhere", "not a folder"),
    ] {
        let finished = plant.site.run(&format!("export plant.toml {arguments}"));
        assert_eq!(finished.expect_status(2).expect_stderr(&[message]).stdout, "");
    }
    plant
        .site
        .run("export plant.toml --sim")
        .expect_status(1)
        .expect_stderr(&["not being simulated"]);
    plant.site.write("plant.toml", "timezone = 'Zurich'");
    plant
        .site
        .run("export plant.toml")
        .expect_status(2)
        .expect_stderr(&["plant.toml:1", "no time zone"]);
}

#[test]
fn a_plant_that_never_ran_and_cannot_be_loaded_exports_a_header_and_gets_no_store() {
    let site = Site::with_plant("[[logic]]\nplugin = 'gone.so'\nname = unfinished");
    let finished = site
        .run("export plant.toml --consumption")
        .expect_status(0)
        .expect_stderr(&["no history yet"]);
    assert_eq!(
        finished.stdout,
        "start,end,point,meter_id,start_reading,end_reading,consumption,unit,estimated\n"
    );
    assert!(!site.path("plant.state").exists());
}

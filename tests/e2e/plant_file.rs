//! What `check` says of good and bad plant files.

use std::path::Path;

use proptest::prelude::*;
use scanloop::plant_reader;
use scanloop_plugin::Plugins;

use crate::{bench::bus_table, program::Site};

const GOOD: &str = r#"[[bus]]
name = "risers"
driver = "mbus"
port = "tty1"
baud = 2400
[[bus.device]]
name = "flat1"
model = "ald1"
address = 5
period = "10s"
[[bus.device]]
name = "flat2"
address = 6
id = "00123456"
model = "ald1"
[[bus]]
name = "plantroom"
driver = "modbus"
port = "tty2"
device = [{ name = "flat3", model = "ald1", address = 1 }]
[[logic]]
name = "site"
plugin = "sum"
inputs = { values = "flat*.active_power" }
[[alarm]]
name = "overvoltage"
point = "*.voltage"
above = 253
"#;

/// A right text, a wrong one for it, the line that must be named, and what must be said.
const MISTAKES: [(&str, &str, usize, &str); 20] = [
    ("period", "perriod", 10, "Did you mean `period`?"),
    ("\"ald1\"", "\"adl1\"", 8, "Did you mean `ald1`?"),
    ("2400", "1234", 5, "300, 600, 1200, 2400, 4800, 9600"),
    ("address = 6", "address = 251", 13, "from 0 to 250"),
    ("\"tty2\"", "\"./tty1\"", 19, "see line 4"),
    ("*.voltage", "*.voltge", 27, "Did you mean `*.voltage`?"),
    ("flat*.active_power", "shop*.active_power", 24, "matches no point"),
    ("address = 1", "address = 0", 20, "from 1 to 247"),
    ("address = 6", "address = 5", 13, "see line 9"),
    ("\"flat2\"", "\"flat1\"", 12, "see line 7"),
    ("\"site\"", "\"flat3\"", 22, "see line 20"),
    ("\"flat2\"", "\"flat 2\"", 12, "letters, digits"),
    ("\"modbus\"", "\"modbs\"", 18, "Did you mean `modbus`?"),
    ("\"10s\"", "10", 10, "such as \"10s\""),
    ("00123456", "12x", 14, "eight digits"),
    ("\"tty2\"", "\"tcp://gateway\"", 19, "tcp://gateway:10001"),
    ("flat*.active_power", "flat1.*_power", 24, "kvar"),
    ("*.voltage", "*.online", 27, "`equals`"),
    ("above = 253", "", 25, "exactly one of"),
    ("\"risers\"", "“risers”", 2, "straight quotes"),
];

#[test]
fn each_mistake_gives_status_2_with_its_file_its_line_and_a_suggestion() {
    for (right, wrong, line, advice) in MISTAKES {
        let site = Site::with_plant(&GOOD.replacen(right, wrong, 1));
        for command in ["check", "run", "read"] {
            let output = site.run(&format!("{command} plant.toml")).expect_status(2);
            output.expect_stderr(&[&format!("error: plant.toml:{line}: "), advice]);
        }
    }
}

#[test]
fn all_mistakes_are_told_at_once() {
    let mistakes = &MISTAKES[..6];
    let plant = mistakes
        .iter()
        .fold(GOOD.to_owned(), |plant, (right, wrong, ..)| plant.replacen(right, wrong, 1));
    // A misspelt point could belong to the device whose model is not known.
    let advice: Vec<_> = mistakes[..5].iter().map(|(.., advice)| *advice).collect();
    Site::with_plant(&plant).run("check plant.toml").expect_status(2).expect_stderr(&advice);
}

#[test]
fn a_file_as_windows_saves_it_gives_the_same_result() {
    let clean = Site::with_plant(GOOD).run("check plant.toml --json").expect_status(0).stdout;
    let windows = format!(
        "\u{feff}{}",
        GOOD.replace('\n', "\r\n").replace("baud", "Baud").replace("ald1", "ALD1")
    );
    for bytes in
        [windows.clone().into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        let site = Site::default();
        site.write("plant.toml", bytes);
        assert_eq!(site.run("check plant.toml --json").expect_status(0).stdout, clean);
    }
}

#[test]
fn check_works_out_the_load_and_warns_of_crowding() {
    let risers = bus_table("mbus", "tty1", "", "a", 1..=30, "");
    let site = Site::with_plant(
        &(risers + &bus_table("modbus", "tty2", "", "b", 1..=129, "period = \"4s\"")),
    );
    let warnings = ["bus mbus is overloaded", "more than 128", "only every 5s"];
    let output = site.run("check plant.toml --json").expect_status(0).expect_stderr(&warnings);
    // 5 + 62 bytes and a gap of one, at 11 bits and 2400 Bd, and 60 ms: 372 ms, 30 times in 10 s.
    assert_eq!(output.json()[0]["load"], 1.115);
    assert!(!output.stderr.contains("modbus is overloaded"));
}

#[test]
fn a_file_of_a_later_format_is_refused() {
    Site::with_plant(&format!("format = 1\n{GOOD}")).run("check plant.toml").expect_status(0);
    Site::with_plant(&format!("format = 2\n{GOOD}"))
        .run("check plant.toml")
        .expect_status(2)
        .expect_stderr(&["Upgrade"]);
}

#[test]
fn every_plant_in_the_manual_passes_the_check() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    for page in ["README.md", "docs/guides/first-meter.md", "docs/reference/plant-file.md"] {
        let text = std::fs::read_to_string(root.join(page)).unwrap();
        let plant = text.split("```toml").nth(1).unwrap().split("```").next().unwrap();
        assert_eq!(
            Site::with_plant(plant).run("check plant.toml").expect_status(0).stderr,
            "",
            "{page}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, ..scanloop_test_support::seeded() })]

    #[test]
    fn any_value_for_any_key_gives_a_plant_or_a_mistake_with_its_line(
        line: prop::sample::Index,
        value in r#"-?[0-9]{1,20}|"\PC{0,12}"|"[0-9.]{1,22}[smhd]"|nan|1e300|true|\[\]|\{\}|\PC{0,8}"#,
    ) {
        let mut lines: Vec<_> = GOOD.lines().map(String::from).collect();
        let line = line.get_mut(&mut lines);
        *line = format!("{}= {value}", line.split('=').next().unwrap());
        if let Err(failure) = plant_reader(Plugins::new(&[])).parse(&lines.join("\n"), Some("plant.toml"), Path::new("")) {
            prop_assert!(failure.exit_status() == 2 && failure.to_string().contains("plant.toml:"), "{}", failure);
        }
    }
}

//! `balance` and `demand_limiter` in a plant. Their own crates test their rules.

use crate::{bench::bus_table, program::Site};

fn site(plugin: &str, keys: &str) -> Site {
    let meters = bus_table("modbus", "tty", "", "flat", [1, 2], "");
    Site::with_plant(&format!("{meters}\n[[logic]]\nname = \"it\"\nplugin = \"{plugin}\"\n{keys}"))
}

fn balance(subs: &str) -> Site {
    site("balance", &format!("inputs = {{ main = \"flat1.active_power\", subs = \"{subs}\" }}"))
}

#[test]
fn a_balance_has_one_unit_and_never_takes_the_main_meter_from_itself() {
    let json = "run plant.toml --sim --json";
    let good = balance("flat2.active_power").start(json).wait_for_point("it.unmetered", "good");
    assert_eq!(good["unit"], "kW");
    let mixed = balance("flat2.energy_total").run("check plant.toml");
    mixed.expect_status(2).expect_stderr(&["`subs` is in \"kW\"", "\"kWh\""]);
    balance("flat*.active_power").start(json).wait_for("the refusal", |line| {
        line["reason"].as_str().is_some_and(|reason| reason.contains("matches the main meter"))
    });
}

#[test]
fn the_limiter_takes_its_limit_from_a_variable_and_sheds() {
    let keys = "inputs = { power = \"flat1.active_power\", limit = \"limit\" }\n\
                params = { loads = 2, rating = \"2 kW\", settle = \"0s\" }\n\
                [[variable]]\nname = \"limit\"\ninitial = 0.01\nunit = \"kW\"";
    let site = site("demand_limiter", keys);
    let mut run = site.start("run plant.toml --sim --json");
    run.wait_for("a shed load", |line| line["point"] == "it.load2" && line["value"] == false);
}

#[test]
fn check_points_at_a_wrong_param() {
    let cases = [
        ("laods = 2", "Is `laods` misspelt?"),
        ("loads = 2, min_of = \"1m\"", "Did you mean `min_off`?"),
        ("loads = 2, min_on = 5", "`min_on` is wrong: `5` is not a duration"),
        ("loads = 2, rating2 = \"900 W\"", "must be a number in kW"),
    ];
    for (params, advice) in cases {
        let keys = format!(
            "inputs = {{ power = \"flat1.active_power\" }}\nparams = {{ limit = 9, rating = 2, {params} }}"
        );
        let checked = site("demand_limiter", &keys).run("check plant.toml");
        checked.expect_status(2).expect_stderr(&["plant.toml:", advice]);
    }
}

//! Masters that we didn't write read `scanloop sim`, and see what our drivers see.

use std::process::Command;

use scanloop_test_support::outside;

use crate::program::{Site, Started};

/// With its port.
fn simulator(site: &Site, flags: &str) -> (Started, String) {
    let mut sim = site.start(&format!("sim --json --address 1-5,9 {flags}"));
    let port = sim.wait_for("its port", |_| true)["port"].as_str().unwrap().to_owned();
    (sim, port)
}

fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into()
}

/// The total in steps of 0.01 kWh, as our driver reads it.
fn our_total(site: &Site, driver: &str, port: &str) -> f64 {
    let output =
        site.run(&format!("read --json --timeout 5s --driver {driver} --port {port} --address 9"));
    (output.point("meter.energy_total")["value"].as_f64().unwrap() * 100.0).round()
}

#[test]
fn mbpoll_reads_the_modbus_meters_and_gets_the_sheets_exceptions() {
    let Some(mbpoll) = outside::program("mbpoll") else { return };
    for endpoint in ["--link tty", "--listen 127.0.0.1:0"] {
        let site = Site::default();
        let (_sim, port) = simulator(&site, &format!("--driver modbus {endpoint}"));
        let target = match port.strip_prefix("tcp://127.0.0.1:") {
            Some(number) => format!("-m tcp -p {number} 127.0.0.1"),
            None => format!("-m rtu -b 19200 -P none {}", site.path("tty").display()),
        };
        let poll = |flags| {
            printed(
                Command::new(&mbpoll).args(format!("-1 -o 10 -a 9 {flags} {target}").split(' ')),
            )
        };
        let register = |text: &str, number: u32| -> f64 {
            let line = text
                .lines()
                .find_map(|line| line.strip_prefix(&format!("[{number}]:")))
                .expect(text);
            line.split_whitespace().next().unwrap().parse().unwrap()
        };
        let identity = poll("-r 1 -c 20");
        assert_eq!(
            [2, 7, 8].map(|number| register(&identity, number)),
            [40.0, 16_716.0, 17_457.0],
            "40, AL, D1"
        );
        let before = our_total(&site, "modbus", &port);
        let values = poll("-r 25 -c 16");
        let total = 65_536.0 * register(&values, 28) + register(&values, 29);
        assert!((before..=our_total(&site, "modbus", &port)).contains(&total) && total > 0.0);
        assert!((207.0..=253.0).contains(&register(&values, 36)));
        assert!(poll("-r 1 -c 21").contains("Illegal data address"));
        assert!(poll("-t 3 -r 1").contains("Illegal function"));
    }
}

#[test]
fn pymeterbus_reads_the_m_bus_meters_by_address_and_by_id() {
    let Some(python) = outside::python_with("meterbus") else { return };
    for endpoint in ["--link tty", "--listen 127.0.0.1:0"] {
        let site = Site::default();
        let (_sim, port) = simulator(&site, &format!("--driver mbus {endpoint}"));
        let before = our_total(&site, "mbus", &port);
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/e2e/read_with_pymeterbus.py");
        let text = printed(
            Command::new(&python)
                .arg(script)
                .arg(port.replace("tcp:", "socket:"))
                .current_dir(site.path(".")),
        );
        let after = our_total(&site, "mbus", &port);
        assert_eq!(text.lines().count(), 2, "{text}");
        for line in text.lines() {
            let (maker, values): (String, [f64; 6]) = serde_json::from_str(line).expect(&text);
            let [watt_hours, _, volts, amperes, watts, vars] = values;
            assert!(maker == "SBC" && (before..=after).contains(&(watt_hours / 10.0)), "{line}");
            assert!(
                (207.0..=253.0).contains(&volts)
                    && (volts * amperes - watts.hypot(vars)).abs() < 25.0,
                "{line}"
            );
        }
    }
}

//! Simulated meters on real pseudo-terminals and sockets, and plant files for them.

use scanloop_sim::{Bus, Protocol, Values, serve::Server};

use crate::program::{Finished, Site};

/// The examples of the Modbus data sheet, but for a reactive power that is negative.
pub(crate) const SHEET: Values = Values {
    total: 912_351,
    partial: 7,
    voltage: 230,
    current: 314,
    active_power: 1545,
    reactive_power: -3,
    cos_phi: 67,
};

/// Meters that show [`SHEET`].
pub(crate) fn meters(
    protocol: Protocol,
    baud: u32,
    addresses: impl IntoIterator<Item = u8>,
) -> Bus {
    let bus = Bus::with_meters(protocol, baud, addresses, 1);
    bus.meters().iter_mut().for_each(|meter| meter.fixed = Some(SHEET));
    bus
}

pub(crate) fn on_terminal(site: &Site, link: &str, bus: &Bus) -> Server {
    Server::on_terminal(bus.clone(), &site.path(link)).unwrap()
}

/// With its port.
pub(crate) fn on_tcp(bus: &Bus) -> (Server, String) {
    let (server, address) = Server::on_tcp(bus.clone(), "127.0.0.1:0").unwrap();
    (server, format!("tcp://{address}"))
}

/// A `[[bus]]` named after its driver, with an ALD1 `PREFIX1`, `PREFIX2` … at each address.
pub(crate) fn bus_table(
    driver: &str,
    port: &str,
    keys: &str,
    prefix: &str,
    addresses: impl IntoIterator<Item = u8>,
    device_keys: &str,
) -> String {
    let device = |address| {
        format!(
            "[[bus.device]]\nname = \"{prefix}{address}\"\nmodel = \"ald1\"\naddress = {address}\n{device_keys}\n"
        )
    };
    let devices: String = addresses.into_iter().map(device).collect();
    format!(
        "[[bus]]\nname = \"{driver}\"\ndriver = \"{driver}\"\nport = \"{port}\"\n{keys}\n{devices}"
    )
}

/// Checks the printed digits, and not a float that is parsed from them.
#[track_caller]
pub(crate) fn expect_good(output: &Finished, device: &str, points: &[(&str, &str, &str)]) {
    for (name, value, unit) in points {
        let line = format!(
            r#""point":"{device}.{name}","value":{value},"unit":"{unit}","quality":"good"}}"#
        );
        assert!(
            output.stdout.contains(&line),
            "{line} is not in:\n{}{}",
            output.stdout,
            output.stderr
        );
    }
}

pub(crate) const SHEET_POINTS: [(&str, &str, &str); 8] = [
    ("energy_total", "9123.51", "kWh"),
    ("energy_partial", "0.07", "kWh"),
    ("voltage", "230", "V"),
    ("current", "31.4", "A"),
    ("active_power", "15.45", "kW"),
    ("reactive_power", "-0.03", "kvar"),
    ("online", "true", ""),
    ("fault", "false", ""),
];

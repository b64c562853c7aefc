//! `scanloop sim`

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use scanloop_base::{
    failure::{Failure, Result},
    input::parse_duration,
};
use scanloop_config::check_baud;
use scanloop_plugin::Plugins;
use scanloop_sdk::driver::BusConfig;
use scanloop_sim::{Bus, Fault, Faults, Model, Protocol, serve::Server};
use scanloop_soak::simulate;
use serde_json::json;

use super::{
    output::{print_json, print_line},
    stop::Stop,
    target::parse_addresses,
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("endpoint").required(true))]
#[command(after_help = "Example:\n  scanloop sim --driver mbus --address 1-5,9 --link /tmp/mbus")]
pub(super) struct SimArgs {
    /// The bus that the meters are on
    #[arg(long, value_name = "NAME", value_parser = ["mbus", "modbus"])]
    driver: String,
    /// The meters' addresses, such as 1-5,9
    #[arg(long, value_name = "LIST")]
    address: String,
    /// Serve on a pseudo-terminal, linked at this path
    #[arg(long, value_name = "PATH", group = "endpoint")]
    link: Option<PathBuf>,
    /// Serve on TCP, such as 127.0.0.1:1502. Port 0 takes a free one
    #[arg(long, value_name = "ADDR", group = "endpoint")]
    listen: Option<String>,
    /// The rate [default: 2400 on M-Bus, 19200 on Modbus]
    #[arg(long, value_name = "N")]
    baud: Option<u32>,
    /// Modbus on TCP: tcp (the default), or rtu for a transparent gateway
    #[arg(long, value_parser = ["tcp", "rtu"], conflicts_with = "link")]
    framing: Option<String>,
    /// The meters' model. On M-Bus, generic is a heat meter, and logger sends 16 telegrams
    #[arg(long, default_value = "ald1", value_parser = ["ald1", "ald1b5", "ale3", "generic", "heat", "water", "logger"])]
    model: String,
    /// Faults to inject, such as echo,cut,late
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    faults: Vec<Fault>,
    /// The share of the requests that each fault strikes
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u8).range(..=100))]
    fault_percent: u8,
    /// Chooses the meters' loads and the faults
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Stop after this long, such as 30s
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Print the port as a JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: SimArgs) -> Result<()> {
    let stop = Stop::on_signals()?;
    let info = Plugins::new(&[]).driver(&args.driver, Path::new("")).map_err(Failure::Input)?.info;
    let baud = check_baud(args.baud.or(info.bauds.first().copied()).unwrap_or_default(), &info)
        .map_err(Failure::Input)?;
    let mut config = BusConfig::new("sim", baud);
    config.network = args.listen.is_some();
    config.settings.extend(args.framing.map(|framing| ("framing".into(), framing.into())));
    let protocol = simulate::protocol(&args.driver, &config);
    let allowed = if protocol == Protocol::ModbusTcp {
        info.addresses_on(&config)
    } else {
        info.addresses.clone()
    };
    let addresses = parse_addresses(&args.address, &allowed)?;
    let bus =
        Bus::with_meters(protocol, baud, addresses.iter().map(|address| *address as u8), args.seed);
    let model = Model::named(&args.model, protocol).ok_or_else(|| {
        Failure::Input(format!("there is no simulated {} on this bus", args.model))
    })?;
    bus.meters().iter_mut().for_each(|meter| meter.model = model);
    *bus.faults() = Faults::new(&args.faults, f64::from(args.fault_percent) / 100.0, args.seed);

    let (_server, port) = match &args.link {
        Some(link) => {
            let server = Server::on_terminal(bus, link);
            let failed = |error| {
                Failure::Plant(format!(
                    "can't make the link {}: {error}. Choose another path",
                    link.display()
                ))
            };
            (server.map_err(failed)?, link.display().to_string())
        }
        None => {
            let address = args.listen.unwrap_or_default();
            let (server, address) = Server::on_tcp(bus, &address).map_err(|error| {
                let message = format!(
                    "can't listen on {address}: {error}. Try 127.0.0.1:1502, or another port"
                );
                if error.kind() == std::io::ErrorKind::InvalidInput {
                    Failure::Input(message)
                } else {
                    Failure::Plant(message)
                }
            })?;
            (server, format!("tcp://{address}"))
        }
    };
    if args.json {
        print_json(
            &json!({"driver": args.driver, "port": port, "baud": baud, "addresses": addresses}),
        )?;
    } else {
        let name = if protocol == Protocol::MBus { "M-Bus" } else { "Modbus" };
        print_line(format_args!(
            "Simulated {name} meters, {} in all, at address {} on {port} at {baud} Bd. Ctrl-C stops.",
            addresses.len(),
            args.address
        ))?;
    }
    stop.wait(args.duration);
    Ok(())
}

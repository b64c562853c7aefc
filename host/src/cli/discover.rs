//! `scanloop discover`

use std::path::PathBuf;

use scanloop_base::failure::{Failure, Result};
use scanloop_config::Editor;
use scanloop_sdk::{
    ErrorKind,
    driver::{Found, Line, Progress, Search},
};

use super::{
    output::{print_json, print_line, printable},
    progress::Bar,
    stop::Stop,
    target::{LineFlags, open_driver, parse_addresses},
};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  scanloop discover --driver mbus --port /dev/ttyUSB0 --secondary -o plant.toml"
)]
pub(super) struct DiscoverArgs {
    /// Search by id, which also finds M-Bus meters that share an address
    #[arg(long, conflicts_with = "address")]
    secondary: bool,
    /// Try only these addresses, such as 1-20,33
    #[arg(long, value_name = "LIST")]
    address: Option<String>,
    /// Ask a silent address three times, and go on to the other rates after meters were found
    #[arg(long)]
    thorough: bool,
    /// Create this plant file, or add the new meters to it
    #[arg(short, long, value_name = "PLANT")]
    output: Option<PathBuf>,
    /// Print one JSON object for each meter
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    line: LineFlags,
}

struct Finds {
    bar: Bar,
    json: bool,
    all: Vec<Found>,
}

impl Progress for Finds {
    fn advance(&mut self, fraction: f64, doing: &str) {
        self.bar.advance(fraction, doing);
    }

    fn found(&mut self, device: &Found) {
        // A meter that detects the rate answers at every one.
        if self.all.iter().any(|seen| {
            (seen.address, &seen.id, &seen.note) == (device.address, &device.id, &device.note)
        }) {
            return;
        }
        self.all.push(device.clone());
        // A closed output doesn't end the search: the plant file may still be wanted.
        let _ = self.bar.0.suspend(|| {
            if self.json {
                print_json(&json(device))
            } else {
                print_line(printable(describe(device).trim_end()))
            }
        });
    }

    fn warn(&mut self, message: &str) {
        self.bar.warn(message);
    }
}

fn json(device: &Found) -> serde_json::Value {
    let mut object = serde_json::json!(device);
    object
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|_, value| !value.is_null() && *value != false));
    object
}

fn describe(
    Found { address, id, manufacturer, medium, model, baud, collision, note, .. }: &Found,
) -> String {
    let [id, maker, model] = [id, manufacturer, model].map(|text| text.as_deref().unwrap_or("-"));
    let medium = medium.map_or("-", |medium| medium.as_str());
    let what = if *collision {
        "collision".into()
    } else {
        format!("id {id:8}  {maker:3}  {model:7}  {medium:11}")
    };
    format!(
        "address {:>3}  {what}  {baud} Bd  {}",
        address.map_or("-".into(), |number| number.to_string()),
        note.as_deref().unwrap_or_default()
    )
}

pub(super) fn run(args: DiscoverArgs) -> Result<()> {
    let stop = Stop::on_signals()?;
    let bus = &args.line.plant(None)?.buses[0];
    let info = &bus.driver.info;
    if args.secondary && !info.addresses_by_id {
        return Err(Failure::Input("this driver can't search by id. Leave out --secondary".into()));
    }
    let mut search = Search::default();
    (search.secondary, search.tries) = (args.secondary, if args.thorough { 3 } else { 1 });
    search.addresses = match &args.address {
        Some(list) => parse_addresses(list, &info.addresses_on(&bus.config))?.into_iter().collect(),
        None => info.addresses.clone().collect(),
    };
    // Opened first, so that a mistake in the file doesn't waste a search.
    let editor = args
        .output
        .as_ref()
        .map(|path| Editor::open(path, args.line.dirs.plant_reader()))
        .transpose()?;
    let bauds = if args.line.bus.baud.is_some() || bus.config.network {
        vec![bus.config.baud]
    } else {
        info.bauds.clone()
    };

    let (mut driver, mut line) = (open_driver(bus, &stop)?, args.line.taps.line(bus, &stop)?);
    let mut finds =
        Finds { bar: Bar::new(!args.line.taps.trace), json: args.json, all: Vec::new() };
    let mut outcome = Ok(());
    for baud in bauds {
        finds.bar.0.reset();
        finds.bar.0.set_prefix(format!("{baud} Bd"));
        match line.set_baud(baud).and_then(|()| driver.discover(&mut line, &search, &mut finds)) {
            Err(_) if line.is_stopped() => break,
            Err(error) if error.kind() == ErrorKind::BadFrame => {
                outcome = outcome.and(Err(Failure::Plant(format!("at {baud} Bd {error}"))))
            }
            Err(error) => {
                outcome = Err(error.into());
                break;
            }
            Ok(()) if finds.all.is_empty() || args.thorough => {}
            Ok(()) => {
                outcome = Ok(());
                break;
            }
        }
    }
    let Finds { all, bar, .. } = finds;
    drop(bar);
    if let Some(editor) = editor.filter(|_| !all.is_empty()) {
        editor.add_meters(bus, args.line.bus.keys(), &all)?;
    }
    outcome?;
    let advice = "no meter answered. Check the wiring and the power, or try --thorough, or --timeout 2s for slow meters";
    if all.is_empty() { Err(Failure::Plant(advice.into())) } else { Ok(()) }
}

//! `scanloop device`

use scanloop_base::{
    failure::{Failure, Result},
    input::suggest,
};
use scanloop_model::plant::BusSettings;
use scanloop_sdk::{
    ErrorKind, Value,
    driver::{Command, Document},
};

use super::{
    document::print_document,
    progress::Bar,
    stop::Stop,
    target::{DeviceFlags, LineFlags, TapFlags, open_driver},
};

const HELP: &str = "\
Commands of the bundled drivers:
  info              Show the meter's type, serial number, versions and status
  set-address       Give it the address --to N, unless that is taken
  set-baud          Move it to the rate --to N
  reset-partial     Set its partial counter to 0
  reset-access      Set its access number to 0 (M-Bus)
  assign-addresses  Give free addresses to all meters that share one (M-Bus)

Example:
  scanloop device set-address --driver mbus --port /dev/ttyUSB0 --id 00123456 --to 5";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(super) struct DeviceArgs {
    /// What to do: see below
    command: String,
    /// The new address or rate
    #[arg(long, value_name = "N")]
    to: Option<u32>,
    /// Which partial counter to reset [default: 1]
    #[arg(long, value_name = "N")]
    tariff: Option<u32>,
    /// Reset every device on a Modbus line
    #[arg(long)]
    broadcast: bool,
    /// Confirm a broadcast
    #[arg(long)]
    yes: bool,
    /// Print the result as a JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    line: LineFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

impl DeviceArgs {
    fn command(&self, bus: &BusSettings) -> Result<Command, String> {
        let (name, driver) = (&self.command, &bus.driver.info);
        let info = driver.commands.iter().find(|known| known.name == *name);
        let info = info.ok_or_else(|| {
            format!(
                "this driver has no command `{name}`.{}",
                suggest(name, driver.commands.iter().map(|known| known.name.as_str()))
            )
        })?;
        let flag = |is_set: bool| is_set.then_some(Value::from(true));
        let given = [
            ("to", self.to.map(Value::from)),
            ("tariff", self.tariff.map(Value::from)),
            ("broadcast", flag(self.broadcast)),
            ("yes", flag(self.yes)),
        ];
        let mut command = Command::default();
        command.name.clone_from(name);
        command
            .arguments
            .extend(given.into_iter().filter_map(|(key, value)| Some((key.into(), value?))));
        if let Some(key) = command
            .arguments
            .keys()
            .find(|key| !info.arguments.iter().any(|argument| argument.name == **key))
        {
            return Err(format!("this driver's `{name}` takes no --{key}"));
        }
        if let Some(missing) = info
            .arguments
            .iter()
            .find(|argument| argument.required && !command.arguments.contains_key(&argument.name))
        {
            return Err(format!("`{name}` needs --{}", missing.name));
        }
        command.device = self.device.config(bus)?;
        Ok(command)
    }
}

pub(super) fn run(args: DeviceArgs) -> Result<()> {
    let bus = &args.line.plant(None)?.buses[0];
    let command = args.command(bus).map_err(Failure::Input)?;
    print_document(&execute(&command, bus, &args.line.taps)?, args.json)
}

/// Has the bus's driver run one of its commands.
pub(super) fn execute(command: &Command, bus: &BusSettings, taps: &TapFlags) -> Result<Document> {
    let stop = Stop::on_signals()?;
    let mut line = taps.line(bus, &stop)?;
    let result = open_driver(bus, &stop)?.command(&mut line, command, &mut Bar::new(!taps.trace));
    result.map_err(|error| match error.kind() {
        ErrorKind::NoReply if error.message().is_empty() => {
            Failure::Plant(format!("no reply on {} at {} Bd. Check wiring, address and baud rate, or run `scanloop discover`", bus.port, bus.config.baud))
        }
        _ => error.into(),
    })
}

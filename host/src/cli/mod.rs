//! The command line: one module for each command.

pub mod output;
mod plugins;
pub mod signals;

use std::{io::Write, process::ExitCode};

use clap::{ArgAction, Parser, Subcommand};

use crate::failure::{Failure, Result};

/// A soft PLC for building meters.
#[derive(Parser)]
#[command(name = "scanloop", version, after_help = "Example:\n  scanloop demo")]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more; twice for still more. RUST_LOG overrides this
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 900)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// List the plugins, with those that can't be loaded and why
    Plugins(plugins::Args),
    #[command(hide = true)]
    ProbePlugin,
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Plugins(args) => plugins::run(args),
            Self::ProbePlugin => {
                output::print_line("").and(output::print_json(&crate::plugin::probe::answer()))
            }
        }
    }
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let level = ["info", "debug", "trace"][usize::from(cli.verbose.min(2))];
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or(level))
        .format_target(false)
        .init();
    match cli.command.run() {
        Ok(()) | Err(Failure::OutputClosed) => ExitCode::SUCCESS,
        Err(failure) => {
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            ExitCode::from(failure.exit_status())
        }
    }
}

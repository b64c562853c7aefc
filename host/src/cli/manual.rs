//! The manual pages and shell completions for a package, from the commands' own help.

use std::{fs, io, path::Path};

use clap::Command;
use clap_complete::Shell;
use scanloop_base::failure::{Failure, Result};

const MORE_SECTIONS: &str = include_str!("manual.roff");

/// Fills `dir` as `/usr/share` is laid out.
pub(super) fn write(program: &Command, dir: &Path) -> Result<()> {
    let mut program = without_hidden_commands(program);
    write_pages(&program, &dir.join("man/man1"))
        .and_then(|()| write_completions(&mut program, dir))
        .map_err(|error| Failure::Plant(format!("can't write to {}: {error}", dir.display())))
}

/// A copy without the hidden commands, which the completions would otherwise offer.
fn without_hidden_commands(program: &Command) -> Command {
    Command::new("scanloop")
        .about(program.get_about().cloned().unwrap_or_default())
        .version(env!("CARGO_PKG_VERSION"))
        .args(program.get_arguments())
        .subcommands(program.get_subcommands().filter(|command| !command.is_hide_set()))
}

fn write_pages(program: &Command, dir: &Path) -> io::Result<()> {
    fs::create_dir_all(dir)?;
    clap_mangen::generate_to(program.clone(), dir)?;
    let main_page = dir.join("scanloop.1");
    fs::write(&main_page, fs::read_to_string(&main_page)? + MORE_SECTIONS)
}

fn write_completions(program: &mut Command, dir: &Path) -> io::Result<()> {
    for (shell, folder) in [
        (Shell::Bash, "bash-completion/completions"),
        (Shell::Zsh, "zsh/vendor-completions"),
        (Shell::Fish, "fish/vendor_completions.d"),
    ] {
        fs::create_dir_all(dir.join(folder))?;
        clap_complete::generate_to(shell, program, "scanloop", dir.join(folder))?;
    }
    Ok(())
}

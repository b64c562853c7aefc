//! The table that `run` draws on a terminal.

use std::{
    fs::File,
    io::Read,
    process::{Child, Stdio},
};

use rustix::termios::{Winsize, tcsetwinsize};
use serialport::{SerialPort, TTYPort};

use crate::program::{Site, wait_until};

/// The program on a pseudo-terminal. It is killed when this is dropped.
pub(crate) struct Terminal {
    program: Child,
    master: TTYPort,
    unread: Vec<u8>,
}

impl Terminal {
    pub(crate) fn start(site: &Site, arguments: &str, columns: u16) -> Self {
        let (master, slave) = TTYPort::pair().unwrap();
        let output = File::options().write(true).open(slave.name().unwrap()).unwrap();
        tcsetwinsize(&output, Winsize { ws_row: 40, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 })
            .unwrap();
        let program = site.command(arguments).stdout(output).stderr(Stdio::null()).spawn().unwrap();
        Self { program, master, unread: Vec::new() }
    }

    /// The lines of the next whole screen that has each of `parts`.
    #[track_caller]
    pub(crate) fn wait_for(&mut self, parts: &[&str]) -> Vec<String> {
        const CLEAR_BELOW: &[u8] = b"\x1b[J";
        wait_until(&format!("a screen with {parts:?}"), || {
            let mut piece = [0; 4096];
            self.unread
                .extend(self.master.read(&mut piece).map_or(&[][..], |count| &piece[..count]));
            let end = self.unread.windows(3).position(|bytes| bytes == CLEAR_BELOW)?;
            let screen =
                String::from_utf8(self.unread.drain(..end + 3).take(end).collect()).unwrap();
            let lines = screen.split("\x1b[2K").skip(1).map(|line| line.trim_end().to_owned());
            parts.iter().all(|part| screen.contains(part)).then(|| lines.collect())
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.program.kill();
        let _ = self.program.wait();
    }
}

#[test]
fn the_demo_shows_values_alarms_timing_and_its_link() {
    let site = Site::default();
    let parts =
        ["flat1   good", "site      good  ", "is active on site.total", "lateness p50", "/#token="];
    Terminal::start(&site, "demo", 80).wait_for(&parts);
}

#[test]
fn a_narrow_terminal_loses_whole_columns_and_never_a_digit() {
    let flats = include_str!("../../examples/flats.toml").replace("127.0.0.1:8080", "127.0.0.1:0");
    for columns in [80, 47] {
        let site = Site::with_plant(&flats);
        let mut terminal = Terminal::start(&site, "run plant.toml --sim", columns);
        terminal.wait_for(&["heating  good"]);
        for point in ["flat1.energy_total", "flat1.energy_partial", "flat1.current", "site.total"] {
            site.run(&format!("force plant.toml {point} 98765.4300001")).expect_status(0);
        }
        let screen = terminal.wait_for(&["total 98765.4300001 kW", "more columns"]);
        assert!(screen.iter().all(|line| line.chars().count() <= columns.into()), "{screen:#?}");
        let words = screen.iter().flat_map(|line| line.split([' ', ':']));
        let forced = Vec::from_iter(words.filter(|word| word.starts_with("9876")));
        assert!(
            forced.len() > 1 && forced.iter().all(|word| *word == "98765.4300001"),
            "{screen:#?}"
        );
    }
}

//! A progress bar on standard error, where that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use scanloop_sdk::driver::{Found, Progress};

use super::output::printable;

const STEPS: f64 = 10_000.0;

pub(super) struct Bar(pub ProgressBar);

impl Bar {
    pub(super) fn new(is_shown: bool) -> Self {
        let bar = if is_shown { ProgressBar::new(STEPS as u64) } else { ProgressBar::hidden() };
        let style = ProgressStyle::with_template("{prefix} {bar:30} {eta} left  {msg}")
            .unwrap_or(ProgressStyle::default_bar());
        Self(bar.with_style(style).with_finish(ProgressFinish::AndClear))
    }
}

impl Progress for Bar {
    fn advance(&mut self, fraction: f64, doing: &str) {
        self.0.set_position((fraction * STEPS) as u64);
        self.0.set_message(printable(doing));
    }

    fn found(&mut self, _: &Found) {}

    fn warn(&mut self, message: &str) {
        self.0.suspend(|| log::warn!("{}", printable(message)));
    }
}

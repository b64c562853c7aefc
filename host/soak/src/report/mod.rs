//! A soak test's outcome as one self-contained HTML page, written for the plant's owner. What only an
//! engineer needs is in its appendix.

/// Lists a sample of each variant with its words. It doesn't compile if a variant is left out.
macro_rules! every_variant {
    ($kind:ident: $($variant:ident $fields:tt => $words:expr,)*) => {{
        const _: fn($kind) = |any| match any { $($kind::$variant { .. } => {})* };
        [$(($kind::$variant $fields, $words)),*]
    }};
}

mod appendix;
mod chart;
mod claims;
mod failures;
mod faults;
mod inventory;
mod markup;
mod summary;
mod timelines;

use std::path::Path;

use maud::{DOCTYPE, PreEscaped, html};
use scanloop_model::plant::Plant;
use scanloop_sdk::Timestamp;

use super::{Mode, Options, Outcome};

/// All that a report is made from.
pub struct Report<'a> {
    /// The plant that was tested.
    pub plant: &'a Plant,
    /// Its file.
    pub file: &'a Path,
    /// Its name for people. Without one, the file's name is shown.
    pub title: Option<String>,
    /// When the test was started, by the real clock.
    pub began: Timestamp,
    /// How it was run.
    pub options: &'a Options,
    /// What it has found.
    pub outcome: &'a Outcome,
    /// The command that repeats the whole test.
    pub command: String,
    /// The command that repeats it as far as its first failure.
    pub command_for_failure: String,
}

/// How the test was run, in words for the terminal.
pub fn conditions(options: &Options) -> String {
    let time = match options.mode {
        Mode::Live { .. } => return "on the real ports, with no injected faults".into(),
        Mode::Virtual { .. } => "virtual",
        Mode::RealTime => "real",
    };
    format!(
        "in {time} time on simulated meters, with faults `{}` and seed {}",
        options.fault_level.name(),
        options.seed
    )
}

impl Report<'_> {
    /// The whole page.
    pub fn page(&self) -> String {
        let sections = [
            ("claims", "What was checked", Some(claims::section(self))),
            ("expectations", "This plant's own requirements", claims::expectations(self.outcome)),
            ("failures", "What went wrong", failures::section(self)),
            ("faults", "Faults that the test caused", faults::section(self.outcome)),
            ("availability", "Availability of the devices", timelines::availability(self)),
            ("relays", "Switching of the relays", timelines::relays(self)),
            ("inventory", "Devices and software", Some(inventory::section(self))),
            ("appendix", "Appendix for the engineer", Some(appendix::section(self))),
        ];
        let sections = Vec::from_iter(
            sections.into_iter().filter_map(|(id, heading, body)| Some((id, heading, body?))),
        );
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                    title { "Soak test of " (self.name()) ": " (self.verdict()) }
                    style { (PreEscaped(include_str!("report.css"))) }
                }
                body {
                    (summary::header(self))
                    nav aria-label="Contents" {
                        ul { @for (id, heading, _) in &sections { li { a href={ "#" (id) } { (heading) } } } }
                    }
                    main {
                        (chart::patterns())
                        (summary::section(self))
                        @for (id, heading, body) in &sections { section id=(id) { h2 { (heading) } (body) } }
                    }
                }
            }
        };
        page.into_string()
    }

    fn name(&self) -> String {
        let title = self.title.clone().filter(|title| !title.trim().is_empty());
        title.unwrap_or_else(|| self.file_name())
    }

    fn file_name(&self) -> String {
        self.file.file_name().unwrap_or_default().to_string_lossy().into()
    }

    fn verdict(&self) -> &'static str {
        if self.outcome.findings.is_empty() { "Passed" } else { "Failed" }
    }

    fn is_live(&self) -> bool {
        matches!(self.options.mode, Mode::Live { .. })
    }

    /// The label of a device, or of the device that has this point.
    fn label_of(&self, name: &str) -> Option<&str> {
        let owner = name.split_once('.').map_or(name, |(owner, _)| owner);
        let mut devices = self.plant.buses.iter().flat_map(|bus| &bus.devices);
        devices.find(|device| device.config.name == owner)?.label.as_deref()
    }
}

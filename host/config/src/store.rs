//! `[store]`

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use jiff::tz::TimeZone;
use scanloop_base::failure::{Failure, Result};
use scanloop_model::plant::StoreSettings;

use super::{source::Source, table::Table, toml_size::read_toml};

pub(super) fn store(table: &Table<'_>, base: &Path) -> StoreSettings {
    let days = |days: u64| Duration::from_hours(24 * days);
    let keep =
        |key, default| table.duration(key, Duration::ZERO..=Duration::MAX).unwrap_or(default);
    let store = StoreSettings {
        dir: dir(table, base),
        history: table.flag("history").unwrap_or(true),
        flush: table
            .duration("flush", Duration::from_millis(10)..=Duration::from_secs(3600))
            .unwrap_or(Duration::from_secs(5)),
        keep_raw: keep("keep_raw", days(7)),
        keep_quarters: keep("keep_quarters", days(180)),
        // At least a day, so that `10m`, meant as ten months, is refused.
        keep_counters: table
            .duration("keep_counters", days(1)..=days(36_525))
            .unwrap_or(days(3660)),
        max_size: table.size("max_size", 1_000_000..=1 << 50).unwrap_or(1_500_000_000),
    };
    table.refuse_the_rest();
    store
}

fn dir(table: &Table<'_>, base: &Path) -> PathBuf {
    let beside_the_file =
        || Path::new(table.source.name().unwrap_or("plant")).with_extension("state");
    table.text("dir").map_or_else(beside_the_file, |dir| base.join(dir.trim()))
}

/// Finds a plant's store even if the file has mistakes, as it may while it is being edited.
pub fn find_store(path: &Path) -> Result<PathBuf> {
    let written = written_dir(&read_toml(path).map_err(Failure::Input)?);
    Ok(written.map_or(path.with_extension("state"), |dir| path.parent().unwrap_or(path).join(dir)))
}

/// The store's `dir` in a text that may have mistakes.
pub(crate) fn written_dir(text: &str) -> Option<String> {
    let is_whole = |text: &str| toml_edit::Document::parse(text).is_ok();
    let mut section = String::new();
    if !is_whole(text) {
        let is_header = |line: &&str| line.trim_start().starts_with('[');
        let is_ours = |line: &&str| {
            line.replace(' ', "").to_lowercase().starts_with("[store]") || !is_header(line)
        };
        let top_level = text.lines().take_while(|line| !is_header(line));
        let top_level =
            top_level.filter(|line| line.trim_start().to_lowercase().starts_with("store"));
        let lines = text.lines().skip_while(|line| !is_header(line) || !is_ours(line));
        section.extend(
            top_level
                .chain(lines.take_while(is_ours))
                .filter(|line| is_whole(line))
                .flat_map(|line| [line, "\n"]),
        );
    }
    let text = if is_whole(text) { text } else { &section };
    let document = text.parse::<toml_edit::DocumentMut>().unwrap_or_default();
    let source = Source::new(None, text);
    let root = Table::new(&source, document.as_table(), 0);
    root.table("store").text("dir").map(|dir| dir.trim().into())
}

/// The time zone of a plant file that may have other mistakes.
pub fn find_timezone(path: &Path) -> Result<TimeZone> {
    let text = read_toml(path).map_err(Failure::Input)?;
    let lines = text.lines().take_while(|line| !line.trim_start().starts_with('['));
    let is_ours = |line: &str| {
        line.trim_start_matches([' ', '\t', '"', '\'']).to_lowercase().starts_with("timezone")
    };
    // The other lines stay, empty, so that a mistake has its line number.
    let text: String =
        lines.flat_map(|line| [if is_ours(line) { line } else { "" }, "\n"]).collect();
    let name = path.to_string_lossy();
    let source = Source::new(Some(&name), &text);
    let zone = match toml_edit::Document::parse(text.as_str()) {
        Ok(document) => {
            let root = Table::new(&source, document.as_table(), 0);
            let zone = super::timezone(&root);
            root.refuse_the_rest();
            zone
        }
        Err(error) => {
            super::explain_syntax(&source, &error);
            TimeZone::UTC
        }
    };
    source.verdict().map(|_| zone).map_err(Failure::Input)
}

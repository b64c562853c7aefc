//! `[store]`

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use super::reader::{Source, Table};
use crate::{
    failure::{Failure, Result},
    input::read_text,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Store {
    pub dir: PathBuf,
    pub history: bool,
    /// The longest that a sample or a module's state waits to be written.
    pub flush: Duration,
}

pub(super) fn store(table: &Table<'_>, base: &Path) -> Store {
    let store = Store {
        dir: dir(table, base),
        history: table.flag("history").unwrap_or(true),
        flush: table
            .duration("flush", Duration::from_millis(10)..=Duration::from_secs(3600))
            .unwrap_or(Duration::from_secs(5)),
    };
    table.refuse_the_rest();
    store
}

fn dir(table: &Table<'_>, base: &Path) -> PathBuf {
    let beside_the_file =
        || Path::new(table.source.name().unwrap_or("plant")).with_extension("state");
    table.text("dir").map_or_else(beside_the_file, |dir| base.join(dir.trim()))
}

/// The store of a plant file that may have mistakes, since it is being edited while it runs.
pub fn find_store(path: &Path) -> Result<PathBuf> {
    let text = read_text(path).map_err(Failure::Input)?;
    let is_whole = |text: &str| toml_edit::Document::parse(text).is_ok();
    let mut section = String::new();
    if !is_whole(&text) {
        let is_header = |line: &&str| line.trim_start().starts_with('[');
        let is_ours = |line: &&str| {
            line.replace(' ', "").to_lowercase().starts_with("[store]") || !is_header(line)
        };
        let lines = text.lines().skip_while(|line| !is_header(line) || !is_ours(line));
        section
            .extend(lines.take_while(is_ours).filter(|it| is_whole(it)).flat_map(|it| [it, "\n"]));
    }
    let text = if is_whole(&text) { &text } else { &section };
    let (name, document) = (path.to_string_lossy(), text.parse::<toml_edit::DocumentMut>());
    let (source, document) = (Source::new(Some(&name), text), document.unwrap_or_default());
    let root = Table::new(&source, document.as_table(), 0);
    Ok(dir(&root.table("store"), path.parent().unwrap_or(path)))
}

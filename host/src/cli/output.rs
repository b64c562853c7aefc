//! Results on standard output. `println!` would panic on a closed pipe.

use std::{fmt::Display, fs::File, io::Write, os::fd::AsFd, sync::OnceLock};

use scanloop_base::failure::{Failure, Result};
use scanloop_model::point::DisplayUnit;
use scanloop_sdk::Value;
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

/// Between two columns.
const GAP: &str = "  ";

static STDOUT: OnceLock<Option<File>> = OnceLock::new();

/// Keeps standard output for results alone: what a plugin prints goes to standard error.
pub(super) fn claim_stdout() {
    STDOUT.get_or_init(|| {
        let own = std::io::stdout().as_fd().try_clone_to_owned().ok()?;
        rustix::stdio::dup2_stdout(std::io::stderr()).ok().map(|()| own.into())
    });
}

/// Where results go. It has no buffer.
pub(super) fn stdout() -> Stdout {
    Stdout(STDOUT.get().and_then(Option::as_ref))
}

pub(super) struct Stdout(Option<&'static File>);

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        Ok(rustix::io::write(&*self, bytes)?)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl AsFd for Stdout {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.0.map_or(rustix::stdio::stdout(), File::as_fd)
    }
}

pub(super) fn print_line(line: impl Display) -> Result<()> {
    stdout().write_all(format!("{line}\n").as_bytes()).map_err(Failure::from_output)
}

/// Prints one JSON object on a line of its own.
pub(super) fn print_json(object: &impl Serialize) -> Result<()> {
    print_line(serde_json::to_string(object).map_err(|error| Failure::from_output(error.into()))?)
}

/// Text from a meter or a file, without the control characters that would command a terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// A value for people. An unknown one is a dash, never 0.
pub(super) fn shown(value: &Option<Value>) -> String {
    value.as_ref().map_or("-".into(), Value::to_string)
}

/// As [`shown`], in the unit in which people see its point.
pub(super) fn shown_in(value: &Option<Value>, display: &DisplayUnit) -> String {
    value.as_ref().map_or("-".into(), |value| display.text(value))
}

/// Shortens a line to `width` at a space, and marks the cut. No word, and so no number, is split.
pub(super) fn shortened(line: &str, width: usize) -> String {
    const MARK: &str = "…";
    if line.width() <= width {
        return line.into();
    }
    let mut room = width.saturating_sub(MARK.width());
    let fits = |word: &&str| room.checked_sub(word.width()).map(|left| room = left).is_some();
    line.split_inclusive(' ').take_while(fits).chain([MARK]).collect()
}

fn retain_marked<T>(items: &mut Vec<T>, marks: &[bool]) {
    let mut marks = marks.iter();
    items.retain(|_| marks.next() == Some(&true));
}

/// Rows for people, in aligned columns.
pub(super) struct TextTable {
    rows: Vec<Vec<String>>,
    right_aligned: Vec<bool>,
}

impl TextTable {
    /// A heading that starts with `>` aligns its column to the right.
    pub(super) fn new(headings: &[&str]) -> Self {
        Self {
            rows: vec![
                headings.iter().map(|heading| heading.trim_start_matches('>').into()).collect(),
            ],
            right_aligned: headings.iter().map(|heading| heading.starts_with('>')).collect(),
        }
    }

    pub(super) fn row(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell.to_string())).collect());
    }

    /// Drops the columns that don't fit into `width`, but none of the first `kept`. Gives their number.
    pub(super) fn drop_columns_beyond(&mut self, width: usize, kept: usize) -> usize {
        let mut room = width + GAP.len();
        let stays = Vec::from_iter((0..self.right_aligned.len()).map(|column| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            let needed = cells.map(|cell| cell.width()).max().unwrap_or(0) + GAP.len();
            let stays = column < kept || needed <= room;
            room = room.saturating_sub(if stays { needed } else { 0 });
            stays
        }));
        self.rows.iter_mut().for_each(|row| retain_marked(row, &stays));
        retain_marked(&mut self.right_aligned, &stays);
        stays.len() - self.right_aligned.len()
    }

    /// The heading and the rows.
    pub(super) fn lines(&self) -> impl Iterator<Item = String> {
        // A very long cell sticks out, so that it doesn't push every row apart.
        let widest = |column| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell: &String| cell.width()).filter(|width| *width <= 60).max().unwrap_or(0)
        };
        let widths: Vec<_> = (0..self.right_aligned.len()).map(widest).collect();
        self.rows.iter().map(move |row| {
            let mut line = String::new();
            for ((cell, width), right) in row.iter().zip(&widths).zip(&self.right_aligned) {
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                line.extend(if *right {
                    [&padding, cell.as_str(), GAP]
                } else {
                    [cell.as_str(), &padding, GAP]
                });
            }
            line.trim_end().to_owned()
        })
    }

    pub(super) fn print(&self) -> Result<()> {
        self.lines().try_for_each(print_line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_any_width_a_line_keeps_only_whole_words_and_shows_its_cut() {
        let line = "電力  good  total 16915.77 kWh, rest -0.03 kvar";
        for width in 1..line.width() {
            let short = shortened(line, width);
            let kept = short.strip_suffix('…').expect("the cut is marked");
            assert!(short.width() <= width && line.starts_with(kept), "{short}");
            assert!(kept.is_empty() || kept.ends_with(' '), "{short}");
        }
        assert_eq!(shortened(line, line.width()), line);
    }

    #[test]
    fn a_column_stays_whole_or_goes() {
        for (width, dropped, row) in [
            (20, 0, "flat1  16915.77  230"),
            (19, 1, "flat1  16915.77"),
            (14, 1, "flat1  230"),
            (3, 2, "flat1"),
        ] {
            let mut table = TextTable::new(&["", ">kWh", ">V"]);
            table.row(["flat1", "16915.77", "230"]);
            assert_eq!(table.drop_columns_beyond(width, 1), dropped);
            assert_eq!(table.lines().last().as_deref(), Some(row));
        }
    }
}

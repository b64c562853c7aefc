//! A TOML file's text, and every mistake in it with its line.

use std::{cell::RefCell, fmt::Display};

/// Collects a file's mistakes and warnings. A `place` is a byte offset in its text.
pub struct Source<'a> {
    /// `None` for a plant that was put together from flags.
    name: Option<&'a str>,
    /// The whole file.
    pub text: &'a str,
    line_ends: Vec<usize>,
    mistakes: RefCell<Vec<(usize, String)>>,
    warnings: RefCell<Vec<String>>,
}

impl<'a> Source<'a> {
    const MOST_SHOWN: usize = 50;

    pub(crate) fn new(name: Option<&'a str>, text: &'a str) -> Self {
        let line_ends = text.match_indices('\n').map(|(place, _)| place).collect();
        Self { name, text, line_ends, mistakes: RefCell::default(), warnings: RefCell::default() }
    }

    /// The file's name, unless the plant was put together from flags.
    pub fn name(&self) -> Option<&str> {
        self.name
    }

    /// The number of the line that holds `place`, from 1.
    pub fn line(&self, place: usize) -> usize {
        1 + self.line_ends.partition_point(|end| *end < place)
    }

    fn locate(&self, place: usize, message: impl Display) -> String {
        match self.name {
            Some(name) => format!("{name}:{}: {message}", self.line(place)),
            None => message.to_string(),
        }
    }

    /// Notes something for which the file is refused.
    pub fn mistake(&self, place: usize, message: impl Display) {
        self.mistakes.borrow_mut().push((place, self.locate(place, message)));
    }

    /// Notes something doubtful, with which the plant still runs.
    pub fn warn(&self, place: usize, message: impl Display) {
        self.warnings.borrow_mut().push(self.locate(place, message));
    }

    /// The warnings, or else the mistakes in the file's order.
    pub(crate) fn verdict(&self) -> Result<Vec<String>, String> {
        let mut mistakes = self.mistakes.take();
        mistakes.sort_by_key(|(place, _)| *place);
        let shown: Vec<_> =
            mistakes.iter().take(Self::MOST_SHOWN).map(|(_, message)| message.as_str()).collect();
        match mistakes.len() {
            0 => Ok(self.warnings.take()),
            1 => Err(shown.concat()),
            count if count == shown.len() => Err(format!("{count} mistakes\n{}", shown.join("\n"))),
            count => Err(format!(
                "{count} mistakes, of which the first {} are\n{}",
                shown.len(),
                shown.join("\n")
            )),
        }
    }
}

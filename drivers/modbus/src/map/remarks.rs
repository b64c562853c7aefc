//! The mistakes and warnings of a map, each with its line.

use std::fmt::Display;

use scanloop_sdk::{Error, Result};

/// Of each of the two kinds.
const MOST_REMARKS: usize = 20;

pub(crate) struct Remarks<'a> {
    name: &'a str,
    text: &'a str,
    /// The byte of `text` that the next remarks are about.
    place: usize,
    mistakes: Vec<String>,
    warnings: Vec<String>,
}

impl<'a> Remarks<'a> {
    pub(super) fn new(name: &'a str, text: &'a str) -> Self {
        Self { name, text, place: 0, mistakes: Vec::new(), warnings: Vec::new() }
    }

    pub(super) fn at(&mut self, place: usize) -> &mut Self {
        self.place = place;
        self
    }

    /// Counted from 0.
    pub(super) fn line(&self) -> usize {
        self.text.bytes().take(self.place).filter(|byte| *byte == b'\n').count()
    }

    fn with_line(&self, message: impl Display) -> String {
        format!("{}:{}: {message}", self.name, self.line() + 1)
    }

    pub(crate) fn mistake(&mut self, message: impl Display) {
        if self.mistakes.len() < MOST_REMARKS {
            self.mistakes.push(self.with_line(message));
        }
    }

    pub(crate) fn refuse_if(&mut self, is_wrong: bool, message: impl Display) {
        if is_wrong {
            self.mistake(message);
        }
    }

    pub(crate) fn warn_if(&mut self, is_doubtful: bool, message: impl Display) {
        if is_doubtful && self.warnings.len() < MOST_REMARKS {
            self.warnings.push(self.with_line(message));
        }
    }

    pub(super) fn error(&self) -> Error {
        Error::invalid(self.mistakes.join("\n  ")).at_key("model")
    }

    /// Fails if there has been a mistake.
    pub(super) fn verdict(&self) -> Result<()> {
        if self.mistakes.is_empty() { Ok(()) } else { Err(self.error()) }
    }

    pub(super) fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}

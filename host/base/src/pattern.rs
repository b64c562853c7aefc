//! Patterns of point names, such as `flat*.active_power`.

use std::fmt;

use wildmatch::WildMatch;

/// A point's name in which `*` stands for any text and `?` for one character.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    text: String,
    matcher: WildMatch,
}

impl Pattern {
    /// Any text is a pattern.
    pub fn new(text: &str) -> Self {
        Self { text: text.into(), matcher: WildMatch::new(text) }
    }

    /// Whether it stands for the whole of `name`.
    pub fn matches(&self, name: &str) -> bool {
        self.matcher.matches(name)
    }

    /// The one name that the pattern stands for, if it has no wildcard.
    pub fn exact(&self) -> Option<&str> {
        (!self.text.contains(['*', '?'])).then_some(&self.text)
    }

    /// As it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

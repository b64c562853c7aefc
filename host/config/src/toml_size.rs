//! Refuses a TOML file that would take too much memory to parse. A table of a few bytes takes over a
//! kilobyte, so the file's length alone says too little.

use std::path::Path;

use scanloop_base::input::read_text;
use toml_parser::lexer::TokenKind::{
    Comma, Dot, Equals, LeftCurlyBracket, LeftSquareBracket, Newline, Whitespace,
};

const MOST_TABLES: usize = 300_000;
const MOST_VALUES: usize = 1_500_000;
const MOST_TOKENS: usize = 8_000_000;

/// The text of a file that is within the limits. An error names the file.
pub(crate) fn read_toml(path: &Path) -> Result<String, String> {
    let text = read_text(path)?;
    check_size(&text).map_err(|(_, cause)| format!("{}: {cause}", path.display()))?;
    Ok(text)
}

/// An error has the place at which a limit is passed.
pub(crate) fn check_size(text: &str) -> Result<(), (usize, String)> {
    // Each byte adds at most one to each count.
    if text.len() <= MOST_TABLES {
        return Ok(());
    }
    let (mut tables, mut values, mut dots) = (0, 0, 0);
    let (mut before_previous, mut previous, mut has_counted_comma) = (Newline, Newline, false);
    for (tokens, token) in toml_parser::Source::new(text).lex().enumerate() {
        let kind = token.kind();
        match kind {
            // The two brackets of `[[header]]` open one table.
            LeftSquareBracket if [before_previous, previous] == [Newline, kind] => {}
            LeftSquareBracket | LeftCurlyBracket => tables += 1,
            // Each dot in a key opens a table, but a first one may turn out to be a number's.
            Dot => (tables, dots) = (tables + usize::from(dots > 0), dots + 1),
            Equals => {
                tables += usize::from(dots > 0);
                values += usize::from(!has_counted_comma);
            }
            Comma => values += 1,
            _ => {}
        }
        if matches!(kind, Equals | Comma | Newline | LeftSquareBracket | LeftCurlyBracket) {
            (dots, has_counted_comma) = (0, kind == Comma);
        }
        if kind != Whitespace {
            (before_previous, previous) = (previous, kind);
        }
        let (limit, what) = match () {
            () if tables > MOST_TABLES => (MOST_TABLES, "tables and lists"),
            () if values > MOST_VALUES => (MOST_VALUES, "values"),
            () if tokens > MOST_TOKENS => (MOST_TOKENS, "words, signs and gaps"),
            () => continue,
        };
        let cause = format!("the file has more than the limit of {limit} {what}. Make it smaller");
        return Err((token.span().start(), cause));
    }
    Ok(())
}

//! Writes statements as files.

mod chart;
mod csv;
mod html;
mod json;
mod sheet;
mod workbook;

use std::io::Write;

pub use json::JsonRow;
use scanloop_base::failure::Result;
use scanloop_store::history::Dialect;

use crate::Statements;

/// A kind of file that holds statements.
#[derive(Clone, Debug)]
pub enum Format {
    /// One self-contained document that prints as a page for each tenant.
    Html {
        /// The building's name.
        title: Option<String>,
    },
    /// A workbook with sheets for the rows, the totals and the months.
    Xlsx,
    /// The rows.
    Csv(Dialect),
    /// One object with the rows, the totals and the warnings.
    Json,
}

impl Format {
    /// What a file's name ends in.
    pub fn extension(&self) -> &'static str {
        match self {
            Self::Html { .. } => "html",
            Self::Xlsx => "xlsx",
            Self::Csv(_) => "csv",
            Self::Json => "json",
        }
    }

    /// What HTTP and mail call it.
    pub fn media_type(&self) -> &'static str {
        match self {
            Self::Html { .. } => "text/html; charset=utf-8",
            Self::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
            Self::Csv(_) => "text/csv; charset=utf-8",
            Self::Json => "application/json",
        }
    }
}

impl Statements {
    /// Writes them piece by piece, so `out` should have a buffer.
    pub fn write(&self, format: &Format, out: impl Write + Send) -> Result<()> {
        match format {
            Format::Html { title } => html::write(self, title.as_deref(), out),
            Format::Xlsx => workbook::write(self, out),
            Format::Csv(dialect) => csv::write(self, dialect.clone(), out),
            Format::Json => json::write(self, out),
        }
    }
}

//! Why a command or a request failed, sorted by whose fault it is.

use std::{fmt, io};

/// A result whose error is a [`Failure`] unless another is named.
pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Its message says what happened, where, and what to try.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The plant let us down: a silent meter, a missing port, no controller running. Status 1.
    Plant(String),
    /// The call or an input file is wrong. Status 2.
    Input(String),
    /// Whoever read our output has gone, as `head` does. The program ends quietly.
    OutputClosed,
}

impl Failure {
    /// What the program ends with.
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::OutputClosed => 0,
            Self::Plant(_) => 1,
            Self::Input(_) => 2,
        }
    }

    /// For an error in writing results.
    pub fn from_output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Plant(format!("can't write the output: {error}")),
        }
    }
}

impl From<scanloop_sdk::Error> for Failure {
    fn from(error: scanloop_sdk::Error) -> Self {
        use scanloop_sdk::ErrorKind::{Invalid, Unsupported};
        match error.kind() {
            Invalid | Unsupported => Self::Input(error.to_string()),
            _ => Self::Plant(error.to_string()),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plant(message) | Self::Input(message) => f.write_str(message),
            Self::OutputClosed => f.write_str("the output was closed"),
        }
    }
}

impl std::error::Error for Failure {}

//! Errors, sorted by whose fault they are.

use std::fmt;

use crate::Instant;

/// A poll's error has no key, so its time to resume crosses the plugin boundary in the key's frozen
/// place, after this.
const RESUME_AT: &str = "resume at ";

/// The result of a plugin's method.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. The host decides from it whether to retry and which quality to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The device said nothing in time. The host retries.
    NoReply,
    /// Something came, but it is not provably this device's answer to this request. The host
    /// retries.
    BadFrame,
    /// The device answered, and said no. It is online and its values are bad.
    Refused,
    /// The device answered, but is not the model or the meter that the plant names. It is online and
    /// its values are bad.
    WrongDevice,
    /// The port failed. The host reopens it.
    Line,
    /// The user's settings or arguments are wrong.
    Invalid,
    /// The plugin doesn't do this.
    Unsupported,
    /// The plugin panicked. The host drops the instance and makes a new one.
    Panicked,
    /// Any other failure.
    Other,
}

/// A failure, in words for the user: what happened and what to try.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    key: Option<String>,
}

impl Error {
    /// An error of any kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), key: None }
    }

    /// An [`ErrorKind::NoReply`]. The host says who was silent, where, and how often; `hint` is
    /// empty, or what else the driver knows, such as that a reply came late.
    pub fn no_reply(hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::NoReply, hint)
    }

    /// An [`ErrorKind::BadFrame`].
    pub fn bad_frame(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::BadFrame, message)
    }

    /// An [`ErrorKind::Refused`].
    pub fn refused(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    /// An [`ErrorKind::WrongDevice`]. Say what the device is.
    pub fn wrong_device(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::WrongDevice, message)
    }

    /// An [`ErrorKind::Invalid`].
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// An [`ErrorKind::Unsupported`]: "this plugin can't `action`".
    pub fn unsupported(action: &str) -> Self {
        Self::new(ErrorKind::Unsupported, format!("this plugin can't {action}"))
    }

    /// An [`ErrorKind::Other`].
    pub fn other(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Other, message)
    }

    /// Names the plant file's key that is at fault, so that the host can point at its line.
    pub fn at_key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }

    /// Marks a poll as unfinished, and not as failed: the device is busy, or has answered some of the
    /// poll's requests. The host counts no try, serves other devices, and calls
    /// [`poll`](crate::driver::Driver::poll) again at `time` or soon after. The driver keeps what it
    /// has read so far. A poll that is still unfinished after five minutes fails with this error.
    ///
    /// Since SDK 1.1.
    pub fn resume_at(self, time: Instant) -> Self {
        self.at_key(format!("{RESUME_AT}{}", time.as_nanos()))
    }

    /// The time that [`resume_at`](Self::resume_at) has set.
    pub fn resume_time(&self) -> Option<Instant> {
        self.key()?.strip_prefix(RESUME_AT)?.parse().ok().map(Instant::from_nanos)
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The words that the error was made with.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The plant file's key that is at fault, if one is.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind, self.message.as_str()) {
            (ErrorKind::NoReply, "") => f.write_str("no reply"),
            (ErrorKind::NoReply, hint) => write!(f, "no reply: {hint}"),
            (_, message) => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}

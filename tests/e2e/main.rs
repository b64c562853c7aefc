//! End-to-end tests of the built program. They are one binary, since each binary is slow to link.
#![allow(clippy::unwrap_used)]

pub mod program;

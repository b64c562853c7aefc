//! What the tests of several crates share.

pub mod outside;
mod process;
mod scripted_line;

pub use process::children_of;
use proptest::test_runner::{Config, RngSeed};
pub use scripted_line::ScriptedLine;

/// Property tests try the same cases in every run. With `SCANLOOP_FUZZ` set to a number, they try that
/// many new ones.
pub fn seeded() -> Config {
    if let Some(cases) = std::env::var("SCANLOOP_FUZZ").ok().and_then(|text| text.parse().ok()) {
        return Config { cases, failure_persistence: None, ..Config::default() };
    }
    Config { rng_seed: RngSeed::Fixed(13_757), failure_persistence: None, ..Config::default() }
}

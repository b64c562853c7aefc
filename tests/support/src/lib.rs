//! What the tests of several crates share.

pub mod outside;
mod scripted_line;

use proptest::test_runner::{Config, RngSeed};
pub use scripted_line::ScriptedLine;

/// Property tests try the same cases in every run. `PROPTEST_CASES` makes them try more.
pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(13_757), failure_persistence: None, ..Config::default() }
}

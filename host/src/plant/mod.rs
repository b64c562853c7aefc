//! The plant file: one TOML file that describes a controller.

mod model;

pub use model::*;

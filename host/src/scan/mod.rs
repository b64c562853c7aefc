//! The scan loop and its process image.

mod logic;

pub use logic::{LogicLink, LogicWiring};

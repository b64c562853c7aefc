//! Simulated meters. They are written from the data sheets and share no code with the drivers, so
//! that one misreading of a sheet can't cancel itself out.

mod load;
mod mbus;
mod meter;
mod modbus;
pub mod serve;
mod wire;

pub use meter::{Meter, Values};
pub use wire::{Bus, Protocol, Wire};

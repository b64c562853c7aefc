//! Simulated meters. They are written from the data sheets and share no code with the drivers, so
//! that one misreading of a sheet can't cancel itself out.

mod fault;
mod load;
mod mbus;
mod meter;
mod modbus;
pub mod serve;
mod wire;

pub use fault::{Fault, Faults};
pub use meter::{Meter, Model, Values};
pub use wire::{Bus, Connection, Protocol, Wire};

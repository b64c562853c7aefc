//! Simulated meters. They are written from the data sheets and share no code with the drivers, so
//! that one misreading of a sheet can't cancel itself out.

mod bus;
mod fault;
mod load;
mod mbus;
mod meter;
mod modbus;
mod other;
mod sent;
pub mod serve;
mod truth;
mod wire;

pub use bus::{Bus, Protocol};
pub use fault::{Fault, Faults};
pub use load::{Load, Switch};
pub use meter::{Meter, Model, Values};
pub use other::Other;
pub use sent::Sent;
pub use truth::{Shown, Truth};
pub use wire::{Connection, Wire};

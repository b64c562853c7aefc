//! The scanloop host. `docs/internals/architecture.md` follows a value through these modules.
//!
//! This library serves the `scanloop` program, its tests and its benchmarks. Its items may change in
//! any release: plugins are written against `scanloop-sdk`.

pub mod alarm;
pub mod api;
pub mod bus;
pub mod cli;
pub mod clock;
pub mod controller;
pub mod failure;
pub mod input;
pub mod interfaces;
pub mod json;
pub mod line;
pub mod logic;
pub mod mirror;
pub mod modbus_server;
pub mod mqtt;
pub mod notice;
pub mod plant;
pub mod plugin;
pub mod point;
pub mod process;
pub mod runner;
pub mod scan;
pub mod shared_view;
pub mod simulate;
pub mod soak;
pub mod store;
pub mod subscriber;
pub mod view;
pub mod web;
pub mod write_limit;

use crate::{
    interfaces::Interface,
    modbus_server::ModbusServer,
    mqtt::Mqtt,
    plant::{PlantReader, Section},
    plugin::Plugins,
    simulate::SimulationSection,
    soak::SoakSection,
    web::Web,
};

/// Every interface that a plant file can ask for.
pub const INTERFACES: &[&dyn Interface] = &[&ModbusServer, &Mqtt, &Web];

/// Reads plant files with every table that this program knows.
pub fn plant_reader(plugins: Plugins) -> PlantReader {
    let interfaces = INTERFACES.iter().map(|interface| *interface as &dyn Section);
    let simulation: [&dyn Section; 2] = [&SimulationSection, &SoakSection];
    PlantReader { plugins, sections: interfaces.chain(simulation).collect() }
}

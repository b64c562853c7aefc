//! Tests of the built program, and of whole plants in virtual time. They are one binary, since each
//! binary is slow to link.
#![allow(clippy::unwrap_used)]

mod alarms;
mod bench;
mod billing;
mod browser;
mod bundled_logic;
mod commission;
mod control;
mod decode;
mod examples;
mod export;
mod faults;
mod fixtures;
mod history;
mod http;
mod logic;
mod modbus_server;
mod models;
mod month;
mod mosquitto;
mod mqtt;
mod new_crate;
mod other_masters;
mod outputs;
mod panics;
mod plant_file;
mod plugins;
mod power_cut;
mod program;
mod queues;
mod random_plant;
mod read;
mod recording;
mod relay_board;
mod rig;
mod run;
mod scan;
mod schedule;
mod service;
mod soak;
mod web_api;
mod web_guard;
mod web_page;

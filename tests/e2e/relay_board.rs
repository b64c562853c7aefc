//! A Modbus RTU relay board whose coils a test can look at, and which can misbehave.

use std::sync::{Arc, Mutex, MutexGuard};

use scanloop_sdk::{
    Instant,
    driver::{Reading, SimulatedDevice},
};
use scanloop_sim::Other;

#[derive(Default)]
pub(crate) struct BoardState {
    pub(crate) coils: [bool; 8],
    pub(crate) is_dead: bool,
    /// It confirms a write, and keeps the old state.
    pub(crate) ignores_writes: bool,
    pub(crate) writes: u32,
}

/// Clones are the same board.
#[derive(Clone)]
pub(crate) struct Board(u8, Arc<Mutex<BoardState>>);

impl Board {
    pub(crate) fn new(address: u8) -> Self {
        Self(address, Arc::default())
    }

    /// Takes the place of the stand-in that the simulation has made for its address.
    pub(crate) fn plug_into(&self, bus: &scanloop_sim::Bus) {
        bus.others()[usize::from(self.0) - 1] = Other::new(Box::new(self.clone()));
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, BoardState> {
        self.1.lock().unwrap()
    }
}

/// The bus `board`, with the boards `a` and `b` at the addresses 1 and 2.
pub(crate) fn two_boards(keys: &str) -> String {
    let board =
        |name, address| format!("{{ name = '{name}', model = 'relay8', address = {address} }}");
    format!(
        "[[bus]]\nname = 'board'\ndriver = 'modbus'\nport = 'board'\n{keys}\ndevice = [{}, {}]\n",
        board("a", 1),
        board("b", 2)
    )
}

/// Modbus over Serial Line V1.02, 6.2.2.
fn crc(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xA001 } else { crc >> 1 };
    bytes.iter().fold(0xFFFF, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift)).to_le_bytes()
}

impl SimulatedDevice for Board {
    fn respond(&mut self, request: &[u8], _: Instant) -> Option<Vec<u8>> {
        let mut state = self.state();
        let reply = match *request {
            _ if state.is_dead || request.first() != Some(&self.0) => return None,
            [address, 1, 0, 0, 0, 8, _, _] => vec![
                address,
                1,
                1,
                state.coils.iter().rfold(0, |bits, on| bits << 1 | u8::from(*on)),
            ],
            [_, 5, 0, coil @ 0..8, value, 0, _, _] => {
                state.writes += 1;
                if !state.ignores_writes {
                    state.coils[usize::from(coil)] = value == 0xFF;
                }
                request[..6].to_vec()
            }
            _ => return None,
        };
        Some([&reply[..], &crc(&reply)].concat())
    }

    fn values(&self, reading: &mut Reading) {
        (0..).zip(self.state().coils).for_each(|(point, on)| reading.set(point, on));
    }
}

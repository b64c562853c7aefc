//! Plays a capture back. Each request gets the replies that were recorded for it, in their order, so
//! neither the timing nor the order of the devices matters.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    io::{self, Read},
    path::Path,
    time::Duration,
};

use scanloop_base::{
    clock::{monotonic, sleep_until},
    input::{parse_hex, read_text_up_to, suggest},
};
use scanloop_sdk::Instant;

use super::{Port, tap::MOST_CAPTURED_BYTES};

/// The first line, with the format's version.
pub(crate) const HEADER: &str = "scanloop-capture 1";

/// A port that answers from a capture file.
#[derive(Default)]
pub struct Replay {
    /// The recorded bus was behind a gateway, which may change the driver's framing.
    pub was_network: bool,
    replies: HashMap<Vec<u8>, VecDeque<Vec<u8>>>,
    last_request: Vec<u8>,
    arriving: VecDeque<u8>,
}

impl Replay {
    /// Loads the recording of `bus`. If the file has only one bus, its name doesn't matter.
    pub fn load(path: &Path, bus: &str) -> Result<Self, String> {
        let (name, text) = (path.display(), read_text_up_to(path, MOST_CAPTURED_BYTES)?);
        if text.lines().next().map(str::trim) != Some(HEADER) {
            return Err(format!(
                "{name} doesn't start with `{HEADER}`: it is no capture, or one of a later scanloop"
            ));
        }
        let mut buses = BTreeMap::<_, Self>::new();
        for (number, line) in (1..)
            .zip(text.lines())
            .skip(1)
            .filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'))
        {
            let wrong = || {
                format!(
                    "{name}:{number}: a line has a time, a bus, one of > < ~ =, and bytes in hex"
                )
            };
            let [_, bus, mark, rest] = Vec::from_iter(line.trim().splitn(4, ' '))[..] else {
                return Err(wrong());
            };
            buses.entry(bus).or_default().add(mark, rest).ok_or_else(wrong)?;
        }
        let only = buses.keys().next().copied().filter(|_| buses.len() == 1);
        buses.remove(only.unwrap_or(bus)).ok_or_else(|| {
            format!("{name} has no bus `{bus}`.{}", suggest(bus, buses.keys().copied()))
        })
    }

    fn add(&mut self, mark: &str, rest: &str) -> Option<()> {
        match mark {
            "=" => self.was_network = rest.starts_with("network"),
            ">" => {
                self.last_request = parse_hex(rest).ok()?;
                self.replies.entry(self.last_request.clone()).or_default().push_back(Vec::new());
            }
            "<" => {
                self.replies.get_mut(&self.last_request)?.back_mut()?.extend(parse_hex(rest).ok()?)
            }
            // It came between two transactions, and was thrown away.
            "~" => {}
            _ => return None,
        }
        Some(())
    }
}

impl Port for Replay {
    fn now(&self) -> Instant {
        monotonic()
    }

    fn latency(&self) -> Duration {
        Duration::ZERO
    }

    fn open(&mut self, _baud: u32) -> io::Result<()> {
        Ok(())
    }

    fn close(&mut self) {}

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.arriving =
            self.replies.get_mut(bytes).and_then(VecDeque::pop_front).unwrap_or_default().into();
        Ok(())
    }

    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        if self.arriving.is_empty() {
            sleep_until(deadline);
        }
        self.arriving.read(buffer)
    }

    fn set_baud(&mut self, _baud: u32) -> io::Result<()> {
        Ok(())
    }
}

//! Meters whose registers hold what the sources of a bundled model say, and a strict server for them.
//!
//! Each file in `registers/` describes one. Addresses are those on the wire, and words are in hex.
//!
//! | Line | Meaning |
//! | --- | --- |
//! | `tables TABLE…` | The tables in which the values can be read |
//! | `largest N` | The most registers that it gives at once |
//! | `value ADDRESS WORD… = POINT VALUE UNIT` | Registers, and what they mean |
//! | `sum = POINT VALUE UNIT` | A value that follows from others |
//! | `unused FIRST LAST` | Registers that exist, but hold no point |
//! | `type TABLE ADDRESS WORD…` | Registers that tell its type |
//! | `serial TABLE ADDRESS WORD… = ID` | Its serial number |
//! | `marker ADDRESS WORD… = POINT` | What that point's registers hold when there is no value |

use std::{
    collections::BTreeMap,
    fs,
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

/// What an unused register holds: no point may show it.
const FILLER: u16 = 0x4321;
const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;

#[derive(Clone, Default)]
pub(crate) struct KnownMeter {
    pub model: String,
    /// Each point's value and unit.
    pub points: BTreeMap<String, (f64, String)>,
    pub tells_type: bool,
    pub serial: Option<String>,
    /// Each with its point and address.
    pub markers: Vec<(String, u16, Vec<u16>)>,
    /// The words of each table, by their addresses.
    pub registers: BTreeMap<String, BTreeMap<u16, u16>>,
    value_tables: Vec<String>,
    largest: Option<u16>,
}

fn number(text: &str) -> u16 {
    text.strip_prefix("0x")
        .map_or_else(|| text.parse(), |hex| u16::from_str_radix(hex, 16))
        .unwrap()
}

fn words(texts: &[&str]) -> Vec<u16> {
    texts.iter().map(|text| u16::from_str_radix(text, 16).unwrap()).collect()
}

impl KnownMeter {
    /// In the order of their names.
    pub(crate) fn all() -> Vec<Self> {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/e2e/registers");
        let mut meters = Vec::new();
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let model = path.file_stem().unwrap().to_str().unwrap().into();
            let mut meter = Self { model, ..Self::default() };
            let text = fs::read_to_string(path).unwrap();
            text.lines().filter(|line| !line.starts_with('#')).for_each(|line| meter.take(line));
            meters.push(meter);
        }
        meters.sort_by(|left, right| left.model.cmp(&right.model));
        meters
    }

    pub(crate) fn named(model: &str) -> Self {
        Self::all().into_iter().find(|meter| meter.model == model).unwrap()
    }

    /// Changes registers among the values.
    pub(crate) fn set(&mut self, address: u16, words: &[u16]) {
        for table in self.value_tables.clone() {
            self.set_in(&table, address, words);
        }
    }

    fn set_in(&mut self, table: &str, address: u16, words: &[u16]) {
        let table = self.registers.entry(table.into()).or_default();
        table.extend((address..).zip(words.iter().copied()));
    }

    fn take(&mut self, line: &str) {
        let (content, meaning) = line.split_once(" = ").unwrap_or((line, ""));
        match content.split(' ').collect::<Vec<_>>()[..] {
            ["tables", ref tables @ ..] => {
                self.value_tables = tables.iter().map(|&table| table.into()).collect();
            }
            ["largest", count] => self.largest = Some(number(count)),
            ["value", address, ref hex @ ..] => {
                self.set(number(address), &words(hex));
                self.expect(meaning);
            }
            ["sum"] => self.expect(meaning),
            ["unused", first, last] => {
                (number(first)..=number(last)).for_each(|address| self.set(address, &[FILLER]));
            }
            ["type", table, address, ref hex @ ..] => {
                self.set_in(table, number(address), &words(hex));
                self.tells_type = true;
            }
            ["serial", table, address, ref hex @ ..] => {
                self.set_in(table, number(address), &words(hex));
                self.serial = Some(meaning.into());
            }
            ["marker", address, ref hex @ ..] => {
                self.markers.push((meaning.into(), number(address), words(hex)));
            }
            _ => panic!("{}: `{line}` is no known line", self.model),
        }
    }

    fn expect(&mut self, meaning: &str) {
        let mut parts = meaning.split(' ');
        let (point, value) = (parts.next().unwrap(), parts.next().unwrap().parse().unwrap());
        self.points.insert(point.into(), (value, parts.next().unwrap_or_default().into()));
    }

    /// The registers' bytes, or an exception code.
    fn read(&self, function: u8, address: u16, count: u16) -> Result<Vec<u8>, u8> {
        let table = match function {
            3 => "holding",
            4 => "input",
            _ => return Err(ILLEGAL_FUNCTION),
        };
        let table = self.registers.get(table).ok_or(ILLEGAL_FUNCTION)?;
        if count > self.largest.unwrap_or(125) {
            return Err(ILLEGAL_VALUE);
        }
        let word = |offset| Some(table.get(&address.checked_add(offset)?)?.to_be_bytes());
        let words: Option<Vec<_>> = (0..count).map(word).collect();
        Ok(words.ok_or(ILLEGAL_ADDRESS)?.concat())
    }
}

/// A Modbus TCP server on loopback, with the meters at the units from 1 on.
pub(crate) struct StrictServer {
    /// As a plant file names it.
    pub port: String,
    refused: Arc<Mutex<Vec<String>>>,
}

impl StrictServer {
    pub(crate) fn new(meters: &[KnownMeter]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = format!("tcp://{}", listener.local_addr().unwrap());
        let server = Self { port, refused: Arc::default() };
        let (meters, refused) = (meters.to_vec(), server.refused.clone());
        thread::spawn(move || {
            for client in listener.incoming() {
                // It ends with an error when the client leaves.
                let _ = serve(&mut client.unwrap(), &meters, &refused);
            }
        });
        server
    }

    /// The requests that it has answered with an exception.
    pub(crate) fn refused(&self) -> Vec<String> {
        self.refused.lock().unwrap().clone()
    }
}

fn serve(
    client: &mut TcpStream,
    meters: &[KnownMeter],
    refused: &Mutex<Vec<String>>,
) -> io::Result<()> {
    loop {
        let mut header = [0; 7];
        client.read_exact(&mut header)?;
        let [.., length, unit] = header;
        let mut request = vec![0; usize::from(length) - 1];
        client.read_exact(&mut request)?;
        let Some(meter) = meters.get(usize::from(unit.wrapping_sub(1))) else { continue };
        request.resize(5, 0);
        let field = |at: usize| u16::from_be_bytes([request[at], request[at + 1]]);
        let (function, address, count) = (request[0], field(1), field(3));
        let reply = match meter.read(function, address, count) {
            Ok(bytes) => [vec![function, u8::try_from(bytes.len()).unwrap()], bytes].concat(),
            Err(code) => {
                let what = format!("{}: function {function}, {count} at {address}", meter.model);
                refused.lock().unwrap().push(what);
                vec![function | 0x80, code]
            }
        };
        header[5] = u8::try_from(reply.len() + 1).unwrap();
        client.write_all(&[&header[..], &reply].concat())?;
    }
}

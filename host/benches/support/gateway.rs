//! A Modbus TCP server on loopback that answers at once, and a plant that reads it.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU16, AtomicU64, Ordering::Relaxed},
    },
    thread,
};

use super::{Site, bus};

/// On each port.
pub(crate) const DEVICES: usize = 100;
/// A register is less than 30,000 above the floor. It is a prime, so that values seldom repeat.
const SPREAD: u64 = 29_009;

#[derive(Default)]
struct Registers {
    served: AtomicU64,
    floor: AtomicU16,
}

/// Its registers have new values at each reading.
pub(crate) struct Gateway {
    pub ports: Vec<u16>,
    registers: Arc<Registers>,
}

fn serve(mut stream: TcpStream, registers: &Registers) {
    stream.set_nodelay(true).unwrap();
    let (mut request, mut reply) = ([0; 12], Vec::new());
    while stream.read_exact(&mut request).is_ok() {
        let count = request[11];
        let served = registers.served.fetch_add(count.into(), Relaxed);
        let first = registers.floor.load(Relaxed) + (served % SPREAD) as u16;
        reply.clear();
        reply.extend([
            request[0],
            request[1],
            0,
            0,
            0,
            3 + 2 * count,
            request[6],
            request[7],
            2 * count,
        ]);
        reply.extend((first..).take(count.into()).flat_map(u16::to_be_bytes));
        if stream.write_all(&reply).is_err() {
            return;
        }
    }
}

impl Gateway {
    pub(crate) fn start(ports: usize) -> Self {
        let registers = Arc::<Registers>::default();
        let listen = |_| {
            let (listener, registers) =
                (TcpListener::bind("127.0.0.1:0").unwrap(), registers.clone());
            let port = listener.local_addr().unwrap().port();
            thread::spawn(move || {
                listener.incoming().flatten().for_each(|stream| serve(stream, &registers))
            });
            port
        };
        Self { ports: (0..ports).map(listen).collect(), registers }
    }

    /// How many registers it has sent.
    pub(crate) fn served(&self) -> u64 {
        self.registers.served.load(Relaxed)
    }

    /// From now on every point of [`Self::site`] is above 3,000, or else below it.
    pub(crate) fn set_high(&self, is_high: bool) {
        self.registers.floor.store(if is_high { 30_001 } else { 0 }, Relaxed);
    }

    /// A plant without history that reads the points `p0`, `p1` and so on of every device ten times
    /// a second. `more` is added to its file.
    pub(crate) fn site(&self, points_each: usize, more: &str) -> Site {
        let keys = "model = 'map.toml', period = '100ms'";
        let one = |port| {
            bus(&format!("b{port}"), "modbus", &format!("tcp://127.0.0.1:{port}"), DEVICES, keys)
        };
        let buses = String::from_iter(self.ports.iter().map(one));
        let site = Site::new(&format!("store = {{ history = false }}\n{buses}{more}"));
        let point = |index| {
            format!("[[point]]\nname = 'p{index}'\naddress = {index}\ntype = 'u16'\nscale = 0.1\n")
        };
        fs::write(site.path("map.toml"), String::from_iter((0..points_each).map(point))).unwrap();
        site
    }
}

//! A plant with the fixture `rogue`, a driver that misbehaves on demand, beside a sound Modbus bus.
//! Both talk on real pseudo-terminals.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use scanloop_sdk::{
    Instant,
    driver::{Reading, SimulatedDevice},
};
use scanloop_sim::{Bus, Other, Protocol, serve::Server};

use crate::{
    bench::{bus_table, meters, on_terminal},
    fixtures::library,
    program::{Site, wait_until},
};

/// The device that the rogue talks to. Its level is ten times its address.
struct Tank(u8, Arc<AtomicBool>);

impl SimulatedDevice for Tank {
    fn respond(&mut self, request: &[u8], _: Instant) -> Option<Vec<u8>> {
        let [what] = request.strip_prefix(&[self.0])? else { return None };
        if *what != 0 {
            self.1.store(*what == 2, SeqCst);
        }
        Some(vec![self.0, 10 * self.0, self.1.load(SeqCst).into()])
    }

    fn values(&self, _: &mut Reading) {}
}

/// The bus `tanks` has `tank1` and `tank2`, and the bus `modbus` has `flat1`.
pub(crate) struct RogueSite {
    pub site: Site,
    /// That of `tank1`.
    pub relay: Arc<AtomicBool>,
    _servers: [Server; 2],
}

impl RogueSite {
    /// `keys` are those of the rogue's bus. Its devices are polled every `period`.
    pub(crate) fn new(keys: &str, period: &str) -> Self {
        let tank = |address| {
            format!("{{ name = 'tank{address}', address = {address}, period = '{period}' }}")
        };
        let tanks = format!(
            "[[bus]]\nname = 'tanks'\ndriver = './rogue.so'\nport = 'tanks'\ndevice = [{}, {}]\n{keys}\n",
            tank(1),
            tank(2)
        );
        let flats = bus_table(
            "modbus",
            "flats",
            "timeout = '10s'",
            "flat",
            [1],
            "period = '200ms'\nstale_after = '1m'",
        );
        let site = Site::with_plant(&(flats + &tanks));
        std::os::unix::fs::symlink(library("rogue"), site.path("rogue.so")).unwrap();
        let (tanks, relay) = (Bus::new(Protocol::Other, 9600), Arc::<AtomicBool>::default());
        tanks.others().extend(
            [Tank(1, relay.clone()), Tank(2, Arc::default())]
                .map(|tank| Other::new(Box::new(tank))),
        );
        let flats = meters(Protocol::ModbusRtu, 19_200, [1]);
        let _servers = [on_terminal(&site, "tanks", &tanks), on_terminal(&site, "flats", &flats)];
        Self { site, relay, _servers }
    }

    /// Has the rogue commit a misdeed in an entry point, such as "crash poll".
    pub(crate) fn tempt(&self, misdeed: &str) {
        let _ = fs::remove_file(self.site.path("begun"));
        self.site.write("misdeed.new", misdeed);
        fs::rename(self.site.path("misdeed.new"), self.site.path("misdeed")).unwrap();
    }

    pub(crate) fn wait_until_begun(&self) {
        wait_until("the misdeed", || self.site.path("begun").exists().then_some(()));
    }

    pub(crate) fn mend(&self) {
        self.tempt("");
    }
}

/// Runs the cases side by side, since each mostly waits.
pub(crate) fn each<T: Send>(cases: impl IntoIterator<Item = T>, check: impl Fn(T) + Sync) {
    library("rogue");
    std::thread::scope(|scope| {
        cases.into_iter().for_each(|case| _ = scope.spawn(|| check(case)));
    });
}

/// False for a zombie too, whose new parent may be slow to reap it.
pub(crate) fn is_alive(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| !status.contains("State:\tZ"))
}

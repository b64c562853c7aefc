//! The simulated devices on one bus, and what they answer.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{
    Fault, Faults, Meter, ModbusQuirks, Other, Protocol, mbus, modbus, modbus_quirks::Obstacle,
    request::Heard,
};

/// The devices on one bus. Clones share them.
#[derive(Clone)]
pub struct Bus {
    pub(crate) protocol: Protocol,
    /// The rate that the meters are set to.
    pub(crate) baud: u32,
    meters: Arc<Mutex<Vec<Meter>>>,
    others: Arc<Mutex<Vec<Other>>>,
    faults: Arc<Mutex<Faults>>,
    modbus_quirks: Arc<Mutex<ModbusQuirks>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Bus {
    /// A bus without devices or faults.
    pub fn new(protocol: Protocol, baud: u32) -> Self {
        Self {
            protocol,
            baud,
            meters: Arc::default(),
            others: Arc::default(),
            faults: Arc::default(),
            modbus_quirks: Arc::default(),
        }
    }

    /// A bus with a meter at each address, whose load depends on `seed` and on that address.
    pub fn with_meters(
        protocol: Protocol,
        baud: u32,
        addresses: impl IntoIterator<Item = u8>,
        seed: u64,
    ) -> Self {
        let bus = Self::new(protocol, baud);
        let meter = |address| {
            Meter::new(address, protocol.default_id(address), seed << 8 | u64::from(address))
        };
        bus.meters().extend(addresses.into_iter().map(meter));
        bus
    }

    /// The meters, which may be changed at any time.
    pub fn meters(&self) -> MutexGuard<'_, Vec<Meter>> {
        lock(&self.meters)
    }

    /// The devices that drivers simulate themselves.
    pub fn others(&self) -> MutexGuard<'_, Vec<Other>> {
        lock(&self.others)
    }

    /// The faults, which may be changed at any time.
    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        lock(&self.faults)
    }

    /// How its Modbus devices are awkward, which may be changed at any time.
    pub fn modbus_quirks(&self) -> MutexGuard<'_, ModbusQuirks> {
        lock(&self.modbus_quirks)
    }

    /// What the master hears after a request, with the faults that strike devices.
    pub(crate) fn answer(
        &self,
        frame: &[u8],
        body: &[u8],
        heard: Heard,
        faults: &mut Faults,
    ) -> Option<Vec<u8>> {
        let place = usize::from(self.protocol == Protocol::MBus);
        let address = body.get(place).copied();
        self.meters()
            .iter_mut()
            .filter(|meter| Some(meter.address) == address)
            .for_each(|meter| meter.apply_faults(faults));
        let is_full_select = matches!(body, [_, 0xFD, 0x52, .., medium] if *medium != 0xFF);
        let from_neighbour = || {
            let mut body = body.to_vec();
            *body.get_mut(place)? = self
                .meters()
                .iter()
                .map(|meter| meter.address)
                .find(|other| Some(*other) != address)?;
            self.respond(frame, &body, Heard { is_misheard: true, ..heard })
        };
        if faults.strikes(Fault::Junk) {
            Some(faults.junk())
        } else if faults.strikes(Fault::Dead)
            || faults.strikes(Fault::PickySelect) && is_full_select
        {
            None
        } else if faults.strikes(Fault::WrongAddress) {
            from_neighbour()
        } else if faults.strikes(Fault::Collision) {
            // A gateway passes on nothing whose checksum is wrong.
            self.respond(frame, body, heard)
                .into_iter()
                .chain(from_neighbour())
                .reduce(collide)
                .filter(|_| self.protocol != Protocol::ModbusTcp)
        } else if matches!(self.protocol, Protocol::ModbusRtu | Protocol::ModbusTcp) {
            self.respond_on_modbus(frame, body, heard, faults)
        } else {
            self.respond(frame, body, heard)
        }
    }

    fn respond_on_modbus(
        &self,
        frame: &[u8],
        body: &[u8],
        heard: Heard,
        faults: &mut Faults,
    ) -> Option<Vec<u8>> {
        let &[address, function] = body.first_chunk()?;
        let is_there = self.meters().iter().any(|meter| meter.address == address && !meter.is_dead)
            || self.others().iter().any(|other| other.address == Some(address) && !other.is_dead);
        let obstacle = is_there.then(|| {
            self.modbus_quirks().devices.entry(address).or_default().obstacle(body, heard, faults)
        });
        let is_tcp = self.protocol == Protocol::ModbusTcp;
        let reply = match obstacle.flatten() {
            None => self.respond(frame, body, heard)?,
            Some(Obstacle::Silence) => return None,
            Some(Obstacle::Exception(code)) if is_tcp => {
                modbus::wrap_tcp(frame, &[address, function | 0x80, code])
            }
            Some(Obstacle::Exception(code)) => {
                modbus::wrap_rtu(vec![address, function | 0x80, code])
            }
        };
        let on_line = reply.len().saturating_sub(if is_tcp { 4 } else { 0 });
        self.modbus_quirks().devices.entry(address).or_default().note_reply(on_line, heard);
        Some(reply)
    }

    fn respond(&self, frame: &[u8], body: &[u8], heard: Heard) -> Option<Vec<u8>> {
        let (mut meters, mut others) = (self.meters(), lock(&self.others));
        let ours = meters.iter_mut().filter(|meter| !meter.is_dead).filter_map(|meter| match self
            .protocol
        {
            Protocol::MBus => mbus::respond(meter, body, heard),
            Protocol::ModbusRtu => modbus::respond(meter, body, heard).map(modbus::wrap_rtu),
            Protocol::ModbusTcp => {
                modbus::respond(meter, body, heard).map(|reply| modbus::wrap_tcp(frame, &reply))
            }
            Protocol::Other => None,
        });
        let theirs = others
            .iter_mut()
            .filter_map(|other| other.respond(frame, body.first().copied(), heard.age));
        ours.chain(theirs).reduce(collide)
    }
}

/// What the master hears when two devices talk at once: in each bit, a 0 wins.
fn collide(first: Vec<u8>, second: Vec<u8>) -> Vec<u8> {
    let (mut longer, shorter) =
        if first.len() < second.len() { (second, first) } else { (first, second) };
    longer.iter_mut().zip(shorter).for_each(|(byte, other)| *byte &= other);
    longer
}

//! What goes wrong on real lines, drawn from a seed.

use std::{ops::Range, str::FromStr, time::Duration};

use fastrand::Rng;
use scanloop_sdk::Instant;

/// A kind of fault of a line, an adapter or a meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The master hears its own request.
    Echo,
    /// A byte `00` or `FF` comes before and after the reply.
    Stray,
    /// Junk follows the reply.
    Noise,
    /// The reply comes in pieces, 20 to 50 ms apart.
    Pieces,
    /// The reply is cut short.
    Cut,
    /// One bit of the reply is flipped.
    Corrupt,
    /// The reply comes 0.2 to 0.9 s late, and in a driver's own protocol up to 1.9 s.
    Late,
    /// The reply comes 1 to 1.9 s late.
    Slow,
    /// Another meter answers.
    WrongAddress,
    /// Another meter answers at the same time.
    Collision,
    /// Junk comes in place of a reply, at any address.
    Junk,
    /// M-Bus meters ignore a select that names their medium.
    PickySelect,
    /// No meter hears the request.
    Dead,
    /// A Modbus device answers that it is busy, for up to half a second.
    Busy,
    /// Modbus devices ignore a request within 40 ms of their last reply.
    Pause,
    /// Modbus devices refuse any read that includes address 38.
    Refuse,
    /// A Modbus TCP gateway queues its requests, gives up on each after 2.2 s, and stamps a late
    /// reply with the next one's transaction number.
    Queue,
    /// The meter restarts, and its counters read 0 twice.
    Restart,
    /// A new meter with another id takes the address.
    Replace,
    /// The meter's total starts again.
    Rollover,
    /// The connection is lost.
    Unplug,
    /// The connection stays open, and carries nothing more.
    Mute,
    /// A meter sends markers for "no value": on M-Bus for all its numbers, on Modbus for its counters.
    Marker,
    /// An M-Bus meter sets the status bit for a permanent error, and goes on counting.
    Flag,
    /// A device of a driver's own protocol doesn't answer, and one of its earlier replies comes.
    EarlierReply,
}

impl Fault {
    /// Every fault with its name, in the order of the variants.
    pub const ALL: [(Self, &str); 25] = [
        (Self::Echo, "echo"),
        (Self::Stray, "stray"),
        (Self::Noise, "noise"),
        (Self::Pieces, "pieces"),
        (Self::Cut, "cut"),
        (Self::Corrupt, "corrupt"),
        (Self::Late, "late"),
        (Self::Slow, "slow"),
        (Self::WrongAddress, "wrong-address"),
        (Self::Collision, "collision"),
        (Self::Junk, "junk"),
        (Self::PickySelect, "picky-select"),
        (Self::Dead, "dead"),
        (Self::Busy, "busy"),
        (Self::Pause, "pause"),
        (Self::Refuse, "refuse"),
        (Self::Queue, "queue"),
        (Self::Restart, "restart"),
        (Self::Replace, "replace"),
        (Self::Rollover, "rollover"),
        (Self::Unplug, "unplug"),
        (Self::Mute, "mute"),
        (Self::Marker, "marker"),
        (Self::Flag, "flag"),
        (Self::EarlierReply, "earlier-reply"),
    ];

    /// The line faults that spoil one request or reply, and leave the connection and the meter as
    /// they were.
    pub const TRANSIENT: [Self; 10] = [
        Self::Stray,
        Self::Noise,
        Self::Pieces,
        Self::Cut,
        Self::Corrupt,
        Self::Late,
        Self::WrongAddress,
        Self::Collision,
        Self::Dead,
        Self::Busy,
    ];

    /// The lasting properties of Modbus devices and gateways. They strike every request, and none
    /// excuses a lost reading.
    pub const MODBUS_HABITS: [Self; 3] = [Self::Pause, Self::Refuse, Self::Queue];

    /// Its name on the command line and in reports.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|(_, name)| name.eq_ignore_ascii_case(text.trim()));
        found
            .map(|(fault, _)| fault)
            .ok_or_else(|| format!("choose from: {}", Self::ALL.map(|(_, name)| name).join(", ")))
    }
}

/// The faults of one bus: how often each kind strikes, and how often it has.
pub struct Faults {
    /// For each kind, the share of the requests that it strikes.
    rates: [f64; Fault::ALL.len()],
    rng: Rng,
    /// How often each kind has struck.
    counts: [u64; Fault::ALL.len()],
    /// How often each kind has struck by chance, that is, at a rate below 1.
    pub transient_strikes: [u64; Fault::ALL.len()],
    /// The adapter is out, and can't be opened.
    pub is_unplugged: bool,
    /// This fault strikes at its next chance, whatever its rate.
    pub owed: Option<Fault>,
    /// It has replaced a reply, and replaces the others of this transaction too. Otherwise a right reply
    /// to the next request could hide that the driver has taken a wrong one.
    pub(crate) intruding: Option<Fault>,
}

impl Default for Faults {
    fn default() -> Self {
        Self::new(&[], 0.0, 0)
    }
}

impl Faults {
    /// Each of `kinds` strikes the share `rate` of the requests. `Echo`, `Slow`, `Junk`,
    /// `PickySelect` and `Flag` strike all of them.
    pub fn new(kinds: &[Fault], rate: f64, seed: u64) -> Self {
        let (rates, counts, rng) = (Default::default(), Default::default(), Rng::with_seed(seed));
        let mut faults = Self {
            rates,
            rng,
            counts,
            transient_strikes: counts,
            is_unplugged: false,
            owed: None,
            intruding: None,
        };
        for kind in kinds {
            // These are lasting properties of an adapter or a meter.
            let is_constant = matches!(
                kind,
                Fault::Echo | Fault::Slow | Fault::Junk | Fault::PickySelect | Fault::Flag
            );
            let is_constant = is_constant || Fault::MODBUS_HABITS.contains(kind);
            faults.set_rate(*kind, if is_constant { 1.0 } else { rate });
        }
        faults
    }

    /// Makes `fault` strike this share of the requests, from 0 to 1.
    pub fn set_rate(&mut self, fault: Fault, rate: f64) {
        self.rates[fault as usize] = rate;
    }

    /// How many faults have struck, of all kinds.
    pub fn injected(&self) -> u64 {
        self.counts.iter().sum()
    }

    pub(crate) fn strikes(&mut self, fault: Fault) -> bool {
        let strikes = self.is_due(fault);
        if strikes {
            self.count(fault);
        }
        strikes
    }

    /// Like `strikes`, for a fault that may turn out to be impossible. It is not counted yet.
    pub(crate) fn is_due(&mut self, fault: Fault) -> bool {
        let rate = self.rates[fault as usize];
        rate > 0.0
            && (rate >= 1.0
                || self.owed.take_if(|owed| *owed == fault).is_some()
                || self.rng.f64() < rate)
    }

    pub(crate) fn count(&mut self, fault: Fault) {
        self.counts[fault as usize] += 1;
        self.transient_strikes[fault as usize] += u64::from(!self.is_constant(fault));
    }

    /// True if it strikes every request.
    pub(crate) fn is_constant(&self, fault: Fault) -> bool {
        self.rates[fault as usize] >= 1.0
    }

    pub(crate) fn toss(&mut self) -> bool {
        self.rng.bool()
    }

    pub(crate) fn draw_delay(&mut self, millis: Range<u64>) -> Duration {
        Duration::from_millis(self.rng.u64(millis))
    }

    pub(crate) fn junk(&mut self) -> Vec<u8> {
        (0..self.rng.usize(2..9)).map(|_| self.rng.u8(1..=254)).collect()
    }

    /// Changes a reply's bytes and their times. Only its first `checked` bytes are corrupted, and it
    /// is late by at most `latest_millis`.
    pub(crate) fn distort(
        &mut self,
        reply: &mut Vec<(Instant, u8)>,
        checked: usize,
        latest_millis: u64,
    ) {
        if reply.is_empty() {
            return;
        }
        if self.strikes(Fault::Corrupt) {
            let place = self.rng.usize(..reply.len().min(checked));
            reply[place].1 ^= 1 << self.rng.u8(..8);
        }
        if self.strikes(Fault::Cut) {
            reply.truncate(self.rng.usize(..reply.len()).max(1));
        }
        let pieces = if self.strikes(Fault::Pieces) {
            [(); 3].map(|()| self.rng.usize(1..=reply.len())).into()
        } else {
            Vec::new()
        };
        let late = [(Fault::Late, 200..latest_millis), (Fault::Slow, 1000..1900)]
            .into_iter()
            .filter(|(fault, _)| self.strikes(*fault));
        let delays: Vec<_> = late
            .map(|(_, millis)| (0, millis))
            .chain(
                pieces
                    .into_iter()
                    .collect::<std::collections::BTreeSet<_>>()
                    .into_iter()
                    .map(|from| (from, 20..51)),
            )
            .collect();
        for (from, millis) in delays {
            let delay = self.draw_delay(millis);
            reply[from..].iter_mut().for_each(|(at, _)| *at += delay);
        }
        let (first, last) = (reply[0].0, reply[reply.len() - 1].0);
        if self.strikes(Fault::Stray) {
            let [before, after] = [(); 2].map(|()| if self.rng.bool() { 0x00 } else { 0xFF });
            reply.insert(0, (first, before));
            reply.push((last, after));
        }
        if self.strikes(Fault::Noise) {
            let at = last + self.draw_delay(1..30);
            reply.extend(self.junk().into_iter().map(|byte| (at, byte)));
        }
    }
}

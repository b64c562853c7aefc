//! What goes wrong on real lines, drawn from a seed.

use std::{str::FromStr, time::Duration};

use fastrand::Rng;
use scanloop_sdk::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Echo,
    Stray,
    Noise,
    Pieces,
    Cut,
    Corrupt,
    Late,
    Slow,
    WrongAddress,
    Collision,
    Junk,
    PickySelect,
    Dead,
    Restart,
    Replace,
    Rollover,
    Unplug,
    Mute,
}

impl Fault {
    pub const ALL: [(Self, &str); 18] = [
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
        (Self::Restart, "restart"),
        (Self::Replace, "replace"),
        (Self::Rollover, "rollover"),
        (Self::Unplug, "unplug"),
        (Self::Mute, "mute"),
    ];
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

pub struct Faults {
    kinds: Vec<Fault>,
    rate: f64,
    rng: Rng,
    pub injected: u64,
}

impl Default for Faults {
    fn default() -> Self {
        Self::new(&[], 0.0, 0)
    }
}

impl Faults {
    /// Each kind strikes the share `rate` of the requests.
    pub fn new(kinds: &[Fault], rate: f64, seed: u64) -> Self {
        Self { kinds: kinds.into(), rate, rng: Rng::with_seed(seed), injected: 0 }
    }

    pub(crate) fn strikes(&mut self, fault: Fault) -> bool {
        // These are traits of an adapter or a meter, and no accidents.
        let is_constant =
            matches!(fault, Fault::Echo | Fault::Slow | Fault::Junk | Fault::PickySelect);
        let strikes = self.kinds.contains(&fault) && (is_constant || self.rng.f64() < self.rate);
        self.injected += u64::from(strikes);
        strikes
    }

    pub(crate) fn junk(&mut self) -> Vec<u8> {
        (0..self.rng.usize(2..9)).map(|_| self.rng.u8(1..=254)).collect()
    }

    /// Changes a reply's bytes and their times. Only its first `checked` bytes are corrupted.
    pub(crate) fn distort(&mut self, reply: &mut Vec<(Instant, u8)>, checked: usize) {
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
        let late = [(Fault::Late, 200..900), (Fault::Slow, 1000..1900)]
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
            let delay = Duration::from_millis(self.rng.u64(millis));
            reply[from..].iter_mut().for_each(|(at, _)| *at += delay);
        }
        let (first, last) = (reply[0].0, reply[reply.len() - 1].0);
        if self.strikes(Fault::Stray) {
            let [before, after] = [(); 2].map(|()| if self.rng.bool() { 0x00 } else { 0xFF });
            reply.insert(0, (first, before));
            reply.push((last, after));
        }
        if self.strikes(Fault::Noise) {
            let at = last + Duration::from_millis(self.rng.u64(1..30));
            reply.extend(self.junk().into_iter().map(|byte| (at, byte)));
        }
    }
}

//! The scan's end of a logic module.

use scanloop_base::clock::Now;
use scanloop_model::point::PointId;
use scanloop_sdk::{Instant, Sample};

/// The scan calls this on its own thread, so in real time no method may lock, allocate, free, log,
/// or wait for anything but the module's answer within its budget.
pub trait LogicLink: Send {
    /// Called in each cycle. `changed` yields the inputs whose samples are new, by their position in
    /// [`LogicWiring::inputs`]; at first that is all of them. Those that the link doesn't take are
    /// offered again in the next cycle.
    fn run(&mut self, now: Now, changed: &mut dyn ExactSizeIterator<Item = (usize, &Sample)>);

    /// Called after `run` until it gives `None`: an output's new sample, by its position in
    /// [`LogicWiring::outputs`]. Its texts are [pooled](scanloop_base::text_pool).
    fn next_output(&mut self) -> Option<(usize, Sample)>;

    /// True while it has been working on one cycle for so long that its inputs may have gone bad.
    fn is_overdue(&self, now: Instant) -> bool;

    /// The time from which the module needs cycles even though no input changes. Virtual time skips
    /// the cycles that nobody needs.
    fn needs_cycle_at(&self) -> Instant;
}

/// A logic module's place in one layout. Each new layout gets new wirings, and the old ones are
/// dropped off the scan thread once they have been swapped out.
pub struct LogicWiring {
    /// How the module is run.
    pub link: Box<dyn LogicLink>,
    /// The points of all its inputs, one input after the other.
    pub inputs: Vec<PointId>,
    /// The point of each of its outputs.
    pub outputs: Vec<PointId>,
}

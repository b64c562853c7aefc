//! `scanloop soak --seeds`: the same test with one seed after another, as many at once as there are cores.

use std::{
    collections::BTreeMap,
    num::NonZero,
    ops::RangeInclusive,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use scanloop_base::{
    clock::monotonic,
    failure::{Failure, Result},
};
use scanloop_model::plant::Plant;
use scanloop_sdk::driver::Progress;
use scanloop_soak::{Options, SeedOutcome};

use super::{SoakArgs, Tested};
use crate::cli::{progress::Bar, stop::Stop, verdict};

enum News {
    Ran(Duration),
    Ended(Result<Box<Tested>>),
}

/// Prints a line for each seed, in their order. Gives the first test that has failed, or else the
/// first of all, with the verdict of each.
pub(super) fn run(
    args: &SoakArgs,
    (plant, options): (&Plant, &Options),
    seeds: RangeInclusive<u64>,
    stop: &Stop,
) -> Result<Tested> {
    let (first, count) = (*seeds.start(), seeds.clone().count());
    let (to_do, waiting) = crossbeam_channel::unbounded();
    seeds.for_each(move |seed| _ = to_do.send(seed));
    let (tell, news) = crossbeam_channel::bounded(0);
    let has_error = AtomicBool::new(false);
    let should_stop = || stop.is_due() || has_error.load(Relaxed);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, NonZero::get).min(count) {
            let (tell, waiting) = (tell.clone(), &waiting);
            let work = move || {
                // A seed that has been taken is run, so that none is skipped.
                while let Ok(seed) = waiting.recv() {
                    let (options, started) = (Options { seed, ..*options }, monotonic());
                    let progress = |ran, _| _ = tell.send((seed, News::Ran(ran)));
                    let tested =
                        args.in_a_child(plant, &options, should_stop, progress).map(|outcome| {
                            Box::new(Tested { options, outcome, took: monotonic() - started })
                        });
                    if tell.send((seed, News::Ended(tested))).is_err() || should_stop() {
                        return;
                    }
                }
            };
            thread::Builder::new().spawn_scoped(scope, work).map_err(|error| {
                has_error.store(true, Relaxed);
                Failure::Plant(format!("can't start a thread for a seed: {error}"))
            })?;
        }
        drop(tell);
        let listed = list((args, stop), news.into_iter(), first, (count, options.length));
        has_error.store(listed.is_err(), Relaxed);
        listed
    })
    .inspect(|Tested { outcome, .. }| {
        if outcome.seeds.len() < count {
            log::warn!("it was stopped after {} of the {count} seeds", outcome.seeds.len());
        }
    })
}

fn list(
    (args, stop): (&SoakArgs, &Stop),
    news: impl Iterator<Item = (u64, News)>,
    first: u64,
    (count, length): (usize, Duration),
) -> Result<Tested> {
    let (mut bar, mut running, mut ended) = (Bar::new(true), BTreeMap::new(), BTreeMap::new());
    let (mut verdicts, mut chosen) = (Vec::<SeedOutcome>::new(), None::<Box<Tested>>);
    for (seed, news) in news {
        match news {
            News::Ran(ran) => _ = running.insert(seed, ran.div_duration_f64(length)),
            News::Ended(tested) => _ = (running.remove(&seed), ended.insert(seed - first, tested?)),
        }
        while let Some(tested) = ended.remove(&(verdicts.len() as u64)) {
            let print = if args.json { verdict::as_json } else { verdict::in_one_line };
            match bar.0.suspend(|| print(&tested, &args.command_for_failure(&tested))) {
                // Nobody reads on, but a failure so far still decides the exit status.
                Err(Failure::OutputClosed) => stop.output_closed(),
                printed => printed?,
            }
            let has_passed = tested.outcome.findings.is_empty();
            verdicts.push(SeedOutcome {
                seed: tested.options.seed,
                has_passed,
                ran: tested.outcome.ran,
            });
            if chosen
                .as_ref()
                .is_none_or(|chosen| !has_passed && chosen.outcome.findings.is_empty())
            {
                chosen = Some(tested);
            }
        }
        let done = verdicts.len() + ended.len();
        let share = (done as f64 + running.values().sum::<f64>()) / count as f64;
        bar.advance(share, &format!("{done} of {count} seeds"));
    }
    let mut chosen = *chosen.ok_or_else(|| Failure::Plant("no seed has been run".into()))?;
    chosen.outcome.seeds = verdicts;
    Ok(chosen)
}

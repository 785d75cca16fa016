//! Radios without a server, by both systems: whole clients that exchange datagrams in fake time.
//!
//! `MCPTT_RUNS` sets the number of runs, and `MCPTT_SEED` the first seed. A failure prints its seed and its last events.

mod comparison;
mod network;
mod queue;
mod rules;
mod storm;
mod users;
mod world;

use std::time::Duration;

use self::world::World;
use crate::{Verdict, in_parallel, setting};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum System {
    Clause7,
    Ranked,
}

const SYSTEMS: [System; 2] = [System::Clause7, System::Ranked];

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Plays a story by both systems for each seed, and returns what `keep` takes from each world.
fn play_seeds<T: Send>(runs: u64, story: fn(&mut World) -> Verdict, keep: fn(World) -> T) -> Vec<T> {
    let first = setting("MCPTT_SEED", 0);
    let seeds = first..first + setting("MCPTT_RUNS", runs);
    let cases: Vec<_> = seeds.flat_map(|seed| SYSTEMS.map(|system| (seed, system))).collect();
    let outcomes = in_parallel(&cases, |&(seed, system)| {
        let mut world = World::new(system, seed);
        story(&mut world).map(|()| keep(world))
    });
    let broken: Vec<_> =
        cases.iter().zip(&outcomes).filter_map(|(case, it)| Some((case, it.as_ref().err()?))).collect();
    if let Some(&(&(seed, system), rule)) = broken.first() {
        let mut again = World::new(system, seed);
        again.chart = Some(Vec::new());
        assert_eq!(story(&mut again).as_ref(), Err(rule), "a seed repeats");
        let chart = again.chart.unwrap_or_default();
        let last = chart[chart.len().saturating_sub(2000)..].join("\n");
        let some = &broken[..broken.len().min(20)];
        panic!("{last}\n\nMCPTT_SEED={seed}, {system:?}: {rule}\n{} runs failed: {some:#?}", broken.len());
    }
    outcomes.into_iter().flatten().collect()
}

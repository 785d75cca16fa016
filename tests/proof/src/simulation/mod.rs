//! The real controlling function, participating function and floor participants on a network that loses,
//! duplicates, delays and reorders, with joins, leaves, upgrades and hostile clients, in every mode.
//!
//! `MCPTT_RUNS` sets the number of runs, and `MCPTT_SEED` the first seed. A failure prints its seed and its chart.

mod chance;
mod network;
mod radio;
mod story;
mod world;

use std::collections::BTreeSet;
use std::sync::Mutex;

use self::world::World;
use crate::{in_parallel, setting};

/// The situations that some run must reach, or the rules would hold only because nothing tested them.
const MUST_SEE: [&str; 12] = [
    "override",
    "three talkers",
    "pre-emptor waits",
    "two users of one leg wait",
    "agreement with a queue",
    "probe over MBMS",
    "Floor Release Multi Talker on the air",
    "Queued Floor Requests",
    "Floor Revoke 1",
    "Floor Revoke 2",
    "Floor Revoke 6",
    "Floor Revoke 7",
];

#[test]
fn the_rules_hold_through_any_storm_and_afterwards_everyone_agrees() {
    let (first, runs) = (setting("MCPTT_SEED", 0), setting("MCPTT_RUNS", 600));
    let seeds: Vec<_> = (first..first + runs).collect();
    let seen = Mutex::new(BTreeSet::new());
    let verdicts = in_parallel(&seeds, |seed| {
        let mut world = World::new(*seed, false);
        let verdict = world.play();
        seen.lock().unwrap().append(&mut world.seen);
        verdict.is_err().then_some(*seed)
    });
    let seen = seen.into_inner().unwrap();
    let broken: Vec<_> = verdicts.into_iter().flatten().collect();
    if let Some(&seed) = broken.first() {
        let mut again = World::new(seed, true);
        let rule = again.play().expect_err("a seed repeats");
        let seeds: Vec<_> = broken.iter().take(20).collect();
        panic!(
            "{}\n\nMCPTT_SEED={seed}: {rule}\n{} runs failed: {seeds:?}",
            again.chart.unwrap_or_default().join("\n"),
            broken.len()
        );
    }
    let missed: Vec<_> = MUST_SEE.iter().filter(|it| runs >= 600 && !seen.contains(*it)).collect();
    assert!(missed.is_empty(), "no run came to {missed:?}");
    println!("simulation: {runs} runs");
}

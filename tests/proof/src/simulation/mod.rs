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

use self::world::World;
use crate::setting;

/// What some run must have come to, or the rules would hold for want of a test.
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

fn run(seed: u64) -> BTreeSet<&'static str> {
    let mut world = World::new(seed, false);
    if let Err(broken) = world.play() {
        let mut again = World::new(seed, true);
        assert_eq!(again.play().as_ref(), Err(&broken), "seed {seed} does not repeat");
        panic!("{}\n\nMCPTT_SEED={seed}: {broken}", again.chart.unwrap_or_default().join("\n"));
    }
    world.seen
}

#[test]
fn the_rules_hold_through_any_storm_and_afterwards_everyone_agrees() {
    let (first, runs) = (setting("MCPTT_SEED", 0), setting("MCPTT_RUNS", 600));
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let seen: BTreeSet<_> = std::thread::scope(|scope| {
        let share = |thread| {
            (first..first + runs).skip(thread).step_by(threads).flat_map(run).collect::<BTreeSet<_>>()
        };
        let shares: Vec<_> = (0..threads).map(|thread| scope.spawn(move || share(thread))).collect();
        shares.into_iter().flat_map(|share| share.join().unwrap()).collect()
    });
    let missed: Vec<_> = MUST_SEE.iter().filter(|it| runs >= 600 && !seen.contains(*it)).collect();
    assert!(missed.is_empty(), "no run came to {missed:?}");
    println!("simulation: {runs} runs");
}

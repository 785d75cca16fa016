//! Every state of a call of three, in each mode, by breadth-first search.
//!
//! Time moves in ticks of a second, and every timer is one to three ticks. Two states are the same if they
//! differ only in the time on the clock. `MCPTT_WIDE=1` widens both searches.

pub(crate) mod clock;
mod off_network;
mod server;
mod system;

use std::fmt::Debug;
use std::hash::Hash;
use std::time::Duration;

use mcptt_controlling::{Config, Mode, Participant, ParticipantId};
use stateright::{Checker, Model};

pub(crate) const TICK: Duration = Duration::from_secs(1);
pub(crate) const MODES: [Mode; 4] = [Mode::Single, Mode::Dual, Mode::Multi, Mode::CutIn];

/// A is an ordinary user, B has a pre-emptive priority, and C cannot queue.
fn cast() -> Vec<(ParticipantId, Participant)> {
    let member = |(id, name)| {
        let mut member = Participant::new(name);
        (member.ssrc, member.max_priority, member.queueing) =
            (Some(ssrc(id)), (id == 1).then_some(200), id != 2);
        (ParticipantId(id), member)
    };
    ["A", "B", "C"].into_iter().enumerate().map(member).collect()
}

fn ssrc(id: usize) -> u32 {
    0xa + u32::try_from(id).unwrap()
}

pub(crate) fn config(mode: Mode) -> Config {
    let mut config = Config::default();
    let (policy, ticks) = (&mut config.policy, |count| TICK * count);
    (policy.mode, policy.queue_depth) = (mode, 1);
    let timers = &mut policy.timers;
    (timers.t1, timers.t2, timers.t3, timers.t11, timers.t12) =
        (ticks(2), ticks(2), ticks(2), ticks(2), ticks(2));
    (timers.t4, timers.t7, timers.t8, timers.t20, timers.c7, timers.c20) =
        (ticks(1), ticks(1), ticks(1), ticks(1), 1, 2);
    config
}

pub(crate) fn is_wide() -> bool {
    crate::setting("MCPTT_WIDE", 0) > 0
}

/// Fails with the shortest path to a broken rule, or if a state that must be reachable is not.
pub(crate) fn explore<M>(name: &str, model: M, broken: impl Fn(&M::State) -> String)
where
    M: Model + Send + Sync + 'static,
    M::State: Hash + Send + Sync + Clone + Debug + PartialEq + 'static,
    M::Action: Clone + Debug + PartialEq,
{
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let checker = model
        .checker()
        .threads(threads)
        .finish_when(stateright::HasDiscoveries::AnyFailures)
        .spawn_bfs()
        .join();
    if let Some(path) = checker.discovery("safe") {
        panic!("{name}: {}, after {:#?}", broken(path.last_state()), path.clone().into_actions());
    }
    assert!(checker.discovery("contested").is_some(), "{name}: the floor was never contested");
    println!("{name}: {} states", checker.unique_state_count());
}

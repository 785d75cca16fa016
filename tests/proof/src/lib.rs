//! Checks the shipped state machines against the safety rules: by simulation, and by exhaustive search.

#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used)]

#[cfg(test)]
mod off_network;
#[cfg(test)]
mod patch;
// Public for the fuzzer, which checks the same rules.
#[doc(hidden)]
pub mod rules;
#[cfg(test)]
mod search;
#[cfg(test)]
mod simulation;

#[cfg(test)]
use rules::{Verdict, require};

/// A number from the environment.
#[cfg(test)]
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Maps the items on all the cores, and keeps their order.
#[cfg(test)]
fn in_parallel<I: Sync, O: Send>(items: &[I], map: impl Fn(&I) -> O + Sync) -> Vec<O> {
    let next = std::sync::atomic::AtomicUsize::new(0);
    let take =
        || Some(next.fetch_add(1, std::sync::atomic::Ordering::Relaxed)).filter(|index| *index < items.len());
    let work = || std::iter::from_fn(take).map(|index| (index, map(&items[index]))).collect::<Vec<_>>();
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let mut outputs: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    outputs.sort_by_key(|(index, _)| *index);
    outputs.into_iter().map(|(_, output)| output).collect()
}

//! What changes cost when they go through etcd, and to every node.

use std::time::Instant;

use super::{NO_IDLE_REPEATS, Scale};
use crate::contenders::{Etcd, Mcptt};
use crate::rows::footprint::{UnusedAddresses, grow};
use crate::table::Row;

const WRITERS: u32 = 16;

pub(super) fn speed(etcd: &Etcd, scale: &Scale) -> anyhow::Result<[Row; 2]> {
    let (unused, divisor) = (UnusedAddresses::new()?, u32::from(scale.divisor));
    let (each, crowd) = (100 / divisor, 3000 / divisor);
    let [apart, together, creation] = scale.repeat("changes", || {
        let cluster = etcd.cluster(&[NO_IDLE_REPEATS])?;
        let nodes = &cluster.participating;
        grow(&nodes[0], &unused.calls(WRITERS + 1, 0))?;
        let apart = join(nodes, &unused, (0, each), |writer| writer)?;
        let together = join(nodes, &unused, (WRITERS * each, each), |_| WRITERS)?;
        let first = 2 * WRITERS * each;
        let [seconds, ..] = grow(&nodes[0], &[unused.call(WRITERS + 1, first..first + crowd)])?;
        Ok([apart, together, seconds * 1e3])
    })?;
    Ok([
        Row::without_target(
            format!("Joins by {WRITERS} writers through two nodes"),
            format!(
                "{} to a call each; {} all to one",
                apart.show(0, "a second"),
                together.show(0, "a second")
            ),
        ),
        Row::without_target(format!("Creating a call of {crowd} in a cluster"), creation.show(0, "ms")),
    ])
}

/// Returns the joins a second. The participants are numbered from `first`.
fn join(
    nodes: &[Mcptt],
    unused: &UnusedAddresses,
    (first, each): (u32, u32),
    call_of: fn(u32) -> u32,
) -> anyhow::Result<f64> {
    let write = |writer: u32, node: &Mcptt| {
        (0..each).try_for_each(|turn| {
            let (method, path, body) = unused.join(call_of(writer), first + writer * each + turn);
            node.send(method, &path, &body).map(drop)
        })
    };
    let start = Instant::now();
    std::thread::scope(|scope| {
        let writers = (0..WRITERS).zip(nodes.iter().cycle());
        let writers: Vec<_> =
            writers.map(|(writer, node)| scope.spawn(move || write(writer, node))).collect();
        writers
            .into_iter()
            .try_for_each(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    Ok(f64::from(WRITERS * each) / start.elapsed().as_secs_f64())
}

/// Measures a participant's memory on each node. All join through one participating node, so the other has only its copy of
/// the registry.
pub(super) fn mirror(etcd: &Etcd, scale: &Scale) -> anyhow::Result<Row> {
    let (unused, calls) = (UnusedAddresses::new()?, u32::from(200 / scale.divisor));
    let [mirrored, served, controlled] = scale.repeat("memory", || {
        let cluster = etcd.cluster(&[NO_IDLE_REPEATS])?;
        let [serving, mirroring] = &cluster.participating;
        let memory = |node: &Mcptt| {
            // A node answers once it has followed every change so far.
            node.send("GET", "/v1/nodes", "")?;
            node.process.memory()
        };
        let all = || anyhow::Ok([memory(mirroring)?, memory(serving)?, memory(&cluster.controlling)?]);
        let (before, _, after) = (all()?, grow(serving, &unused.calls(calls, 100))?, all()?);
        Ok([0, 1, 2].map(|node| (after[node] - before[node]) / f64::from(calls * 100) / 1e3))
    })?;
    Ok(Row::without_target(
        format!("Each participant, in {calls} calls of 100, on a node that only mirrors it"),
        format!(
            "{}; {} on its own node, {} on the controlling one",
            mirrored.show(2, "kB"),
            served.show(2, "kB"),
            controlled.show(2, "kB")
        ),
    ))
}

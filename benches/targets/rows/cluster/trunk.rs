//! What the hop between a participating and a controlling node costs.

use std::num::NonZeroUsize;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::ensure;
use mcptt_load::{LoadTest, Radios, Run};

use super::{NO_IDLE_REPEATS, Scale, Spread};
use crate::contenders::{Cluster, Etcd, LOOPBACK, Mcptt};
use crate::machine::Machine;
use crate::rows::access::{RADIOS, Requester, UNTHROTTLED};
use crate::rows::{median, median_round, real, steady};
use crate::table::Row;

/// One core cannot carry a second call of 1,000, so the ratio compares single calls, in which every packet wakes the node.
pub(super) fn fan_out(etcd: &Etcd, scale: &Scale) -> anyhow::Result<[Row; 2]> {
    let (large, many) = (1000 / scale.divisor, usize::from(100 / scale.divisor));
    let cluster = etcd.cluster(&[NO_IDLE_REPEATS])?;
    let rounds = scale.run("fan-out", || {
        let [few_packet, _] = cost(&cluster, scale, 1, 10)?;
        let [large_packet, large_copy] = cost(&cluster, scale, 1, large)?;
        let [many_packet, many_copy] = cost(&cluster, scale, many, 10)?;
        Ok([large_packet / few_packet, few_packet, large_packet, large_copy, many_packet, many_copy])
    })?;
    let [ratio, _, _, large_copy, many_packet, many_copy] = Spread::of_each(&rounds);
    let (_, [_, few_packet, large_packet, ..]) = median_round(&rounds, |[ratio, ..]| ratio);
    Ok([
        Row {
            what: format!("A controlling node's CPU per voice packet, 1 × {large} against 1 × 10"),
            target: "about the same: at most 1.25 ×",
            measured: format!(
                "{}: {large_packet:.0} against {few_packet:.0} µs; in {many} × 10, {}",
                ratio.show(2, "×"),
                many_packet.show(1, "µs")
            ),
            is_met: ratio.median <= 1.25,
        },
        Row::without_target(
            "A participating node's CPU per copy".into(),
            format!(
                "{} in 1 × {large}; {} in {many} × 10",
                large_copy.show(1, "µs"),
                many_copy.show(1, "µs")
            ),
        ),
    ])
}

/// The controlling node's microseconds for a packet, and those of the participating nodes for a copy.
fn cost(cluster: &Cluster, scale: &Scale, calls: usize, listeners: u16) -> anyhow::Result<[f64; 2]> {
    let never = AtomicBool::new(false);
    let mut radios = Radios::open(LOOPBACK, &steady(calls, listeners), NonZeroUsize::MIN)?;
    let (run, [first, second]) = (Run::new(scale.length, 1, &never), &cluster.participating);
    let mut load_test = LoadTest::on_cluster(first, &[second]);
    load_test.set_up(&mut radios, run, |_| ())?;
    let cpu = || {
        let times = [cluster.controlling.process.cpu()?, first.process.cpu()? + second.process.cpu()?];
        anyhow::Ok(times.map(|time| time.as_secs_f64() * 1e6))
    };
    let (start, before, report, after) = (Instant::now(), cpu()?, radios.play(run)?, cpu()?);
    ensure!(report.faults.is_empty() && report.counts.voice.delivered > 0, "{report:?}");
    // The lease and the heartbeats cost the same at any size, and would draw the ratio towards 1.
    std::thread::sleep(start.elapsed());
    let (idle, counts) = (cpu()?, [report.counts.packets_sent, report.counts.datagrams_received]);
    load_test.take_down()?;
    Ok([0, 1].map(|role| (after[role] - before[role] - (idle[role] - after[role])) / real(counts[role])))
}

/// Request to Granted across the trunk and on a single node. One blocking client times both, turn by turn.
pub(super) fn access(machine: &Machine, etcd: &Etcd, scale: &Scale) -> anyhow::Result<Row> {
    let (cluster, single) = (etcd.cluster(&UNTHROTTLED)?, Mcptt::start(machine, &UNTHROTTLED)?);
    let (far, near) =
        (Requester::join(&cluster.participating[0], "c", RADIOS)?, Requester::join(&single, "c", RADIOS)?);
    let rounds = scale.run("access", || {
        let samples = (0..500 / scale.divisor).map(|_| Ok([far.time_grant()?, near.time_grant()?]));
        let samples = samples.collect::<anyhow::Result<Vec<_>>>()?;
        let [across, alone] = [0, 1].map(|way| median(samples.iter().map(|sample| sample[way])));
        Ok([across / alone, across, alone])
    })?;
    let [ratio, ..] = Spread::of_each(&rounds);
    let (_, [_, across, alone]) = median_round(&rounds, |[ratio, ..]| ratio);
    Ok(Row::without_target(
        "Request to Granted at p50, across the trunk against a single node".into(),
        format!("{}: {across:.0} against {alone:.0} µs", ratio.show(2, "×")),
    ))
}

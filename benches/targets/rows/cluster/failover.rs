//! What radios lose when their controlling node is killed, or stopped.

use std::num::NonZeroUsize;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use mcptt_load::{LoadTest, Radios, Report, Run};
use mcptt_wire::mcpt::{Kind, Message};
use tokio::net::UdpSocket;
use tokio::time::{interval_at, timeout};

use super::{NO_IDLE_REPEATS, Scale, Spread};
use crate::contenders::{Cluster, Etcd, LOOPBACK, Mcptt, TIMEOUT};
use crate::rows::access::{Requester, kind_of};
use crate::rows::{real, steady};
use crate::table::Row;

const REPEAT: Duration = Duration::from_millis(20);

/// With many calls, the repeated requests are this far apart, or they would be the load. A participating node keeps a
/// request for a second and passes it to the new controller, so the spacing does not delay the grant.
const BETWEEN_REQUESTS: Duration = Duration::from_micros(500);

/// The time for voice to flow before and after the failure.
const MARGIN: Duration = Duration::from_millis(300);

/// The listeners of each talker: one on the talker's node, and two on the other.
const LISTENERS: u16 = 3;

/// Kills the node that controls `calls` idle calls, and one talking call for each hundred. The talking calls are last by
/// ID, and so the last to be moved.
pub(super) fn kill(etcd: &Etcd, scale: &Scale, calls: usize) -> anyhow::Result<[Row; 2]> {
    let talking = calls.div_ceil(100);
    let [granted, gap] = scale.repeat("kill", || {
        let cluster = etcd.cluster(&[NO_IDLE_REPEATS])?;
        let nodes = cluster.participating.iter().cycle().take(calls).enumerate();
        let requesters = nodes.map(|(call, node)| Requester::join(node, &format!("idle-{call}"), 2));
        let requesters = requesters.collect::<anyhow::Result<Vec<_>>>()?;
        let (last_grant, report) = while_talking(&cluster, talking, |standby| {
            // etcd looks for leases that have run out twice a second.
            sleep(Duration::from_millis(fastrand::u64(..500)));
            let start = signal(&cluster.controlling, "KILL")?;
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(async { timeout(TIMEOUT, press_all(&requesters)).await? })?;
            let elapsed = start.elapsed();
            let takeovers = r#"mcptt_cluster_takeovers_total{reason="failover"}"#;
            standby.await_metric(takeovers, (calls + talking) as u64).map(|()| elapsed)
        })?;
        // A talker whose node has given up waiting is revoked, and its listeners' gap never ends.
        let gaps = report.voice_gap_ms.filter(|gaps| gaps.count >= talking as u64 * u64::from(LISTENERS));
        Ok([last_grant.as_secs_f64(), gaps.map_or(f64::INFINITY, |gaps| gaps.max / 1e3)])
    })?;
    let row = |what, seconds: Spread| Row {
        what: format!(
            "kill -9 of the controlling node, with {calls} idle and {talking} talking calls: {what}"
        ),
        target: "at most 3 s",
        measured: seconds.show(2, "s"),
        is_met: seconds.max <= 3.0,
    };
    Ok([row("to the last call's Floor Granted", granted), row("the longest gap in voice", gap)])
}

pub(super) fn terminate(etcd: &Etcd, scale: &Scale) -> anyhow::Result<Row> {
    let calls = usize::from(100 / scale.divisor);
    let [gap, mean, delay] = scale.repeat("SIGTERM", || {
        let cluster = etcd.cluster(&[NO_IDLE_REPEATS])?;
        let ((), report) = while_talking(&cluster, calls, |standby| {
            signal(&cluster.controlling, "TERM")?;
            standby.await_metric(r#"mcptt_cluster_takeovers_total{reason="handover"}"#, calls as u64)
        })?;
        let mean = real(report.counts.voice.lost()) * 20.0 / real(calls as u64 * u64::from(LISTENERS));
        let delay = report.voice_ms.context("no voice came")?.max;
        Ok([report.voice_gap_ms.map_or(0.0, |gaps| gaps.max), mean, delay])
    })?;
    Ok(Row {
        what: format!("SIGTERM to the controlling node of {calls} talking calls: voice lost"),
        target: "under 100 ms",
        measured: format!(
            "the longest gap {}, the mean loss {}; the slowest packet {}",
            gap.show(0, "ms"),
            mean.show(1, "ms"),
            delay.show(0, "ms")
        ),
        // Voice that never comes back leaves no gap.
        is_met: gap.max.max(mean.max) < 100.0,
    })
}

/// Runs `failure` in the midst of steady calls on the controlling node, and gives it the node that is to take them.
fn while_talking<T>(
    cluster: &Cluster,
    calls: usize,
    failure: impl FnOnce(&Mcptt) -> anyhow::Result<T>,
) -> anyhow::Result<(T, Report)> {
    let (mut radios, stop) =
        (Radios::open(LOOPBACK, &steady(calls, LISTENERS), NonZeroUsize::MIN)?, AtomicBool::new(false));
    let (run, [first, second]) = (Run::new(2 * TIMEOUT, 1, &stop), &cluster.participating);
    LoadTest::on_cluster(first, &[second]).set_up(&mut radios, run, |_| ())?;
    let standby = cluster.standby()?;
    let (outcome, report) = std::thread::scope(|scope| {
        let playing = scope.spawn(|| radios.play(run));
        let outcome = cluster.controlling.await_metric("mcptt_talkers", calls as u64).and_then(|()| {
            sleep(MARGIN);
            failure(&standby)
        });
        sleep(MARGIN);
        stop.store(true, Ordering::Relaxed);
        (outcome, playing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let (outcome, report) = (outcome?, report?);
    ensure!(report.faults.is_empty(), "{:?}", report.faults);
    Ok((outcome, report))
}

/// Sends a signal to a node, and returns a time just before its delivery.
fn signal(node: &Mcptt, name: &str) -> anyhow::Result<Instant> {
    let (start, script) = (Instant::now(), format!("kill -{name} {}", node.process.0.id()));
    ensure!(Command::new("sh").args(["-c", &script]).status()?.success(), "{script} has failed");
    Ok(start)
}

/// Repeats each radio's Floor Request until all have been granted the floor.
async fn press_all(requesters: &[Requester]) -> anyhow::Result<()> {
    let (request, start) = (Message::new(Kind::Request, 1).encode()?, Instant::now() + REPEAT);
    let period = REPEAT.max(BETWEEN_REQUESTS * u32::try_from(requesters.len())?);
    let press = async |(turn, requester): (u32, &Requester)| {
        requester.socket.set_nonblocking(true)?;
        let (socket, mut answer) = (UdpSocket::from_std(requester.socket.try_clone()?)?, [0; 256]);
        let mut repeats = interval_at((start + BETWEEN_REQUESTS * turn).into(), period);
        loop {
            tokio::select! {
                _ = repeats.tick() => socket.send_to(&request, requester.floor).await.map(drop)?,
                length = socket.recv(&mut answer) => if kind_of(&answer[..length?]) == Some(Kind::Granted) {
                    return anyhow::Ok(());
                },
            }
        }
    };
    try_join_all((0..).zip(requesters).map(press)).await.map(drop)
}

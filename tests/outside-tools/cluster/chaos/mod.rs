//! Three nodes under `mcptt load` and three writers, through one failure after another.
//!
//! The load checks all that its radios hear, and the ledger what has become of each change. A failure lasts until the
//! cluster has shown that it was hit and is working on, so a slow machine makes the test longer and no weaker.

mod ledger;
mod network;
mod rig;

use std::time::Duration;

use self::ledger::Outcome;
use self::rig::{DENIALS, GRANTS, REQUESTS, Rig, until};
use crate::namespace::in_namespace;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// An API that is not on loopback needs one.
const TOKEN: &str = "what-only-this-test-knows";

const POLL: Duration = Duration::from_millis(50);

type Phase = (&'static str, fn(&mut Rig));

const PHASES: [Phase; 7] = [
    ("kill", kill),
    ("pause", pause),
    ("cut off from everything", cut_from_all),
    ("cut off from etcd", cut_from_etcd),
    ("cut off from its peers", cut_from_peers),
    ("etcd is down", lose_etcd),
    ("rolling restart", restart_each),
];

#[test]
fn through_every_failure_no_call_has_two_talkers_and_no_answered_change_is_lost() {
    in_namespace(network::BRIDGES, || {
        let mut rig = Rig::start();
        rig.await_recovery();
        for (name, phase) in PHASES {
            // It is shown if the test fails.
            println!("{name}");
            phase(&mut rig);
            rig.await_recovery();
        }
        let report = rig.finish();
        // Listeners have heard bursts go on after a gap, and radios have joined in mid-burst.
        assert!(report["voice_gap_ms"].is_object() && report["late_entry_ms"].is_object(), "{report}");
    });
}

fn kill(rig: &mut Rig) {
    let (node, _) = rig.busiest();
    rig.nodes[node].process.signal("KILL");
    rig.await_failover(node);
    rig.restart(node);
}

/// It wakes to the requests that its radios have made meanwhile, in calls that it believes to be its own.
fn pause(rig: &mut Rig) {
    let (node, _) = rig.busiest();
    rig.nodes[node].process.stalled(|| rig.await_failover(node));
}

/// Its radios go on asking it for floors that the others are giving out.
fn cut_from_all(rig: &mut Rig) {
    let (node, rest) = rig.busiest();
    rig.hosts[node].cut_off(&rest.map(|peer| &rig.hosts[peer]), true, || {
        rig.await_failover(node);
        rig.await_more(&[node], REQUESTS, 6);
        rig.await_changes(&[node], Outcome::Refused);
        assert_eq!(rig.nodes[node].metric("cluster_mandate"), 0);
    });
}

/// It learns only from its peers that its calls have gone.
fn cut_from_etcd(rig: &mut Rig) {
    let (node, _) = rig.busiest();
    rig.hosts[node].cut_off(&[], true, || {
        rig.await_failover(node);
        rig.await_more(&[node], REQUESTS, 6);
        rig.await_changes(&[node], Outcome::Refused);
    });
}

/// It keeps its lease and its calls, so each side serves its own radios in its own calls, and denies the rest.
fn cut_from_peers(rig: &mut Rig) {
    let (node, rest) = rig.busiest();
    rig.hosts[node].cut_off(&rest.map(|peer| &rig.hosts[peer]), false, || {
        until("its links are down", || rig.nodes[node].metric(r#"trunk_peers{state="up"}"#) == 0);
        rig.await_more(&[node], GRANTS, 2);
        rig.await_more(&rest, DENIALS, 4);
    });
}

fn lose_etcd(rig: &mut Rig) {
    rig.etcd.kill();
    for node in &rig.nodes {
        until("etcd is missed", || node.metric("cluster_etcd_up") == 0);
        node.expect(503, "POST /v1/calls", "{}");
    }
    rig.await_changes(&[0, 1, 2], Outcome::Refused);
    // So many take longer than a lease lasts.
    rig.await_more(&[0, 1, 2], GRANTS, 8);
    rig.await_grants(&[0, 1, 2]);
    rig.etcd.resume();
}

fn restart_each(rig: &mut Rig) {
    let mut handovers = 0;
    for node in 0..3 {
        let process = &mut rig.nodes[node].process;
        assert_eq!(process.terminate(), Some(0), "{:#?}", process.seen);
        handovers += usize::from(process.seen.concat().contains("handed over"));
        rig.restart(node);
        rig.await_recovery();
    }
    assert!(handovers > 0);
}

//! Three nodes under `mcptt load` and three writers, through one failure after another.
//!
//! The load checks all that its radios hear, and the history what has become of each change. A failure lasts until the
//! cluster has shown that it was hit and is working on, so a slow machine makes the test longer and no weaker.

mod history;
mod network;
mod testbed;

use std::time::Duration;

use self::history::Outcome;
use self::testbed::{DENIALS, GRANTS, REQUESTS, Testbed, until};
use crate::namespace::in_namespace;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// An API that is not on loopback needs a token.
const TOKEN: &str = "what-only-this-test-knows";

const POLL: Duration = Duration::from_millis(50);

type Phase = (&'static str, fn(&mut Testbed));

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
        let mut testbed = Testbed::start();
        testbed.await_recovery();
        for (name, phase) in PHASES {
            // This output is shown if the test fails.
            println!("{name}");
            phase(&mut testbed);
            testbed.await_recovery();
        }
        let report = testbed.finish();
        // Listeners have heard bursts go on after a gap, and radios have joined in mid-burst.
        assert!(report["voice_gap_ms"].is_object() && report["late_entry_ms"].is_object(), "{report}");
    });
}

fn kill(testbed: &mut Testbed) {
    let (node, _) = testbed.busiest();
    testbed.nodes[node].process.signal("KILL");
    testbed.await_failover(node);
    testbed.restart(node);
}

/// The paused node wakes to the requests that its radios have made meanwhile, in calls that it believes to be its own.
fn pause(testbed: &mut Testbed) {
    let (node, _) = testbed.busiest();
    testbed.nodes[node].process.stalled(|| testbed.await_failover(node));
}

/// The cut-off node's radios go on asking it for floors that the others are giving out.
fn cut_from_all(testbed: &mut Testbed) {
    let (node, rest) = testbed.busiest();
    testbed.hosts[node].cut_off(&rest.map(|peer| &testbed.hosts[peer]), true, || {
        testbed.await_failover(node);
        testbed.await_more(&[node], REQUESTS, 6);
        testbed.await_changes(&[node], Outcome::Refused);
        assert_eq!(testbed.nodes[node].metric("cluster_mandate"), 0);
    });
}

/// The node without etcd learns only from its peers that its calls have gone.
fn cut_from_etcd(testbed: &mut Testbed) {
    let (node, _) = testbed.busiest();
    testbed.hosts[node].cut_off(&[], true, || {
        testbed.await_failover(node);
        testbed.await_more(&[node], REQUESTS, 6);
        testbed.await_changes(&[node], Outcome::Refused);
    });
}

/// The node without a trunk keeps its lease and its calls, so each side serves its own radios in its own calls, and denies the rest.
fn cut_from_peers(testbed: &mut Testbed) {
    let (node, rest) = testbed.busiest();
    testbed.hosts[node].cut_off(&rest.map(|peer| &testbed.hosts[peer]), false, || {
        until("its links are down", || testbed.nodes[node].metric(r#"trunk_peers{state="up"}"#) == 0);
        testbed.await_more(&[node], GRANTS, 2);
        testbed.await_more(&rest, DENIALS, 4);
    });
}

fn lose_etcd(testbed: &mut Testbed) {
    testbed.etcd.kill();
    for node in &testbed.nodes {
        until("etcd is missed", || node.metric("cluster_etcd_up") == 0);
        node.expect(503, "POST /v1/calls", "{}");
    }
    testbed.await_changes(&[0, 1, 2], Outcome::Refused);
    // So many take longer than a lease lasts.
    testbed.await_more(&[0, 1, 2], GRANTS, 8);
    testbed.await_grants(&[0, 1, 2]);
    testbed.etcd.resume();
}

fn restart_each(testbed: &mut Testbed) {
    let mut handovers = 0;
    for node in 0..3 {
        let process = &mut testbed.nodes[node].process;
        assert_eq!(process.terminate(), Some(0), "{:#?}", process.seen);
        handovers += usize::from(process.seen.concat().contains("handed over"));
        testbed.restart(node);
        testbed.await_recovery();
    }
    assert!(handovers > 0);
}

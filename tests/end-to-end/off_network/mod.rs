//! `talk` and `demo` with no server, on loopback.

mod commands;
mod keys;
mod literal;
#[path = "../../support/off_network.rs"]
mod radio;
mod socket;

use serde_json::json;

use self::radio::{Radio, own_address, queue_and_preempt};
use crate::support::mcptt;

fn radio(address: &str, options: &str) -> Radio {
    Radio::start(mcptt(&[]), address, options)
}

/// Radios that are all in the call which the first has started.
fn radios<const N: usize>(address: &str, options: [&str; N]) -> [Radio; N] {
    options.map(|options| {
        let mut radio = radio(address, options);
        radio.joins();
        radio
    })
}

#[test]
fn by_clause_7_the_floor_and_the_queue_pass_from_talker_to_talker() {
    let group = own_address(239);
    let [mut alice, mut bob, mut chief, mut carol] =
        radios(&group, ["", "", "--priority 9", "--no-queueing"]);
    queue_and_preempt(&mut alice, &mut bob, &mut chief);
    carol.does("press; expect denied").prints("in Floor Deny");
    // A signal makes the talker release the floor, which the others would otherwise take for busy until T203.
    assert_eq!(bob.0.terminate(), Some(0));
    alice.does("expect idle").prints("in Floor Release");

    let [alice, chief, carol] = [alice, chief, carol].map(Radio::leaves);
    assert_eq!(
        alice.names("out Floor")[..5],
        ["Request", "Request", "Request", "Taken", "Queue Position Info"].map(|it| format!("out Floor {it}"))
    );
    assert_eq!(alice.names("in revoked").len(), 1);
    assert_eq!([chief.counts(), carol.counts()], [[0; 4]; 2]);
}

#[test]
fn with_ranks_the_best_radio_grants_queues_and_preempts() {
    let group = own_address(239);
    let [mut best, mut alice, mut bob, mut chief] =
        radios(&group, ["--rank 200", "--rank 2", "--rank 1", "--rank 9 --priority 9"]);
    // Alice presses before there is an arbitrator.
    queue_and_preempt(&mut alice, &mut bob, &mut chief);
    bob.leaves();
    alice.does("expect voice; expect idle");
    let elected = best.prints("in arbitrator");
    assert_eq!((&elected["rank"], &elected["own"]), (&json!(200), &json!(true)));

    let [alice, chief, best] = [alice, chief, best].map(Radio::leaves);
    // Until the election she has sent her request every 40 ms, with queries and beacons.
    assert!(matches!(alice.names("out FloorRequest").len(), 1 | 2), "{alice:#?}");
    assert_eq!([best.names("in Beacon"), best.names("in FloorQuery")].concat(), [""; 0]);
    assert_eq!(chief.names("out FloorRelease").len(), 1);
}

#[test]
fn a_first_press_starts_the_call_with_the_floor_and_a_latecomer_hears_the_burst() {
    let group = format!("{}:8810", own_address(239));
    let mut alice = radio(&group, "--implicit-request --urgency emergency");
    assert_eq!(alice.joins()["call_type"], 3);
    alice.does("expect granted").prints("out RTP");
    let mut bob = radio(&group, "--priority 255");
    bob.does("expect taken; expect voice; press; expect queued").prints("in Floor Queue Position Info");

    // A radio that leaves hands the floor over.
    assert_eq!(alice.leaves().names("out Floor")[0], "out Floor Granted");
    bob.does("expect granted");
    bob.leaves();
}

#[test]
fn each_press_is_printed_however_soon_it_follows_the_same() {
    let group = own_address(239);
    let [mut alice, mut bob] = radios(&group, ["", "--no-queueing"]);
    alice.talks_to(&mut [&mut bob]);
    bob.does(&"press; expect denied;".repeat(6));
    let bob = bob.leaves();
    assert!(bob.names("out Floor Request").len() >= 6 && bob.names("in Floor Deny").len() >= 6, "{bob:#?}");
}

#[test]
fn two_radios_that_call_each_other_have_a_private_call() {
    let [here, there] = [127; 2].map(own_address);
    let mut alice = radio(&there, &format!("--bind {here} --user sip:alice --call sip:bob"));
    alice.prints("out PRIVATE CALL SETUP REQUEST");
    let mut bob = radio(&here, &format!("--bind {there} --user sip:bob --call sip:alice"));
    let calls = [alice.joins(), bob.joins()];
    assert_eq!(calls[0]["call_id"], calls[1]["call_id"]);
    assert_eq!(calls[0]["call_type"], 5);

    alice.talks_to(&mut [&mut bob]);
    bob.does("press; expect queued").prints("in Floor Queue Position Info");
    alice.does("release");
    bob.does("expect granted").is_heard_by(&mut [&mut alice]);
    bob.leaves();
    alice.prints("in PRIVATE CALL RELEASE");
    assert_eq!(alice.prints("in call")["change"], "left");
    alice.leaves();
}

#[test]
fn nobody_may_answer_a_broadcast_until_it_ends() {
    let group = own_address(239);
    let [mut chief, mut bob] = radios(&group, ["--broadcast", "--priority 255"]);
    chief.talks_to(&mut [&mut bob]);
    assert_eq!(bob.does("press; expect denied").prints("in denied")["cause"], 5);
    chief.does("release");
    assert_eq!(bob.prints("in call")["change"], "resumed");
    bob.talks_to(&mut [&mut chief]);

    let chief = chief.leaves();
    assert_eq!(chief.names("out Floor"), ["out Floor Granted", "out Floor Release"]);
    assert_eq!(chief.names("out GROUP CALL B"), ["out GROUP CALL BROADCAST", "out GROUP CALL BROADCAST END"]);
    bob.leaves();
}

#[test]
fn a_radio_that_was_stopped_does_not_talk_on_a_grant_that_has_lapsed() {
    let [mut alice, mut bob, mut carol] = radios(&own_address(239), ["", "", ""]);
    alice.talks_to(&mut [&mut bob, &mut carol]);
    for radio in [&mut bob, &mut carol] {
        radio.does("press").prints("in Floor Queue Position Info");
    }
    bob.0.stalled(|| {
        alice.does("release");
        carol.prints("out RTP");
    });
    bob.prints("in Floor Queue Position Info");
    assert_eq!(carol.leaves().names("in revoked"), [""; 0]);
    bob.prints("out RTP");
    assert_eq!(bob.leaves().names("out RTP").len(), 1);
}

//! Radios with no server where loopback will not do: out of each other's reach, over IPv6, and through tshark.

mod network;
#[path = "../../support/off_network.rs"]
mod radio;
mod tshark;

use self::network::in_a_line;
use self::radio::{KEY, Radio, queue_and_preempt};
use crate::namespace::in_namespace;
use crate::support::mcptt;

const IPV4: &str = "239.77.4.1";

#[test]
fn with_ranks_a_burst_crosses_the_line_and_outlives_its_arbitrator() {
    in_a_line(|[near, middle, far]| {
        let [mut chief, mut carol, relay, mut alice] = [(far, 9), (far, 5), (middle, 1), (near, 2)]
            .map(|(host, rank)| host.radio(IPV4, &format!("--rank {rank} --key {KEY}")));
        assert_eq!(alice.prints("in arbitrator")["rank"], 9);
        let talker = alice.talks_to(&mut [&mut carol, &mut chief]);
        carol.does("press; expect queued").prints("in queued");

        chief.0.signal("KILL");
        while alice.prints("in arbitrator")["rank"] != 5 {}
        // Only a burst that still goes on can reach a radio that comes now.
        let mut latecomer = far.start(IPV4, &format!("--rank 0 --key {KEY}"));
        assert_eq!(latecomer.prints("in RTP")["ssrc"], talker);
        alice.does("release");
        carol.does("expect granted").is_heard_by(&mut [&mut alice]);

        let [alice, carol, relay] = [alice, carol, relay].map(Radio::leaves);
        assert_eq!((alice.names("out RTP").len(), alice.names("in revoked").len()), (1, 0));
        assert_eq!(carol.heard(), [&talker]);
        assert_eq!(alice.names("in neighbour").len(), 1, "she hears the relay alone");
        assert!(relay.counts()[3] > 0);
    });
}

/// It also shows that the line is one.
#[test]
fn by_clause_7_the_far_end_hears_nothing() {
    in_a_line(|hosts| {
        let [mut alice, mut bob, mut carol] = hosts.each_ref().map(|host| host.radio(IPV4, ""));
        alice.talks_to(&mut [&mut bob]);
        alice.does("release");
        bob.prints("in Floor Release");
        let talker = bob.talks_to(&mut [&mut alice, &mut carol]);
        let carol = carol.leaves();
        assert_eq!(carol.heard(), [&talker]);
        assert_eq!(carol.names("in Floor Taken").len(), 1);
    });
}

#[test]
fn both_systems_and_private_calls_work_over_ipv6() {
    in_a_line(|[one, other, _]| {
        // The election runs meanwhile.
        let ranked = [(one, "--rank 9 --priority 9"), (other, "--rank 2"), (one, "--rank 1")];
        let ranked = ranked.map(|(host, options)| host.radio("ff15::2", options));
        let plain =
            |group| [(one, "--priority 9"), (other, ""), (one, "")].map(|(host, it)| host.radio(group, it));
        for [mut chief, mut alice, mut bob] in [plain("ff15::1"), plain("ff02::77"), ranked] {
            queue_and_preempt(&mut alice, &mut bob, &mut chief);
            for output in [alice, bob, chief].map(Radio::leaves) {
                assert_eq!((output.heard().len(), output.counts()[0]), (2, 0), "{output:#?}");
            }
        }

        let mut alice = one.start("fd77::2", "--user sip:alice --call sip:bob");
        alice.prints("out PRIVATE CALL SETUP REQUEST");
        let mut bob = other.radio("fd77::1", "--user sip:bob --call sip:alice");
        alice.talks_to(&mut [&mut bob]);
    });
}

#[test]
fn ipv6_multicast_on_loopback_is_refused_with_the_reason() {
    in_namespace("ip link set lo up", || {
        let mut radio = Radio::start(mcptt(&[]), "ff15::1", "--bind ::1");
        radio.0.line_with("loopback has no IPv6 multicast");
        assert_eq!(radio.0.finish(), Some(1));
    });
}

#[test]
fn a_radio_goes_on_when_its_interface_comes_back() {
    in_a_line(|[one, other, _]| {
        for group in [IPV4, "ff15::1"] {
            let [mut alice, mut bob] = [one, other].map(|host| host.radio(group, ""));
            one.set_link("down");
            alice.does("press; expect granted").prints("in network_error");
            let talker = alice.prints("out RTP")["ssrc"].take();
            one.set_link("up");
            assert_eq!(bob.prints("in RTP")["ssrc"], talker);
            // She receives again, too.
            bob.does("press; expect queued").prints("in Floor Queue Position Info");
            assert_eq!(alice.leaves().names("in network_error").len(), 1);
            bob.does("expect granted");
            bob.leaves();
        }
    });
}

#[test]
fn and_when_its_interface_is_plugged_in_again() {
    in_a_line(|[one, other, _]| {
        for group in [IPV4, "ff02::77"] {
            let [mut alice, mut bob] = [one, other].map(|host| host.radio(group, ""));
            one.plug_in_again();
            alice.talks_to(&mut [&mut bob]);
            bob.does("press; expect queued").prints("in Floor Queue Position Info");
        }
    });
}

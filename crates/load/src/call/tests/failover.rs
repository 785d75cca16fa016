//! The checks find no fault in a cluster that only loses a node, and still find one that then misbehaves.

use super::*;

/// Radio 0 talks, and radio 4 has been told and hears it.
fn in_mid_burst() -> Bench {
    let bench = Bench::new();
    let mut bench = Bench { call: bench.call.spread(true), ..bench };
    bench.talks(0).gets(4, &taken(7, 0, 1)).hears(4, 0, 5);
    bench
}

#[test]
fn a_floor_that_is_restated_after_a_silence_is_no_fault() {
    let mut bench = in_mid_burst();
    bench.waits(1).press(4).wait(1500);
    bench.gets(4, &taken(7, 0, 2049)).gets(0, &granted()).gets(1, &queued()).gets(4, &queued());
    bench.hears(4, 0, 5).wait(500).gets(1, &granted()).gets(0, &taken(7, 1, 2050)).hears(0, 1, 5);
    assert_eq!(bench.faults(), []);
    let [answers, gaps] = [&bench.tally.answer, &bench.tally.voice_gap].map(|it| it.in_millions().unwrap());
    assert_eq!([answers.count, gaps.count], [3, 1]);
    assert!([answers.max, gaps.max].iter().all(|it| (1480.0..1540.0).contains(it)), "{answers:?} {gaps:?}");
}

#[test]
fn a_talker_whose_releases_were_all_lost_may_be_restated() {
    let mut bench = in_mid_burst();
    bench.hears(4, 0, 95).wait(3100).gets(4, &taken(7, 0, 2)).gets(0, &granted()).waits(1);
    assert_eq!(bench.faults(), []);
}

#[test]
fn a_revoke_that_a_failover_has_delayed_is_no_missing_preemption() {
    assert_eq!(in_mid_burst().waits(SUPERVISOR).wait(2000).faults(), []);
    assert_eq!(
        in_mid_burst().waits(SUPERVISOR).hears(SUPERVISOR, 0, 95).wait(30).faults(),
        [Fault::NoPreemption]
    );
}

#[test]
fn a_queued_radio_may_be_passed_over_only_if_it_has_been_out_of_reach() {
    let faults = |listeners: [u16; 2]| {
        let mut bench = in_mid_burst();
        bench.waits(1).hears(listeners[0], 0, 50).hears(listeners[1], 0, 45);
        bench.waits(4).wait(30).gets(4, &granted()).faults()
    };
    assert_eq!([[4, 4], [4, 1], [1, 4]].map(faults), [[]; 3]);
    assert_eq!(faults([1, 1]), [Fault::QueueJumped]);
}

#[test]
fn a_talker_whose_node_has_died_is_no_second_talker_unless_it_is_heard() {
    let mut bench = in_mid_burst();
    bench.wait(600).gets(4, &idle(2)).talks(1).hears(4, 1, 20);
    // Radio 0's node is back.
    assert_eq!(bench.hears(0, 1, 1).faults(), []);
    assert_eq!(bench.hears(4, 0, 1).faults(), [Fault::TwoTalkers, Fault::TwoVoices]);
}

#[test]
fn a_talker_that_is_within_reach_or_heard_on_its_side_of_a_split_is_a_second_talker() {
    assert_eq!(in_mid_burst().talks(1).hears(0, 1, 1).faults(), [Fault::TwoTalkers]);
    let mut bench = in_mid_burst();
    bench.wait(600).gets(3, &idle(2049)).talks(1).hears(3, 1, 2).hears(4, 0, 2);
    assert_eq!(bench.tally.faults, [(Fault::TwoTalkers, 1)].into());
}

#[test]
fn a_node_that_is_cut_off_may_revoke_and_deny_and_its_talker_may_talk_again_later() {
    let mut bench = in_mid_burst();
    // The grant on the other side is read first.
    bench.talks(1).gets(0, &refusal(Kind::Revoke, 6)).hears(0, 1, 1);
    bench.press(4).gets(4, &refusal(Kind::Deny, 6)).wait(2030).gets(0, &idle(2050));
    assert_eq!(bench.talks(0).hears(4, 0, 5).faults(), []);
    assert_eq!((bench.tally.counts.denied, bench.tally.counts.preempted), (1, 0));
}

#[test]
fn what_the_old_node_sends_after_the_new_one_is_still_a_fault() {
    let mut bench = in_mid_burst();
    let last = bench.latest(0);
    bench.wait(1000).gets(4, &taken(7, 0, 2049)).gets(4, &idle(2)).gets(4, &last).gets(4, &voice(8, 0, 0));
    assert_eq!(bench.faults(), [Fault::StaleState, Fault::Misdelivered, Fault::Duplicate]);
}

#[test]
fn a_radio_that_has_missed_many_failovers_is_not_told_a_stale_state() {
    let mut bench = in_mid_burst();
    (1..=20).for_each(|failover| _ = bench.gets(1, &taken(7, 0, failover * 2048)));
    assert_eq!(bench.gets(4, &taken(7, 0, 20 * 2048)).faults(), []);
}

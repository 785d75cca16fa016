//! What a listener makes of the bursts that it hears.

use super::*;

/// Radio 0 has talked to radio 4 and handed over to radio 1. Also returns its last frame, which 4 has not had.
fn after_a_handover() -> (Bench, [u8; 75]) {
    let mut bench = Bench::new();
    bench.talks(0).waits(1).hears(4, 0, 99).wait(60).gets(1, &granted()).hears(4, 1, 1);
    let last = bench.latest(0);
    (bench, last)
}

#[test]
fn a_last_packet_may_trail_the_next_talker_by_a_little_but_not_by_much() {
    let (mut bench, last) = after_a_handover();
    assert_eq!(bench.wait(5).gets(4, &last).hears(4, 1, 10).faults(), []);
    assert_eq!((bench.tally.counts.reordered, bench.tally.voice_gap.0.len()), (1, 0));
    let (mut bench, last) = after_a_handover();
    assert_eq!(bench.hears(4, 1, 10).gets(4, &last).faults(), [Fault::TwoVoices]);
}

#[test]
fn a_last_packet_that_came_in_time_and_is_read_late_is_no_second_voice() {
    let (mut bench, last) = after_a_handover();
    let arrival = bench.now;
    bench.hears(4, 1, 10).step(|call, cx| {
        cx.arrival = arrival;
        call.handle_multicast(&Heard::read(&last).unwrap(), cx);
    });
    assert_eq!(bench.faults(), []);
}

#[test]
fn bursts_that_interleave_count_once_for_a_listener_from_the_first_packet_on() {
    let mut bench = Bench::new();
    bench.talks(0).hears(4, 0, 3).talks(1).hears(4, 1, 1);
    assert_eq!(bench.faults(), [Fault::TwoTalkers]);
    assert_eq!(bench.hears(4, 0, 1).tally.faults[&Fault::TwoVoices], 1);
    assert_eq!(bench.hears(4, 1, 1).hears(4, 0, 20).tally.faults[&Fault::TwoVoices], 1);
}

#[test]
fn a_gap_is_the_frames_missed_within_a_burst_and_not_the_pause_between_two() {
    let mut bench = Bench::new();
    bench.talks(0).wait(50).hears(4, 0, 5).wait(1000).hears(4, 0, 5).wait(1000).gets(0, &idle(1));
    bench.wait(3000).talks(0).hears(4, 0, 5);
    let gaps = bench.tally.voice_gap.in_millions().unwrap();
    assert_eq!((gaps.count, gaps.p50.round(), (gaps.max / 20.0).round()), (2, 40.0, 50.0));
    assert_eq!(bench.faults(), []);
}

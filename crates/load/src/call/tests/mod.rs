//! Each check is shown a server that is wrong in its way, and one that is right.

mod failover;
mod voices;

use mcptt_wire::mcpt::{self, Field, Kind, QueueInfo};

use super::*;
use crate::Traffic;

const SUPERVISOR: u16 = 2;
const CANNOT_QUEUE: u16 = 3;

/// A call of five with no script, whose server is the test. Each step takes a millisecond.
struct Bench {
    call: Call,
    tally: Tally,
    now: Instant,
    /// The voice that the radios have sent.
    sent: Vec<Frame>,
}

impl Bench {
    fn new() -> Self {
        let (now, traffic) =
            (Instant::now(), Traffic::Bursts { length: FRAME, activity: 0.0, contention: 0.0 });
        let plan = Plan { on_bearer: 2, ..Plan::new(5, traffic) };
        let call = Call::new(7, plan, true, 1, (now, now + Duration::from_hours(1)));
        Self { call, tally: Tally::default(), now, sent: Vec::new() }
    }

    fn step(&mut self, action: impl FnOnce(&mut Call, &mut Context<'_>)) -> &mut Self {
        self.now += Duration::from_millis(1);
        let send = &mut |_, _, datagram: &[u8]| self.sent.extend(Frame::read(datagram));
        let mut cx = Context { now: self.now, arrival: self.now, tally: &mut self.tally, send };
        action(&mut self.call, &mut cx);
        self
    }

    /// The burst has a length of two seconds.
    fn press(&mut self, radio: u16) -> &mut Self {
        self.step(|call, cx| call.press(Press { at: cx.now - call.start, radio, length: FRAME * 100 }, cx))
    }

    fn wait(&mut self, millis: u32) -> &mut Self {
        (0..millis).for_each(|_| _ = self.step(Call::handle_timeout));
        self
    }

    fn gets(&mut self, radio: u16, datagram: &[u8]) -> &mut Self {
        self.step(|call, cx| call.handle_unicast(radio, &Heard::read(datagram).unwrap(), cx))
    }

    /// The latest frame of a talker.
    fn latest(&self, talker: u16) -> [u8; 75] {
        self.sent.iter().rfind(|frame| frame.talker.radio == talker).unwrap().to_bytes()
    }

    /// A listener gets a talker's next frames.
    fn hears(&mut self, listener: u16, talker: u16, frames: usize) -> &mut Self {
        for _ in 0..frames {
            let before = self.sent.len();
            let has_sent = |it: &mut Self| it.sent[before..].iter().any(|frame| frame.talker.radio == talker);
            assert!((0..100).any(|_| has_sent(self.wait(1))), "{talker} does not talk");
            self.gets(listener, &self.latest(talker));
        }
        self
    }

    fn talks(&mut self, radio: u16) -> &mut Self {
        self.press(radio).gets(radio, &granted())
    }

    fn waits(&mut self, radio: u16) -> &mut Self {
        self.press(radio).gets(radio, &queued())
    }

    fn faults(&self) -> Vec<Fault> {
        self.tally.faults.keys().copied().collect()
    }
}

fn message(kind: Kind, fields: impl IntoIterator<Item = Field>) -> Vec<u8> {
    fields.into_iter().fold(mcpt::Message::new(kind, 1), mcpt::Message::with).encode().unwrap()
}

fn granted() -> Vec<u8> {
    message(Kind::Granted, [Field::Duration(u16::MAX)])
}

fn queued() -> Vec<u8> {
    message(Kind::QueuePositionInfo, [Field::QueueInfo(QueueInfo { position: 1, priority: 0 })])
}

fn refusal(kind: Kind, cause: u16) -> Vec<u8> {
    message(kind, [Field::RejectCause { cause, phrase: String::new() }])
}

fn taken(call: u16, radio: u16, number: u16) -> Vec<u8> {
    let user = RadioId { call, radio }.user();
    message(Kind::Taken, [Field::GrantedPartyIdentity(user), Field::MessageSequenceNumber(number)])
}

fn idle(number: u16) -> Vec<u8> {
    message(Kind::Idle, [Field::MessageSequenceNumber(number)])
}

fn voice(call: u16, radio: u16, number: u32) -> [u8; 75] {
    Frame { talker: RadioId { call, radio }, number, burst: 0, place: number, sent: 0 }.to_bytes()
}

#[test]
fn a_sound_exchange_has_no_fault_and_is_counted() {
    let mut bench = Bench::new();
    bench.talks(0).gets(1, &taken(7, 0, u16::MAX)).gets(1, &taken(7, 0, 0)).waits(1);
    bench.press(CANNOT_QUEUE).gets(CANNOT_QUEUE, &refusal(Kind::Deny, 1));
    bench.waits(SUPERVISOR).gets(0, &refusal(Kind::Revoke, 4));
    bench.gets(SUPERVISOR, &granted()).gets(0, &taken(7, SUPERVISOR, 1)).wait(2030);
    bench.gets(1, &granted()).gets(SUPERVISOR, &taken(7, 1, 2)).wait(2030);
    (0..5).for_each(|radio| _ = bench.gets(radio, &idle(3)));
    bench.call.finish(&mut bench.tally);
    let Tally { counts, access, handover, taken, .. } = &bench.tally;
    assert_eq!(bench.faults(), []);
    assert_eq!(
        [counts.requests, counts.granted, counts.queued, counts.denied, counts.preempted],
        [4, 3, 2, 1, 1]
    );
    assert_eq!(
        [counts.packets_sent, counts.voice.expected, counts.taken.expected, counts.taken.delivered],
        [200, 800, 12, 3]
    );
    assert_eq!([access.0.len(), handover.0.len(), taken.0.len()], [1, 2, 1]);
}

#[test]
fn each_wrong_outcome_is_found_and_named() {
    type Story = fn(&mut Bench) -> &mut Bench;
    let stories: [(Fault, Story); 20] = [
        (Fault::TwoTalkers, |it| it.talks(0).talks(1)),
        (Fault::Unanswered, |it| it.press(0).wait(3700)),
        (Fault::WrongAnswer, |it| it.waits(0)),
        (Fault::WrongAnswer, |it| it.talks(0).waits(CANNOT_QUEUE)),
        (Fault::WrongAnswer, |it| it.talks(0).press(1).gets(1, &refusal(Kind::Deny, 1))),
        (Fault::WrongAnswer, |it| it.talks(0).press(1).gets(1, &refusal(Kind::Deny, 7))),
        (Fault::UnaskedGrant, |it| it.gets(0, &granted())),
        (Fault::UnaskedGrant, |it| it.talks(0).wait(2030).gets(0, &idle(1)).gets(0, &granted())),
        (Fault::QueueJumped, |it| it.talks(0).waits(1).waits(4).wait(2030).gets(4, &granted())),
        (Fault::WrongRevoke, |it| it.talks(0).waits(1).gets(0, &refusal(Kind::Revoke, 4))),
        (Fault::NoPreemption, |it| it.talks(0).waits(SUPERVISOR).wait(2030)),
        (Fault::FalseTalker, |it| it.talks(0).gets(1, &taken(7, 4, 1))),
        (Fault::FalseTalker, |it| it.talks(0).gets(1, &taken(8, 0, 1))),
        (Fault::FalseTalker, |it| it.talks(0).wait(2030).gets(0, &idle(2)).talks(1).gets(4, &taken(7, 0, 3))),
        (Fault::FalseIdle, |it| it.gets(1, &idle(1)).talks(0).gets(1, &taken(7, 0, 2)).gets(4, &idle(3))),
        (Fault::UnaskedGrant, |it| it.press(0).gets(0, &refusal(Kind::Deny, 6)).gets(0, &granted())),
        (Fault::StaleState, |it| it.gets(1, &idle(0)).gets(1, &idle(u16::MAX))),
        (Fault::Misdelivered, |it| it.gets(1, &voice(8, 0, 0))),
        (Fault::Misdelivered, |it| it.gets(1, &voice(7, 1, 0))),
        (Fault::Duplicate, |it| {
            it.gets(1, &voice(7, 0, 0)).gets(1, &voice(7, 0, 5)).gets(1, &voice(7, 0, 0))
        }),
    ];
    for (index, (fault, story)) in stories.into_iter().enumerate() {
        assert_eq!(story(&mut Bench::new()).faults(), [fault], "story {index}");
    }
}

#[test]
fn a_grant_that_arrived_before_the_release_is_a_second_talker_however_late_it_is_read() {
    let mut bench = Bench::new();
    let arrival = bench.talks(0).waits(1).wait(100).now;
    bench.wait(2000).step(|call, cx| {
        cx.arrival = arrival;
        call.handle_unicast(1, &Heard::read(&granted()).unwrap(), cx);
    });
    assert_eq!(bench.faults(), [Fault::TwoTalkers]);
}

#[test]
fn a_floor_that_is_not_idle_for_every_radio_is_stuck() {
    let mut bench = Bench::new();
    bench.talks(0);
    (1..5).for_each(|radio| _ = bench.gets(radio, &taken(7, 0, 1)));
    bench.wait(2030).gets(0, &idle(2)).wait(6000);
    bench.call.finish(&mut bench.tally);
    assert_eq!(bench.faults(), [Fault::StuckFloor]);
}

#[test]
fn messages_about_an_earlier_burst_that_are_read_late_are_no_fault() {
    let mut bench = Bench::new();
    bench.gets(0, &idle(1)).talks(0).wait(2030).gets(0, &idle(3)).gets(1, &taken(7, 0, 2));
    bench.talks(0).gets(4, &taken(7, 0, 2)).gets(4, &idle(3)).gets(4, &taken(7, 0, 4)).gets(1, &idle(3));
    assert_eq!(bench.faults(), []);
}

#[test]
fn a_packet_on_the_bearer_counts_for_each_listener_but_its_talker_and_once_with_unicast() {
    let mut bench = Bench::new();
    for packet in [voice(7, 0, 1), voice(7, 4, 2), voice(7, 0, 0)] {
        bench.step(|call, cx| call.handle_multicast(&Heard::read(&packet).unwrap(), cx));
    }
    let counts = bench.tally.counts;
    assert_eq!(
        (counts.datagrams_received, counts.voice.delivered, counts.reordered, bench.faults()),
        (3, 5, 2, vec![])
    );
    assert_eq!(bench.gets(4, &voice(7, 0, 1)).faults(), [Fault::Duplicate]);
}

#[test]
fn a_generator_that_has_stalled_sends_what_it_owes_and_says_how_late() {
    let mut bench = Bench::new();
    bench.talks(0).now += FRAME * 10;
    assert_eq!(bench.wait(10).tally.counts.packets_sent, 10);
    assert!(bench.tally.lateness.in_millions().unwrap().max > 180.0);
}

//! What the arbiter's decisions cost, in calls of three sizes. Each benchmark ends in the state in which it began.

use std::time::{Duration, Instant};

use divan::{Bencher, black_box};
use mcptt_controlling::{Call, Config, Participant, ParticipantId};
use mcptt_wire::mcpt::{Field, Kind, Message};

const SIZES: [usize; 3] = [20, 3_000, 30_000];

fn main() {
    divan::main();
}

struct Bench {
    call: Call,
    now: Instant,
}

impl Bench {
    fn new(size: usize) -> Self {
        let members = (0..size).map(|index| {
            let mut participant = Participant::new(format!("sip:{index}@example.org"));
            participant.max_priority = Some(255);
            (ParticipantId(index), participant)
        });
        let now = Instant::now();
        Self { call: Call::new(now, Config::default(), members), now }
    }

    fn send(&mut self, from: usize, message: &Message) {
        self.now += Duration::from_millis(1);
        self.call.handle_message(self.now, ParticipantId(from), message).expect("it has a procedure");
        while black_box(self.call.poll_transmit()).is_some() || black_box(self.call.poll_event()).is_some() {}
    }
}

fn request(priority: u8) -> Message {
    Message::new(Kind::Request, 1).with(Field::FloorPriority(priority))
}

/// Runs the requests, and then their releases in the same order.
fn take_turns(bencher: Bencher, size: usize, priorities: &[u8]) {
    let requests: Vec<_> = priorities.iter().copied().map(request).collect();
    let (mut bench, release) = (Bench::new(size), Message::new(Kind::Release, 1));
    bencher.bench_local(|| {
        requests.iter().enumerate().for_each(|(from, request)| bench.send(from, request));
        (0..requests.len()).for_each(|from| bench.send(from, &release));
    });
    assert_eq!(bench.call.talkers().len(), 0);
}

#[divan::bench(args = SIZES)]
fn grant_and_release(bencher: Bencher, size: usize) {
    take_turns(bencher, size, &[0]);
}

#[divan::bench(args = SIZES)]
fn pre_empt(bencher: Bencher, size: usize) {
    take_turns(bencher, size, &[0, 255]);
}

#[divan::bench(args = SIZES)]
fn queue_of_ten(bencher: Bencher, size: usize) {
    take_turns(bencher, size, &[0; 11]);
}

#[divan::bench(args = SIZES)]
fn admit_voice(bencher: Bencher, size: usize) {
    let mut bench = Bench::new(size);
    bench.send(0, &request(0));
    bencher.bench_local(|| {
        bench.call.handle_media(bench.now, black_box(ParticipantId(0)), 1).expect("it talks")
    });
}

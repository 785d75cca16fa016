//! Seeded walks through every kind of input, with the safety rules checked after each step.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcptt_controlling::{Call, Config, Participant, ParticipantId, Policy, Urgency};
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, RevokeCause};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

#[derive(Debug, Clone)]
enum Step {
    Put(Participant),
    Leave,
    Send(Message),
    Voice,
    Revoke,
    Dequeue,
    Reconfigure(Policy),
    Wait(Duration),
}

fn step() -> impl Strategy<Value = Step> {
    let priority = || select(&[0, 1, 199, 200, 255][..]);
    let urgency = select(&[Urgency::Normal, Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency][..]);
    let participant = (prop::option::of(priority()), urgency, any::<[bool; 2]>(), prop::bool::weighted(0.1))
        .prop_map(|(max_priority, urgency, [queueing, implicit], receive_only)| {
            let mut new = Participant::new("user");
            (new.max_priority, new.urgency, new.queueing) = (max_priority, urgency, queueing);
            (new.implicit_request, new.receive_only) = (implicit, receive_only);
            new
        });
    let request = (priority(), any::<u16>()).prop_map(|(priority, bits)| {
        let indicator = Field::FloorIndicator(FloorIndicator::from_bits_retain(bits));
        Message::new(Kind::Request, 1).with(Field::FloorPriority(priority)).with(indicator)
    });
    let policy = (0..4u16, priority(), priority(), 0..3u64).prop_map(|(depth, default, preempt, seconds)| {
        let mut policy = Policy::default();
        (policy.queue_depth, policy.default_priority, policy.preempt_priority) = (depth, default, preempt);
        (policy.timers.t3, policy.timers.t9) = (Duration::from_secs(seconds), Duration::from_secs(seconds));
        policy.timers.t2 = Duration::from_secs(2);
        policy
    });
    prop_oneof![
        4 => participant.prop_map(Step::Put),
        1 => Just(Step::Leave),
        8 => request.prop_map(Step::Send),
        2 => Just(Step::Send(Message::new(Kind::Release, 1))),
        1 => select(Kind::ALL).prop_map(|kind| Step::Send(Message::new(kind, 1))),
        4 => Just(Step::Voice),
        1 => Just(Step::Revoke),
        1 => Just(Step::Dequeue),
        1 => policy.prop_map(Step::Reconfigure),
        3 => (0..2500u64).prop_map(|millis| Step::Wait(Duration::from_millis(millis))),
    ]
}

struct Walk {
    now: Instant,
    call: Call,
    policy: Policy,
    /// For each participant, whether the last word on the floor that it got was Floor Granted.
    granted: BTreeMap<ParticipantId, bool>,
}

impl Walk {
    fn take(&mut self, id: ParticipantId, step: Step) {
        let (now, call) = (self.now, &mut self.call);
        match step {
            Step::Put(settings) if self.granted.contains_key(&id) => call.update(now, id, settings).unwrap(),
            Step::Put(settings) => {
                self.granted.insert(id, false);
                call.join(now, id, settings).unwrap();
            }
            Step::Leave => assert_eq!(call.leave(now, id).is_ok(), self.granted.remove(&id).is_some()),
            Step::Send(message) => _ = call.handle_message(now, id, &message),
            Step::Voice => {
                assert_eq!(call.handle_media(now, id, 1).is_some(), self.granted.get(&id) == Some(&true));
            }
            Step::Revoke => _ = call.revoke(now, None, RevokeCause::OTHER),
            Step::Dequeue => _ = call.dequeue(now, id),
            Step::Reconfigure(policy) => {
                self.policy = policy;
                call.reconfigure(now, Urgency::Normal, policy);
            }
            Step::Wait(time) => {
                self.now += time;
                call.handle_timeout(self.now);
            }
        }
        self.check();
    }

    fn check(&mut self) {
        while let Some(out) = self.call.poll_transmit() {
            if matches!(out.message.kind, Kind::Granted | Kind::Taken | Kind::Idle) {
                let told = self.granted.iter_mut().filter(|(id, _)| out.to.includes(**id));
                told.for_each(|(_, granted)| *granted = out.message.kind == Kind::Granted);
            }
        }
        let talkers: Vec<_> = self.call.talkers().map(|talker| talker.participant).collect();
        let believers: Vec<_> =
            self.granted.iter().filter(|(_, granted)| **granted).map(|(id, _)| *id).collect();
        assert_eq!(believers, talkers, "clients and server agree on the one talker");

        let queue: Vec<_> = self.call.queue().map(|queued| queued.participant).collect();
        assert_eq!(queue.iter().collect::<BTreeSet<_>>().len(), queue.len(), "nobody waits twice");
        assert!(queue.iter().all(|id| self.granted.get(id) == Some(&false)), "only listeners wait");
        assert!(queue.is_empty() || !talkers.is_empty(), "nobody waits for an idle floor");
        let revoking = self.call.talkers().any(|talker| talker.revoking);
        assert!(
            queue.len() <= usize::from(self.policy.queue_depth) + usize::from(revoking),
            "the queue is bounded"
        );
        assert!(self.call.poll_timeout().is_some_and(|deadline| deadline > self.now), "a timer always runs");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(24380),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn one_talker_at_most_and_the_floor_never_sticks(steps in prop::collection::vec((0..5usize, step()), 0..150)) {
        let now = Instant::now();
        let call = Call::new(now, Config::default(), []);
        let mut walk = Walk { now, call, policy: Policy::default(), granted: BTreeMap::new() };
        for (id, step) in steps {
            walk.take(ParticipantId(id), step);
        }
        // Left alone, each of the five loses the floor after one T1.
        for _ in 0..5 {
            walk.take(ParticipantId(0), Step::Wait(walk.policy.timers.t1));
        }
        prop_assert_eq!(walk.call.talkers().count(), 0);
    }
}

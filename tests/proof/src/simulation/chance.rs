//! The random settings of a run, and what a hostile client sends.

use std::time::Duration;

use fastrand::Rng;
use mcptt_controlling::{CallKind, Config, Mode, Participant, Policy, Urgency};
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Location, Message, Profile, Purpose, TrackInfo};

use super::network::Faults;

pub(super) const NAMES: [&str; 6] = ["A", "B", "C", "D", "E", "F"];

pub(super) fn pick<T: Copy>(rng: &mut Rng, among: &[T]) -> T {
    among[rng.usize(..among.len())]
}

pub(super) fn one_in(rng: &mut Rng, count: u8) -> bool {
    rng.u8(..count) == 0
}

pub(super) fn config(rng: &mut Rng) -> Config {
    let mut config = Config::default();
    (config.ssrc, config.first_sequence_number) = (0x5e5e, 65_535 - rng.u16(..30));
    config.kind = match rng.u8(..12) {
        0 => CallKind::Broadcast,
        1 => CallKind::Ambient,
        _ => CallKind::Open,
    };
    let (timers, seconds) = (&mut config.policy.timers, Duration::from_secs);
    (timers.t2, timers.t12, timers.c7) = (seconds(5), seconds(3), 3);
    (timers.t3, timers.t9) = (seconds(pick(rng, &[0, 1, 3])), seconds(pick(rng, &[0, 0, 2])));
    config.policy = policy(rng, config.policy);
    config
}

/// Other rules with the same timers.
pub(super) fn policy(rng: &mut Rng, mut policy: Policy) -> Policy {
    policy.mode = pick(rng, &[Mode::Single, Mode::Dual, Mode::Multi, Mode::CutIn]);
    policy.max_talkers = rng.u8(1..=3).try_into().unwrap();
    (policy.queue_depth, policy.preempt_priority) =
        (pick(rng, &[0, 1, 2, 10, 10]), pick(rng, &[100, 200, 200]));
    policy.revoke_lone_talker = rng.bool();
    policy
}

/// Random rights for a participant. Participant A is the initiator.
pub(super) fn participant(rng: &mut Rng, id: usize) -> Participant {
    let mut it = Participant::new(NAMES[id]);
    it.max_priority = pick(rng, &[None, None, Some(5), Some(150), Some(200), Some(255)]);
    it.urgency = pick(
        rng,
        &[Urgency::Normal, Urgency::Normal, Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency],
    );
    it.profile =
        pick(rng, &[Profile::Rel19, Profile::Rel19, Profile::Rel19, Profile::Rel13, Profile::Rel13_0]);
    (it.queueing, it.implicit_request, it.receive_only) = (!one_in(rng, 4), one_in(rng, 5), one_in(rng, 12));
    (it.dispatcher, it.anonymous, it.non_controlling, it.ack_bit) =
        (one_in(rng, 3), one_in(rng, 6), one_in(rng, 4), rng.bool());
    it.initiator = id == 0;
    it
}

pub(super) fn faults(rng: &mut Rng) -> Faults {
    Faults {
        loss: pick(rng, &[0, 5, 20, 50]),
        duplication: pick(rng, &[0, 10, 30]),
        delay_millis: pick(rng, &[0, 30, 300]),
    }
}

/// Any message with any fields, and now and then with an octet damaged.
pub(super) fn hostile(rng: &mut Rng) -> Vec<u8> {
    let any = pick(rng, Kind::ALL);
    let kind = pick(rng, &[Kind::Request, Kind::Request, Kind::Release, any]);
    let mut message = Message::new(kind, rng.u32(..4));
    message.ack_required = kind.may_ask_for_ack() && rng.bool();
    let fields = [
        Field::FloorPriority(pick(rng, &[0, 199, 255])),
        Field::FloorIndicator(FloorIndicator::from_bits_retain(rng.u16(..))),
        Field::TrackInfo(TrackInfo::new(!one_in(rng, 4), "unknown", vec![rng.u32(..3)])),
        Field::UserId("X".into()),
        Field::FunctionalAlias("x".repeat(rng.usize(1..100))),
        Field::Location(Location::MbsfnArea(1)),
        Field::QueuedUsers(vec![pick(rng, &NAMES).into()]),
    ];
    message.fields.extend(fields.into_iter().filter(|_| rng.bool()));
    message.fields.extend([
        Field::QueuedRequestsPurpose(Purpose(rng.u16(..2))),
        Field::RevokeRequestUserId(pick(rng, &NAMES).into()),
        Field::MediaFlow { resume: rng.bool() },
    ]);
    let mut datagram = message.encode().unwrap_or_else(|_| vec![0x80; 12]);
    if one_in(rng, 10) {
        let at = rng.usize(..datagram.len());
        datagram[at] = rng.u8(..);
    }
    datagram
}

//! What the radios of the demo do, and what each must then notice.

use self::Action::{Gets, Listens, Presses, Releases, Special, StopsListening};
use crate::simulation::Observation::{
    self, Denied, Granted, Idle, Mapped, Queued, Revoked, Taken, Unmapped, Voice,
};

/// The radios, in the order in which they join.
pub(super) const ALICE: usize = 0;
pub(super) const BOB: usize = 1;
pub(super) const CAROL: usize = 2;
pub(super) const DISPATCH: usize = 3;

pub(super) enum Action<S> {
    Presses(usize),
    Releases(usize),
    Listens(usize),
    StopsListening(usize),
    Gets(usize, Observation),
    /// What only one kind of demo can do.
    Special(S),
}

pub(super) struct OperatorRevokes;

/// A part of the demo: captions, each with its actions.
pub(super) type Part<S> = [(&'static str, &'static [Action<S>])];

pub(super) const FLOOR_CONTROL: &Part<OperatorRevokes> = &[
    (
        "Alice presses her button. She gets the floor, and the others hear her.",
        &[Presses(ALICE), Gets(ALICE, Granted), Gets(DISPATCH, Voice)],
    ),
    ("Bob presses his while she talks, and waits in the queue.", &[Presses(BOB), Gets(BOB, Queued)]),
    ("Carol's radio cannot queue, so she is refused.", &[Presses(CAROL), Gets(CAROL, Denied)]),
    (
        "Alice lets go. The floor passes straight to Bob.",
        &[Releases(ALICE), Gets(BOB, Granted), Gets(DISPATCH, Voice)],
    ),
    (
        "Dispatch has a pre-emptive priority, and takes the floor from Bob.",
        &[Presses(DISPATCH), Gets(BOB, Revoked), Gets(DISPATCH, Granted), Gets(CAROL, Voice)],
    ),
    ("Alice queues, and changes her mind.", &[Presses(ALICE), Gets(ALICE, Queued), Releases(ALICE)]),
    (
        "An operator revokes the floor through the API, and it falls idle.",
        &[Special(OperatorRevokes), Gets(DISPATCH, Revoked), Gets(DISPATCH, Idle)],
    ),
];

pub(super) const MBMS: &Part<OperatorRevokes> = &[
    (
        "Alice, Bob and Carol come under an MBMS bearer, and report that they listen to it.",
        &[Listens(ALICE), Listens(BOB), Listens(CAROL)],
    ),
    (
        "Dispatch talks. The call is mapped to a subchannel, where one copy of each packet serves all three.",
        &[
            Presses(DISPATCH),
            Gets(ALICE, Mapped),
            Gets(DISPATCH, Granted),
            Gets(ALICE, Voice),
            Gets(BOB, Voice),
            Gets(CAROL, Voice),
        ],
    ),
    (
        "Carol drives out of coverage. She is told who talks, and hears the rest by unicast.",
        &[StopsListening(CAROL), Gets(CAROL, Taken), Gets(CAROL, Voice)],
    ),
    (
        "Dispatch lets go. After T15 without traffic the subchannel is given up.",
        &[
            Releases(DISPATCH),
            Gets(BOB, Idle),
            Gets(ALICE, Unmapped),
            Gets(BOB, Unmapped),
            StopsListening(ALICE),
            StopsListening(BOB),
        ],
    ),
];

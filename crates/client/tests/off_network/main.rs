//! Off-network radios in fake time. Each test is a message sequence chart; see [`harness`].

#![allow(clippy::unwrap_used)]

/// Makes a test of each chart.
macro_rules! charts {
    ($($(#[$doc:meta])* $name:ident: $chart:literal)+) => {
        $($(#[$doc])* #[test] fn $name() { crate::harness::chart($chart); })+
    };
}

mod arbitrator;
mod broadcast;
mod election;
mod group_call;
mod harness;
mod keys;
mod listener;
mod messages;
mod network;
mod nist;
mod notation;
mod priority;
mod private_call;
mod queued;
mod radio;
mod ranked_floor;
mod relay;
mod remedies;
mod requester;
mod script;
mod sdp;

//! The rules of a call.

use std::num::NonZeroU8;
use std::time::Duration;

use mcptt_participating::MAX_TALKERS;
use serde::{Deserialize, Deserializer, Serialize, de};
use utoipa::ToSchema;

use crate::json::object;
use crate::values::Span;

/// The rules of a call. A key that is left out has the value of its group, or else of the server's `[policy]`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    pub(crate) mode: Option<Mode>,
    /// How many may talk in the mode `multi`.
    #[schema(value_type = Option<u8>, minimum = 1, maximum = 64)]
    #[serde(deserialize_with = "talkers")]
    max_talkers: Option<NonZeroU8>,
    /// How many requests may wait; 0 turns queueing off.
    #[schema(maximum = 65535)]
    queue_depth: Option<u16>,
    /// The priority of a request that states none, or whose sender has no `max_priority`.
    #[schema(maximum = 255)]
    default_priority: Option<u8>,
    /// The lowest priority that pre-empts a talker of lower priority and equal urgency.
    #[schema(maximum = 255)]
    preempt_priority: Option<u8>,
    /// A talker whose last listener leaves gets Floor Revoke 1.
    revoke_lone_talker: Option<bool>,
    /// Floor Granted asks for a Floor Ack, and is repeated every `t20` until that or voice comes.
    request_acks: Option<bool>,
    on_inactivity: Option<OnInactivity>,
    #[serde(deserialize_with = "object")]
    #[schema(value_type = Option<Timers>)]
    timers: Timers,
}

/// `single`: one talker. `dual`: a pre-emptor talks over the talker. `multi`: several talkers. `cut_in`: any request
/// displaces the talker.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mode {
    Single,
    Dual,
    Multi,
    CutIn,
}

impl From<mcptt_controlling::Mode> for Mode {
    fn from(mode: mcptt_controlling::Mode) -> Self {
        match mode {
            mcptt_controlling::Mode::Single => Self::Single,
            mcptt_controlling::Mode::Dual => Self::Dual,
            mcptt_controlling::Mode::Multi => Self::Multi,
            mcptt_controlling::Mode::CutIn => Self::CutIn,
        }
    }
}

/// What happens to the call when T4 expires.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum OnInactivity {
    Keep,
    Release,
}

/// The timers and counters of TS 24.380 clause 11. Only `t3` and `t9` may be zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Timers {
    /// The silence that ends a grant.
    #[serde(deserialize_with = "positive")]
    t1: Option<Span>,
    /// The longest burst, from its first packet.
    #[serde(deserialize_with = "positive")]
    t2: Option<Span>,
    /// How long a revoked talker is still heard.
    t3: Option<Span>,
    /// How long the floor may be idle before `call.inactive`.
    #[serde(deserialize_with = "positive")]
    t4: Option<Span>,
    /// The interval between repeats of Floor Idle.
    #[serde(deserialize_with = "positive")]
    t7: Option<Span>,
    /// The interval between repeats of Floor Revoke.
    #[serde(deserialize_with = "positive")]
    t8: Option<Span>,
    /// How long a user who talked too long must wait.
    t9: Option<Span>,
    /// `t1` for an override.
    #[serde(deserialize_with = "positive")]
    t11: Option<Span>,
    /// `t2` for an override, with no grace.
    #[serde(deserialize_with = "positive")]
    t12: Option<Span>,
    /// The silence that ends an MBMS conversation.
    #[serde(deserialize_with = "positive")]
    t15: Option<Span>,
    /// The interval between repeats of Map Group To Bearer.
    #[serde(deserialize_with = "positive")]
    t16: Option<Span>,
    /// The interval between repeats of Unmap Group To Bearer.
    #[serde(deserialize_with = "positive")]
    t17: Option<Span>,
    /// The interval between repeats of a Floor Granted from the queue.
    #[serde(deserialize_with = "positive")]
    t20: Option<Span>,
    /// How many times Floor Idle is sent.
    #[schema(value_type = Option<u8>, minimum = 1, maximum = 255)]
    c7: Option<NonZeroU8>,
    /// How many times Unmap Group To Bearer is repeated.
    #[schema(value_type = Option<u8>, minimum = 1, maximum = 255)]
    c17: Option<NonZeroU8>,
    /// How many times a Floor Granted from the queue is sent.
    #[schema(value_type = Option<u8>, minimum = 1, maximum = 255)]
    c20: Option<NonZeroU8>,
}

fn positive<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Span>, D::Error> {
    match Option::deserialize(deserializer)? {
        Some(Span(duration)) if duration.is_zero() => Err(de::Error::custom("must be more than zero")),
        span => Ok(span),
    }
}

fn talkers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<NonZeroU8>, D::Error> {
    let checked = |number: i64| {
        u8::try_from(number).ok().and_then(NonZeroU8::new).filter(|it| usize::from(it.get()) <= MAX_TALKERS)
    };
    let wrong = || de::Error::custom(format_args!("must be 1 to {MAX_TALKERS}"));
    Option::deserialize(deserializer)?.map(|number| checked(number).ok_or_else(wrong)).transpose()
}

impl Policy {
    /// For a private call without floor control: both parties hold the floor for as long as the call lasts.
    pub fn full_duplex() -> Self {
        let year = Some(Span(Duration::from_hours(365 * 24)));
        let timers = Timers { t1: year, t2: year, ..Timers::default() };
        Self { mode: Some(Mode::Multi), max_talkers: NonZeroU8::new(2), timers, ..Self::default() }
    }

    /// `base`, with the keys that are set here replaced.
    #[doc(hidden)]
    pub fn over(&self, mut base: mcptt_media::Policy) -> mcptt_media::Policy {
        fn set<T>(target: &mut T, value: Option<impl Into<T>>) {
            if let Some(value) = value {
                *target = value.into();
            }
        }
        let on_inactivity = self.on_inactivity.map(|action| match action {
            OnInactivity::Keep => mcptt_controlling::OnInactivity::Keep,
            OnInactivity::Release => mcptt_controlling::OnInactivity::Release,
        });
        let mcptt_media::Policy { floor, mbms, .. } = &mut base;
        let mode = self.mode.map(|mode| match mode {
            Mode::Single => mcptt_controlling::Mode::Single,
            Mode::Dual => mcptt_controlling::Mode::Dual,
            Mode::Multi => mcptt_controlling::Mode::Multi,
            Mode::CutIn => mcptt_controlling::Mode::CutIn,
        });
        set(&mut floor.mode, mode);
        set(&mut floor.max_talkers, self.max_talkers);
        set(&mut floor.revoke_lone_talker, self.revoke_lone_talker);
        set(&mut floor.request_acks, self.request_acks);
        set(&mut floor.queue_depth, self.queue_depth);
        set(&mut floor.default_priority, self.default_priority);
        set(&mut floor.preempt_priority, self.preempt_priority);
        set(&mut floor.on_inactivity, on_inactivity);
        set(&mut floor.timers.t1, self.timers.t1);
        set(&mut floor.timers.t2, self.timers.t2);
        set(&mut floor.timers.t3, self.timers.t3);
        set(&mut floor.timers.t4, self.timers.t4);
        set(&mut floor.timers.t7, self.timers.t7);
        set(&mut floor.timers.t8, self.timers.t8);
        set(&mut floor.timers.t9, self.timers.t9);
        set(&mut floor.timers.t11, self.timers.t11);
        set(&mut floor.timers.t12, self.timers.t12);
        set(&mut mbms.t15, self.timers.t15);
        set(&mut mbms.t16, self.timers.t16);
        set(&mut mbms.t17, self.timers.t17);
        set(&mut floor.timers.t20, self.timers.t20);
        set(&mut floor.timers.c7, self.timers.c7);
        set(&mut mbms.c17, self.timers.c17);
        set(&mut floor.timers.c20, self.timers.c20);
        base
    }

    /// A policy with every key set, as the API shows the one in effect.
    pub(crate) fn describing(mcptt_media::Policy { floor: policy, mbms, .. }: &mcptt_media::Policy) -> Self {
        let timers = &policy.timers;
        let span = |duration| Some(Span(duration));
        Self {
            mode: Some(policy.mode.into()),
            max_talkers: Some(policy.max_talkers),
            queue_depth: Some(policy.queue_depth),
            default_priority: Some(policy.default_priority),
            preempt_priority: Some(policy.preempt_priority),
            revoke_lone_talker: Some(policy.revoke_lone_talker),
            request_acks: Some(policy.request_acks),
            on_inactivity: Some(match policy.on_inactivity {
                mcptt_controlling::OnInactivity::Keep => OnInactivity::Keep,
                mcptt_controlling::OnInactivity::Release => OnInactivity::Release,
            }),
            timers: Timers {
                t1: span(timers.t1),
                t2: span(timers.t2),
                t3: span(timers.t3),
                t4: span(timers.t4),
                t7: span(timers.t7),
                t8: span(timers.t8),
                t9: span(timers.t9),
                t11: span(timers.t11),
                t12: span(timers.t12),
                t15: span(mbms.t15),
                t16: span(mbms.t16),
                t17: span(mbms.t17),
                t20: span(timers.t20),
                c7: NonZeroU8::new(timers.c7),
                c17: NonZeroU8::new(mbms.c17),
                c20: NonZeroU8::new(timers.c20),
            },
        }
    }
}

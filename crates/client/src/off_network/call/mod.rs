//! Call control without a server (TS 24.379): group calls (10.2), broadcasts (10.3) and private calls (11.2).

mod broadcast;
mod group;
mod private;
mod sdp;

use std::time::{Duration, Instant, SystemTime};

use mcptt_wire::mcpt::Urgency;
use mcptt_wire::monp::{self, CallType, Message};

use self::broadcast::Broadcasts;
use self::group::GroupCalls;
use self::private::PrivateCalls;
pub(super) use self::sdp::{Media, Sdp};
use super::outbox::Outbox;
use super::timers::Timers;
use super::{Ignored, Ports, Settings, Target};
use crate::Retry;

/// How a private call's messages and the end of a broadcast are repeated.
const REPEATS: Retry = Retry { interval: Duration::from_millis(40), tries: 3 };

/// A call that a radio is in, or is asked to join.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Call {
    /// The random number that its originator has chosen.
    pub id: u16,
    /// Its type.
    pub call_type: CallType,
    /// The MCPTT ID of the user who started it.
    pub originator: String,
    /// This radio has started it.
    pub is_own: bool,
    /// Where its voice and its floor messages are sent.
    pub ports: Ports,
    /// The RTP payload type of its voice.
    pub payload_type: u8,
    /// Its requests may wait in a queue. Only a private call negotiates that.
    pub(super) has_queue: bool,
}

impl Call {
    fn new(id: u16, call_type: CallType, originator: &str, is_own: bool, media: Media) -> Self {
        let Media { ports, payload_type } = media;
        Self { id, call_type, originator: originator.into(), is_own, ports, payload_type, has_queue: true }
    }
}

/// Where a radio stands with its calls.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallState {
    /// There is no call. The radio joins one that it hears of.
    Idle,
    /// The radio looks for the group's call, or calls the other user.
    Calling,
    /// The user is [asked](Settings::asks_user) whether to join this call.
    Invited(Call),
    /// The radio is in this call.
    InCall(Call),
    /// The user has left the group's call, and the radio stays out of it.
    Ignoring,
}

/// The timers of TS 24.379 B.3, and two that it lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// Waits for an announcement.
    Tfg1,
    /// Sends the next announcement.
    Tfg2,
    /// Repeats the probe.
    Tfg3,
    /// Waits for the user's answer.
    Tfg4,
    /// Forgets a call that the user has left.
    Tfg5,
    /// Ends a call at its maximum duration.
    Tfg6,
    /// Ends another radio's broadcast that is no longer announced.
    Tfb1,
    /// Repeats the announcement of a broadcast.
    Tfb2,
    /// Repeats the end of a broadcast.
    BroadcastEnd,
    /// Repeats a private call's message, as TFP1, TFP3 and TFP4 do.
    Private,
}

/// What the three kinds of call share.
#[derive(Debug)]
struct Context {
    settings: Settings,
    sdp: Sdp,
    random: fastrand::Rng,
    /// An instant, and the time of day at that instant.
    epoch: (Instant, SystemTime),
    timers: Timers<Timer>,
    transmits: Outbox<Message>,
}

impl Context {
    /// In seconds since 1970.
    fn time_of_day(&self, now: Instant) -> u64 {
        let at_epoch = self.epoch.1.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        at_epoch.saturating_add(now.saturating_duration_since(self.epoch.0)).as_secs().min(monp::MAX_TIME)
    }
}

/// A radio's calls with one group or one user.
#[derive(Debug)]
pub(super) struct CallControl {
    context: Context,
    group: GroupCalls,
    broadcasts: Broadcasts,
    private: PrivateCalls,
}

impl CallControl {
    pub(super) fn new(settings: Settings, sdp: Sdp, epoch: (Instant, SystemTime), seed: u64) -> Self {
        let random = fastrand::Rng::with_seed(seed);
        Self {
            context: Context {
                settings,
                sdp,
                random,
                epoch,
                timers: Timers::new(),
                transmits: Outbox::new(),
            },
            group: GroupCalls::default(),
            broadcasts: Broadcasts::default(),
            private: PrivateCalls::default(),
        }
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.context.settings
    }

    /// The media of the calls that this radio starts.
    pub(super) fn own_media(&self) -> Media {
        self.context.sdp.own
    }

    pub(super) fn is_private(&self) -> bool {
        matches!(self.context.settings.target, Target::User(_))
    }

    /// While a broadcast lasts, it takes the place of the group's call.
    pub(super) fn state(&self) -> CallState {
        match self.broadcasts.call() {
            Some(call) => CallState::InCall(call),
            None if self.is_private() => self.private.state(),
            None => self.group.state(),
        }
    }

    /// Whether the end of a broadcast or of a private call is still being repeated.
    pub(super) fn is_releasing(&self) -> bool {
        self.context.timers.is_running(Timer::BroadcastEnd) || self.private.is_releasing()
    }

    pub(super) fn call(&mut self, now: Instant) {
        if self.is_private() {
            self.private.call(&mut self.context, now);
        } else {
            self.group.call(&mut self.context, now);
        }
    }

    pub(super) fn leave(&mut self, now: Instant) {
        self.broadcasts.end(&mut self.context, now);
        self.group.leave(&mut self.context, now);
        self.private.leave(&mut self.context, now);
    }

    /// Starts a broadcast, unless there is one already.
    pub(super) fn start_broadcast(&mut self, now: Instant) {
        let media = self.group.media().unwrap_or(self.own_media());
        self.broadcasts.start(&mut self.context, now, media);
    }

    pub(super) fn end_broadcast(&mut self, now: Instant) {
        self.broadcasts.end(&mut self.context, now);
    }

    /// Forgets the group's call, which has been silent for too long.
    pub(super) fn expire(&mut self) {
        self.group.expire(&mut self.context);
    }

    /// Tells a newcomer of the group's call, as if it had probed.
    pub(super) fn announce_soon(&mut self, now: Instant) {
        self.group.on_probe(&mut self.context, now);
    }

    /// Voice or floor control has come, although the radio is in no call.
    pub(super) fn on_stray_traffic(&mut self, now: Instant) {
        self.private.release_again(&mut self.context, now);
    }

    pub(super) fn handle_message(&mut self, now: Instant, message: &Message) -> Result<(), Ignored> {
        let context = &mut self.context;
        let group = match message {
            Message::Probe { group } | Message::Accept { group, .. } => group,
            Message::Announcement { call, .. } => &call.group,
            Message::Broadcast { call, .. } | Message::BroadcastEnd(call) => &call.group,
            _ if matches!(context.settings.target, Target::User(_)) => {
                return self.private.handle_message(context, now, message);
            }
            _ => return Err(Ignored::Foreign),
        };
        match (message, &context.settings.target) {
            (_, Target::User(_)) => Err(Ignored::Foreign),
            (_, target) if target.id() != group => Err(Ignored::Foreign),
            (Message::Broadcast { .. } | Message::BroadcastEnd(_), Target::Group(_)) => {
                let is_welcome = self.group.state() != CallState::Ignoring
                    && (!context.settings.asks_user || self.group.media().is_some());
                self.broadcasts.handle_message(context, now, message, is_welcome)
            }
            _ => self.group.handle_message(context, now, message),
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        let context = &mut self.context;
        for timer in context.timers.expired(now) {
            match timer {
                _ if !context.timers.take(timer, now) => {}
                Timer::Private => self.private.on_expiry(context, now),
                Timer::Tfb1 | Timer::Tfb2 | Timer::BroadcastEnd => {
                    self.broadcasts.on_expiry(context, now, timer);
                }
                _ => self.group.on_expiry(context, now, timer),
            }
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.context.timers.next_deadline()
    }

    pub(super) fn poll_transmit(&mut self) -> Option<Message> {
        self.context.transmits.pop()
    }
}

pub(super) fn urgency_of(call_type: CallType) -> Urgency {
    match call_type {
        CallType::EMERGENCY => Urgency::Emergency,
        CallType::IMMINENT_PERIL => Urgency::ImminentPeril,
        _ => Urgency::Normal,
    }
}

//! Finding, joining and merging a group's calls (TS 24.379 10.2.2).

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use mcptt_wire::monp::{CallType, GroupCall, Message};

use super::{Call, CallState, Context, Media, Timer, urgency_of};
use crate::off_network::Ignored;

const TFG1: Duration = Duration::from_millis(150);
const TFG3: Duration = Duration::from_millis(40);
const TFG4: Duration = Duration::from_secs(30);
const TFG5: Duration = Duration::from_secs(30);

/// In milliseconds.
const REFRESH_INTERVAL: u16 = 10_000;

/// A call whose refresh interval is shorter is announced at this one, so that no datagram can start a flood.
const MIN_REFRESH_INTERVAL: u16 = 1000;

/// A call as it was announced.
#[derive(Debug, Clone)]
pub(super) struct Stored {
    call: GroupCall,
    media: Media,
    confirm_mode: bool,
    is_own: bool,
}

/// The states of 10.2.2.3.
#[derive(Debug, Default)]
pub(super) enum GroupCalls {
    /// "S1: start-stop".
    #[default]
    StartStop,
    /// "S2: waiting for call announcement".
    WaitingForAnnouncement,
    /// "S3: part of ongoing call".
    PartOfOngoingCall { stored: Stored, is_probed: bool },
    /// "S4: pending user action without confirm indication", and S5 with it.
    PendingUserAction(Stored),
    /// "S6: ignoring incoming call announcements".
    IgnoringAnnouncements(Stored),
    /// "S7: waiting for call announcement after call release".
    WaitingAfterRelease,
}

impl GroupCalls {
    pub(super) fn state(&self) -> CallState {
        let call = |Stored { call, media, is_own, .. }: &Stored| {
            Call::new(call.id, call.call_type, &call.originator, *is_own, *media)
        };
        match self {
            Self::StartStop => CallState::Idle,
            Self::WaitingForAnnouncement => CallState::Calling,
            Self::PartOfOngoingCall { stored, .. } => CallState::InCall(call(stored)),
            Self::PendingUserAction(stored) => CallState::Invited(call(stored)),
            Self::IgnoringAnnouncements(_) | Self::WaitingAfterRelease => CallState::Ignoring,
        }
    }

    /// The media of the call that the radio is in.
    pub(super) fn media(&self) -> Option<Media> {
        if let Self::PartOfOngoingCall { stored, .. } = self { Some(stored.media) } else { None }
    }

    pub(super) fn call(&mut self, context: &mut Context, now: Instant) {
        match self {
            Self::PendingUserAction(stored) => {
                let stored = stored.clone();
                self.accept(context, now, stored);
            }
            Self::IgnoringAnnouncements(stored) if !is_over(context, now, &stored.call) => {
                let stored = stored.clone();
                self.join(context, now, stored);
            }
            Self::StartStop | Self::IgnoringAnnouncements(_) | Self::WaitingAfterRelease => {
                self.enter(context, Self::WaitingForAnnouncement);
                context.timers.start(Timer::Tfg1, now, TFG1);
                probe(context, now);
            }
            Self::WaitingForAnnouncement | Self::PartOfOngoingCall { .. } => {}
        }
    }

    pub(super) fn leave(&mut self, context: &mut Context, now: Instant) {
        match self {
            Self::WaitingForAnnouncement => {
                *self = Self::WaitingAfterRelease;
                context.timers.stop(&[Timer::Tfg3]);
            }
            Self::PartOfOngoingCall { stored, .. } | Self::PendingUserAction(stored) => {
                let stored = stored.clone();
                self.ignore(context, now, stored);
            }
            _ => {}
        }
    }

    pub(super) fn expire(&mut self, context: &mut Context) {
        self.enter(context, Self::StartStop);
    }

    pub(super) fn on_probe(&mut self, context: &mut Context, now: Instant) {
        if let Self::PartOfOngoingCall { is_probed: is_probed @ false, .. } = self {
            *is_probed = true;
            context.timers.start(
                Timer::Tfg2,
                now,
                Duration::from_secs(1).mul_f32(context.random.f32() / 12.0),
            );
        }
    }

    pub(super) fn handle_message(
        &mut self,
        context: &mut Context,
        now: Instant,
        message: &Message,
    ) -> Result<(), Ignored> {
        match message {
            Message::Probe { .. } => self.on_probe(context, now),
            Message::Announcement { call, confirm_mode, probe_response } => {
                if ![CallType::BASIC, CallType::IMMINENT_PERIL, CallType::EMERGENCY].contains(&call.call_type)
                {
                    return Err(Ignored::Malformed);
                }
                let media = context.sdp.read(&context.settings, &call.sdp)?.media;
                let heard = Stored { call: call.clone(), media, confirm_mode: *confirm_mode, is_own: false };
                self.on_announcement(context, now, heard, *probe_response);
            }
            Message::Accept { .. } => {}
            _ => return Err(Ignored::Foreign),
        }
        Ok(())
    }

    pub(super) fn on_expiry(&mut self, context: &mut Context, now: Instant, timer: Timer) {
        match (timer, &mut *self) {
            (Timer::Tfg1, Self::WaitingForAnnouncement) => self.originate(context, now),
            (Timer::Tfg2, Self::PartOfOngoingCall { stored, is_probed }) => {
                announce(context, stored, std::mem::take(is_probed));
                start_tfg2(context, now, &stored.call);
            }
            (Timer::Tfg3, _) => probe(context, now),
            (Timer::Tfg4 | Timer::Tfg6, _) => self.leave(context, now),
            _ => self.enter(context, Self::StartStop),
        }
    }

    fn on_announcement(&mut self, context: &mut Context, now: Instant, heard: Stored, is_response: bool) {
        match self {
            _ if is_over(context, now, &heard.call) => {}
            Self::IgnoringAnnouncements(stored) if is_over(context, now, &stored.call) => {
                self.enter(context, Self::StartStop);
                self.on_announcement(context, now, heard, is_response);
            }
            Self::StartStop if context.settings.asks_user => {
                self.enter(context, Self::PendingUserAction(heard));
                context.timers.start(Timer::Tfg4, now, TFG4);
            }
            // The clause confirms only in S1. Whoever asks for that wants to know of every radio that joins.
            Self::StartStop | Self::WaitingForAnnouncement => self.accept(context, now, heard),
            Self::IgnoringAnnouncements(_) | Self::WaitingAfterRelease => self.ignore(context, now, heard),
            Self::PendingUserAction(_) => {}
            Self::PartOfOngoingCall { stored, is_probed } if is_same(&stored.call, &heard.call) => {
                if heard.call.type_change_time > stored.call.type_change_time {
                    *stored = Stored { is_own: stored.is_own, ..heard };
                }
                if is_response || !*is_probed {
                    *is_probed = false;
                    start_tfg2(context, now, &stored.call);
                }
            }
            // Two calls have met. The clause leaves the merge to the next periodic announcement, up to 13 s later. Here the
            // surviving call is announced at once, by its members and by each radio that joins it.
            Self::PartOfOngoingCall { stored, .. } => {
                if precedence(&heard.call) > precedence(&stored.call) {
                    self.accept(context, now, heard);
                }
                self.on_probe(context, now);
            }
        }
    }

    fn originate(&mut self, context: &mut Context, now: Instant) {
        let start_time = context.time_of_day(now);
        let call = GroupCall {
            id: context.random.u16(..),
            call_type: context.settings.call_type,
            refresh_interval: REFRESH_INTERVAL,
            start_time,
            type_change_time: start_time,
            group: context.settings.target.id().into(),
            sdp: context.sdp.write(context.sdp.own),
            originator: context.settings.floor.user.clone(),
            type_changer: context.settings.floor.user.clone(),
        };
        let stored = Stored {
            call,
            media: context.sdp.own,
            confirm_mode: context.settings.confirm_mode,
            is_own: true,
        };
        announce(context, &stored, false);
        self.join(context, now, stored);
    }

    fn accept(&mut self, context: &mut Context, now: Instant, stored: Stored) {
        if stored.confirm_mode {
            let GroupCall { id, call_type, ref group, .. } = stored.call;
            let sender = context.settings.floor.user.clone();
            context.transmits.push(Message::Accept { id, call_type, group: group.clone(), sender });
        }
        self.join(context, now, stored);
    }

    fn join(&mut self, context: &mut Context, now: Instant, stored: Stored) {
        self.enter(context, Self::StartStop);
        start_tfg2(context, now, &stored.call);
        if let Some(left) = time_left(context, now, &stored.call) {
            context.timers.start(Timer::Tfg6, now, left);
        }
        *self = Self::PartOfOngoingCall { stored, is_probed: false };
    }

    fn ignore(&mut self, context: &mut Context, now: Instant, stored: Stored) {
        self.enter(context, Self::IgnoringAnnouncements(Stored { is_own: false, ..stored }));
        context.timers.start(Timer::Tfg5, now, TFG5);
    }

    fn enter(&mut self, context: &mut Context, state: Self) {
        *self = state;
        context.timers.stop(&[Timer::Tfg1, Timer::Tfg2, Timer::Tfg3, Timer::Tfg4, Timer::Tfg5, Timer::Tfg6]);
    }
}

/// What is left of the call's maximum duration, if it has one.
fn time_left(context: &Context, now: Instant, call: &GroupCall) -> Option<Duration> {
    let age = Duration::from_secs(context.time_of_day(now).saturating_sub(call.start_time));
    context.settings.max_duration.map(|longest| longest.saturating_sub(age))
}

fn is_over(context: &Context, now: Instant, call: &GroupCall) -> bool {
    time_left(context, now, call) == Some(Duration::ZERO)
}

fn is_same(one: &GroupCall, other: &GroupCall) -> bool {
    one.id == other.id && one.originator == other.originator
}

/// Of two calls the greater survives (10.2.2.4.6.1). The originator settles a tie that the clause leaves.
fn precedence(call: &GroupCall) -> impl Ord {
    (urgency_of(call.call_type), Reverse((call.start_time, call.id, &call.originator)))
}

fn probe(context: &mut Context, now: Instant) {
    context.transmits.push(Message::Probe { group: context.settings.target.id().into() });
    context.timers.start(Timer::Tfg3, now, TFG3);
}

fn announce(context: &mut Context, stored: &Stored, probe_response: bool) {
    let call = stored.call.clone();
    context.transmits.push(Message::Announcement { call, confirm_mode: stored.confirm_mode, probe_response });
}

fn start_tfg2(context: &mut Context, now: Instant, call: &GroupCall) {
    let interval = Duration::from_millis(call.refresh_interval.max(MIN_REFRESH_INTERVAL).into());
    context.timers.start(Timer::Tfg2, now, interval.mul_f32((2.0 + 2.0 * context.random.f32()) / 3.0));
}

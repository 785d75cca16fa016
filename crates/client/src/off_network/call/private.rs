//! Private calls with one other user (TS 24.379 11.2.2). Each is answered at once, without ringing.

use std::time::{Duration, Instant};

use mcptt_wire::monp::{CallType, Message, PrivateCall};

use super::sdp::Offer;
use super::{Call, CallState, Context, Media, REPEATS, Timer};
use crate::off_network::Ignored;

/// How long an answer may take after the last repeat.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct PrivateCalls {
    state: State,
    /// The message that is repeated until it is answered, and how often it has been sent.
    unanswered: Option<(Message, u8)>,
    /// The last call that has ended or has lost to one of this radio's. A late copy of its request starts nothing.
    past: Option<PrivateCall>,
}

#[derive(Debug, Default)]
enum State {
    /// "P0: start-stop", and "P3: waiting for release response" while a release is unanswered.
    #[default]
    StartStop,
    /// "P2: waiting for call response".
    WaitingForResponse(PrivateCall),
    /// "P4: part of ongoing call", and "P5: pending" while an acceptance is unanswered.
    PartOfOngoingCall { call: PrivateCall, peer: Offer, is_own: bool },
}

impl PrivateCalls {
    pub(super) fn state(&self) -> CallState {
        match &self.state {
            State::StartStop => CallState::Idle,
            State::WaitingForResponse(_) => CallState::Calling,
            State::PartOfOngoingCall { call, peer, is_own } => CallState::InCall(Call {
                has_queue: peer.has_queue,
                ..Call::new(call.id, CallType::PRIVATE, &call.caller, *is_own, peer.media)
            }),
        }
    }

    pub(super) fn is_releasing(&self) -> bool {
        matches!(self.unanswered, Some((Message::PrivateRelease(_), sent)) if sent < REPEATS.tries)
    }

    pub(super) fn call(&mut self, context: &mut Context, now: Instant) {
        if matches!(self.state, State::StartStop) {
            let caller = context.settings.floor.user.clone();
            let call = PrivateCall {
                id: context.random.u16(..),
                caller,
                callee: context.settings.target.id().into(),
            };
            self.request(context, now, call);
        }
    }

    pub(super) fn leave(&mut self, context: &mut Context, now: Instant) {
        if let Some(call) = self.end(context) {
            self.repeat(context, now, Message::PrivateRelease(call), 0);
        }
    }

    /// The other radio has shown that it is in a call. If that has ended here, it must be told.
    pub(super) fn release_again(&mut self, context: &mut Context, now: Instant) {
        if let (State::StartStop, None, Some(past)) = (&self.state, &self.unanswered, &self.past) {
            self.repeat(context, now, Message::PrivateRelease(past.clone()), 0);
        }
    }

    pub(super) fn handle_message(
        &mut self,
        context: &mut Context,
        now: Instant,
        message: &Message,
    ) -> Result<(), Ignored> {
        let own = context.settings.floor.user.as_str();
        let peer = context.settings.target.id();
        let is_from_peer = |call: &PrivateCall| call.caller == peer && call.callee == own;
        let is_to_peer = |call: &PrivateCall| call.caller == own && call.callee == peer;
        match message {
            Message::PrivateSetupRequest { call, sdp, .. } if is_from_peer(call) => {
                let offer = context.sdp.read(&context.settings, sdp)?;
                self.on_request(context, now, call, offer);
            }
            Message::PrivateAccept { call, sdp } if is_to_peer(call) => {
                let peer = context.sdp.read(&context.settings, sdp)?;
                if self.current() == Some(call) {
                    self.stop_repeating(context);
                    self.state = State::PartOfOngoingCall { call: call.clone(), peer, is_own: true };
                    context.transmits.push(Message::PrivateAcceptAck(call.clone()));
                } else {
                    self.release_again(context, now);
                }
            }
            Message::PrivateAcceptAck(call) if is_from_peer(call) => {
                if self.current() == Some(call) {
                    self.stop_repeating(context);
                }
            }
            Message::PrivateRelease(call) if is_from_peer(call) || is_to_peer(call) => {
                if self.current() == Some(call) {
                    self.end(context);
                }
                context.transmits.push(Message::PrivateReleaseAck(call.clone()));
            }
            Message::PrivateReleaseAck(call) if is_from_peer(call) || is_to_peer(call) => {
                if matches!(&self.unanswered, Some((Message::PrivateRelease(released), _)) if released == call)
                {
                    self.stop_repeating(context);
                }
            }
            _ => return Err(Ignored::Foreign),
        }
        Ok(())
    }

    pub(super) fn on_expiry(&mut self, context: &mut Context, now: Instant) {
        match self.unanswered.take() {
            Some((message, sent)) if sent < REPEATS.tries => self.repeat(context, now, message, sent),
            // The caller may have had the acceptance, and would then talk to a deaf radio. So the call stays.
            Some((Message::PrivateAccept { .. }, _)) => {}
            _ => _ = self.end(context),
        }
    }

    fn on_request(&mut self, context: &mut Context, now: Instant, call: &PrivateCall, peer: Offer) {
        if self.past.as_ref() == Some(call) {
            return;
        }
        // Each has called the other. The lower call identifier wins, and its request may have come too early.
        if let State::WaitingForResponse(own) = &self.state
            && (own.id, &own.caller) < (call.id, &call.caller)
        {
            self.past = Some(call.clone());
            return self.request(context, now, own.clone());
        }
        let media = Media { payload_type: peer.media.payload_type, ..context.sdp.own };
        let accept = Message::PrivateAccept { call: call.clone(), sdp: context.sdp.write(media) };
        if self.current() == Some(call) {
            return context.transmits.push(accept);
        }
        self.end(context);
        self.state = State::PartOfOngoingCall { call: call.clone(), peer, is_own: false };
        self.repeat(context, now, accept, 0);
    }

    fn request(&mut self, context: &mut Context, now: Instant, call: PrivateCall) {
        self.state = State::WaitingForResponse(call.clone());
        let sdp = context.sdp.write(context.sdp.own);
        let request =
            Message::PrivateSetupRequest { call, is_manual: false, call_type: CallType::PRIVATE, sdp };
        self.repeat(context, now, request, 0);
    }

    fn current(&self) -> Option<&PrivateCall> {
        match &self.state {
            State::StartStop => None,
            State::WaitingForResponse(call) | State::PartOfOngoingCall { call, .. } => Some(call),
        }
    }

    /// Returns the call that there was.
    fn end(&mut self, context: &mut Context) -> Option<PrivateCall> {
        let call = self.current()?.clone();
        self.stop_repeating(context);
        self.state = State::StartStop;
        self.past = Some(call.clone());
        Some(call)
    }

    fn repeat(&mut self, context: &mut Context, now: Instant, message: Message, sent_before: u8) {
        let sent = sent_before + 1;
        context.transmits.push(message.clone());
        context.timers.start(
            Timer::Private,
            now,
            if sent < REPEATS.tries { REPEATS.interval } else { ANSWER_TIMEOUT },
        );
        self.unanswered = Some((message, sent));
    }

    fn stop_repeating(&mut self, context: &mut Context) {
        self.unanswered = None;
        context.timers.stop(&[Timer::Private]);
    }
}

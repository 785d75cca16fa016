//! The floor participant's state machine (6.2.4).

mod downlink;

use std::collections::VecDeque;
use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, Field, FloorIndicator, Kind, Location, Message, Purpose, RevokeCause};
use mcptt_wire::mcrk;

use crate::Config;

/// The states of 6.2.4. "Start-stop" is the time before [`FloorParticipant::new`], and "Releasing" is its drop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// "U: has no permission" (6.2.4.3): the user listens.
    HasNoPermission,
    /// "U: pending Request" (6.2.4.4): the Floor Request has no answer yet.
    PendingRequest,
    /// "U: has permission" (6.2.4.5): the user may talk.
    HasPermission,
    /// "U: pending Release" (6.2.4.6): the server has not yet confirmed the Floor Release.
    PendingRelease,
    /// "U: queued" (6.2.4.9): the request waits in the server's queue.
    Queued,
}

/// What the user is told.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Notification {
    /// The user may talk.
    Granted,
    /// The queued request is granted; pressing the button within T132, or off-network T233, takes it up.
    Offered,
    /// The request is refused.
    Denied(DenyCause),
    /// The request waits at this position.
    Queued(u8),
    /// The user must stop talking.
    Revoked(RevokeCause),
    /// Someone else talks, perhaps anonymously.
    Taken(Option<String>),
    /// One of several talkers has stopped. In dual floor the message does not say which.
    Stopped(Option<String>),
    /// A dispatcher has cancelled the queued request.
    Cancelled,
    /// The result of this user's own cancel request; 0 is success.
    CancelResult(u16),
    /// Nobody talks.
    Idle,
    /// The other talker's voice has stopped without a word from the server (T103).
    BurstOver,
    /// The request has had no answer, or the server has not ended a burst that is long overdue. Off-network it is also
    /// an offer that the user has not taken up.
    TimedOut,
    /// Off-network: the burst has lasted for T206, and ends with T207.
    Warning,
    /// Off-network: the user must stop talking, since the call has moved to other ports. The radio asks for the floor again.
    Interrupted,
    /// Off-network: nobody has talked for T230.
    Inactive,
    /// With the ranked arbitrator: this radio now arbitrates, or none does.
    Arbitrator(Option<mcrk::Radio>),
    /// With the ranked arbitrator: this radio has come within reach.
    Neighbour(mcrk::Radio),
}

/// A message that is repeated until answered: on T100, T101 or T104.
#[derive(Debug, Clone, Copy, Hash)]
struct Unanswered {
    kind: Kind,
    sent: u8,
    deadline: Option<Instant>,
}

/// One client's part in one call. Drain the `poll_*` methods after each input.
#[derive(Debug, Clone, Hash)]
pub struct FloorParticipant {
    config: Config,
    state: State,
    /// The PTT button is down, and the request has not been refused or revoked.
    wants_floor: bool,
    audio_ssrc: u32,
    /// The Floor Indicator's bits G (dual floor) and I (multi-talker), as the server has last set them.
    sharing: FloorIndicator,
    /// The participant's grant overrides another talker, in dual floor.
    is_overriding: bool,
    /// When the grant's Duration and [`Config::overrun`] have both run out.
    overdue: Option<Instant>,
    unanswered: Option<Unanswered>,
    t103: Option<Instant>,
    t132: Option<Instant>,
    /// In "U: queued", when to ask for the position again: one T103 after the last Floor Queue Position Info.
    position_check: Option<Instant>,
    transmits: VecDeque<Message>,
    notifications: VecDeque<Notification>,
}

impl FloorParticipant {
    /// A participant whose call has just been set up (6.2.4.2.2).
    pub fn new(now: Instant, config: Config) -> Self {
        let mut participant = Self {
            state: State::HasNoPermission,
            wants_floor: false,
            audio_ssrc: config.ssrc,
            sharing: FloorIndicator::empty(),
            is_overriding: false,
            overdue: None,
            unanswered: None,
            t103: None,
            t132: None,
            position_check: None,
            transmits: VecDeque::new(),
            notifications: VecDeque::new(),
            config,
        };
        if participant.config.implicit_request {
            // Call control has carried the first request.
            participant.press(now);
            participant.transmits.clear();
        }
        participant
    }

    /// The present state.
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether the button is down, with its request neither refused nor revoked.
    pub fn wants_floor(&self) -> bool {
        self.wants_floor
    }

    /// The SSRC that the user's voice is to have.
    pub fn audio_ssrc(&self) -> u32 {
        self.audio_ssrc
    }

    /// Whether a message is the Floor Taken for the user's own burst, which only an MBMS subchannel brings.
    pub fn is_own_taken(&self, message: &Message) -> bool {
        let ssrc = || message.audio_ssrc().or(message.ssrc_list().and_then(|list| list.last().copied()));
        let is_own = match message.granted_party() {
            Some(user) => user == self.config.user,
            None => ssrc() == Some(self.audio_ssrc),
        };
        message.kind == Kind::Taken && is_own
    }

    /// The user presses the button (6.2.4.3.5, 6.2.4.9.12). During a release, the request follows it.
    pub fn press(&mut self, now: Instant) {
        self.wants_floor = true;
        match self.state {
            State::HasNoPermission => self.enter_and_send(now, State::PendingRequest, Kind::Request),
            State::Queued if self.t132.is_some() => self.enter_has_permission(),
            _ => {}
        }
    }

    /// The user gives up the floor or the request (6.2.4.4.8, 6.2.4.5.3, 6.2.4.9.6).
    pub fn release(&mut self, now: Instant) {
        self.wants_floor = false;
        if !matches!(self.state, State::HasNoPermission | State::PendingRelease) {
            self.enter_and_send(now, State::PendingRelease, Kind::Release);
        }
    }

    /// The user lets go of the button. Unlike [`release`](Self::release), a queued request stays.
    pub fn let_go(&mut self, now: Instant) {
        if self.state == State::Queued {
            self.wants_floor = false;
        } else {
            self.release(now);
        }
    }

    /// The user asks for the position in the queue (6.2.4.9.9).
    pub fn ask_position(&mut self, now: Instant) {
        if self.state == State::Queued && self.t132.is_none() {
            self.send(now, Kind::QueuePositionRequest, 1);
        }
    }

    /// The user stops or resumes the voice that it gets by unicast.
    pub fn set_media_flow(&mut self, resume: bool) {
        self.transmits
            .push_back(self.message(Kind::UnicastMediaFlowControl).with(Field::MediaFlow { resume }));
    }

    /// A dispatcher cancels the queued requests of these users, or with none named, of all.
    pub fn cancel_queued(&mut self, users: Vec<String>) {
        let mut message = self
            .message(Kind::QueuedFloorRequests)
            .with(Field::QueuedRequestsPurpose(Purpose::CANCEL_REQUEST));
        message.fields.extend((!users.is_empty()).then_some(Field::QueuedUsers(users)));
        self.transmits.push_back(message);
    }

    /// A dispatcher has a talker revoked.
    pub fn request_revoke(&mut self, user: String) {
        self.transmits.push_back(self.message(Kind::RevokeRequest).with(Field::RevokeRequestUserId(user)));
    }

    /// Acts on every timer that has expired by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        let expired = |deadline: &mut Instant| *deadline <= now;
        if self.t103.take_if(expired).is_some() {
            self.notifications.push_back(Notification::BurstOver);
        }
        // The message that ended the wait may have been lost, or a late Floor Release may have withdrawn the request.
        if self.position_check.take_if(expired).is_some() && self.unanswered.is_none() {
            self.ask_position(now);
        }
        if self.overdue.take_if(expired).is_some() {
            self.notifications.push_back(Notification::TimedOut);
            self.release(now);
        }
        // The user has not taken up the grant from the queue (6.2.4.9.13).
        if self.t132.take_if(expired).is_some() {
            self.transmits.push_back(self.message(Kind::Release));
            self.enter(State::HasNoPermission);
        }
        let Some(Unanswered { kind, sent, .. }) =
            self.unanswered.take_if(|it| it.deadline.as_mut().is_some_and(expired))
        else {
            return;
        };
        match kind {
            _ if sent < self.retry(kind).tries => self.send(now, kind, sent + 1),
            // The counter has reached its limit: C101 (6.2.4.4.6), C104 (6.2.4.9.11) or C100 (6.2.4.6.3).
            Kind::Request => self.give_up(Notification::TimedOut),
            Kind::QueuePositionRequest => {
                self.notifications.push_back(Notification::TimedOut);
                self.release(now);
            }
            _ => self.resume(now),
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let repeat = self.unanswered.and_then(|it| it.deadline);
        [repeat, self.t103, self.t132, self.position_check, self.overdue].into_iter().flatten().min()
    }

    /// The next message for the server.
    pub fn poll_transmit(&mut self) -> Option<Message> {
        self.transmits.pop_front()
    }

    /// The next thing to tell the user.
    pub fn poll_notification(&mut self) -> Option<Notification> {
        self.notifications.pop_front()
    }

    /// Enters "U: has no permission", and asks for the floor again if the button is down.
    fn resume(&mut self, now: Instant) {
        self.enter(State::HasNoPermission);
        if self.wants_floor {
            self.press(now);
        }
    }

    fn give_up(&mut self, why: Notification) {
        self.wants_floor = false;
        self.enter(State::HasNoPermission);
        self.notifications.push_back(why);
    }

    fn enter_has_permission(&mut self) {
        self.enter(State::HasPermission);
        self.t103 = None;
        self.notifications.push_back(Notification::Granted);
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.unanswered = None;
        self.t132 = None;
        self.position_check = None;
        self.overdue.take_if(|_| state != State::HasPermission);
    }

    fn enter_and_send(&mut self, now: Instant, state: State, kind: Kind) {
        self.enter(state);
        self.send(now, kind, 1);
    }

    /// Sends a message for the `sent`th time.
    fn send(&mut self, now: Instant, kind: Kind, sent: u8) {
        self.unanswered =
            Some(Unanswered { kind, sent, deadline: now.checked_add(self.retry(kind).interval) });
        self.transmits.push_back(self.message(kind));
    }

    fn retry(&self, kind: Kind) -> crate::Retry {
        match kind {
            Kind::Request => self.config.t101,
            Kind::QueuePositionRequest => self.config.t104,
            _ => self.config.t100,
        }
    }

    fn message(&self, kind: Kind) -> Message {
        let mut message = Message::new(kind, self.config.ssrc);
        let mut bits = self.config.indicator;
        // The Floor Release of an overriding talker has the dual floor bit (6.2.4.5.3).
        bits.set(FloorIndicator::DUAL_FLOOR, kind == Kind::Release && self.is_overriding);
        let indicator = Field::FloorIndicator(bits);
        match kind {
            Kind::Request => {
                message.fields.extend(self.config.priority.map(Field::FloorPriority));
                message.with(indicator).with(Field::Location(Location::NotProvided))
            }
            Kind::Release => message.with(indicator),
            _ => message,
        }
    }
}

//! The floor participant's state machine (6.2.4).

use std::collections::VecDeque;
use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, Field, Kind, Location, Message, QueueInfo, RevokeCause, Source};

use crate::Config;

/// The states of 6.2.4.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// It listens.
    HasNoPermission,
    /// It has asked for the floor.
    PendingRequest,
    /// It may talk.
    HasPermission,
    /// It has given up the floor or its request, and waits to hear that the server knows.
    PendingRelease,
    /// Its request waits in the server's queue.
    Queued,
}

/// What the user is told.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notification {
    /// The user may talk.
    Granted,
    /// The queued request is granted; pressing the button within T132 takes it up.
    Offered,
    /// The request is refused.
    Denied(DenyCause),
    /// The request waits at this position.
    Queued(u8),
    /// The user must stop talking.
    Revoked(RevokeCause),
    /// Someone else talks, perhaps anonymously.
    Taken(Option<String>),
    /// Nobody talks.
    Idle,
    /// The other talker's voice has stopped without a word from the server (T103).
    BurstOver,
    /// The server has not answered the request.
    TimedOut,
}

/// A message that is repeated until answered: on T100, T101 or T104.
#[derive(Debug, Clone, Copy)]
struct Unanswered {
    kind: Kind,
    sent: u8,
    deadline: Option<Instant>,
}

/// One client's part in one call. Drain the `poll_*` methods after each input.
#[derive(Debug, Clone)]
pub struct FloorParticipant {
    config: Config,
    state: State,
    /// The button is down, and its request has not been refused or revoked.
    wants_floor: bool,
    audio_ssrc: u32,
    unanswered: Option<Unanswered>,
    t103: Option<Instant>,
    t132: Option<Instant>,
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
            unanswered: None,
            t103: None,
            t132: None,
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

    /// The SSRC that its voice is to have.
    pub fn audio_ssrc(&self) -> u32 {
        self.audio_ssrc
    }

    /// Whether a message is the Floor Taken for its own burst, which only a subchannel brings.
    pub fn is_own_taken(&self, message: &Message) -> bool {
        message.kind == Kind::Taken && message.granted_party() == Some(&self.config.user)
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

    /// Acts on a message from the server. One without a procedure in this state is only acknowledged.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        use State::{HasNoPermission, HasPermission, PendingRelease, PendingRequest, Queued};
        self.transmits.extend(message.ack(Source::PARTICIPANT, self.config.ssrc));
        let state = self.state;
        let cause = message.cause().unwrap_or_default();
        let position =
            message.queue_info().map(|info| info.position).filter(|at| *at != QueueInfo::NOT_QUEUED);
        match (message.kind, state) {
            (Kind::Granted, PendingRequest | Queued) => self.on_granted(now, message),
            // Nobody here will talk, and a Floor Release frees the floor sooner than the server's T1.
            (Kind::Granted, HasNoPermission) => self.enter_and_send(now, PendingRelease, Kind::Release),
            (Kind::Deny, PendingRequest | Queued) => self.give_up(Notification::Denied(DenyCause(cause))),
            (Kind::QueuePositionInfo, PendingRequest | Queued) => match position {
                Some(position) => {
                    (self.state, self.unanswered) = (Queued, None);
                    self.notifications.push_back(Notification::Queued(position));
                }
                // The Floor Deny that removed the request was lost.
                None if state == Queued => self.give_up(Notification::Denied(DenyCause::OTHER)),
                None => {}
            },
            (Kind::Revoke, HasPermission | PendingRelease) => {
                self.notifications.push_back(Notification::Revoked(RevokeCause(cause)));
                if state == HasPermission {
                    self.release(now);
                }
            }
            _ if self.is_own_taken(message) => {}
            // 6.2.4.4.11 ends a pending request here. But the server still answers one that Floor Taken
            // has crossed, and would then grant the floor to a client that no longer listens for it.
            (Kind::Taken, HasNoPermission | PendingRequest | PendingRelease | Queued) => {
                self.notifications.push_back(Notification::Taken(message.granted_party().map(str::to_owned)));

                self.on_other_talker(now);
            }
            (Kind::Idle, Queued) => self.give_up(Notification::Idle),
            (Kind::Idle, HasNoPermission | PendingRelease) => {
                self.t103 = None;
                self.notifications.push_back(Notification::Idle);
                self.resume(now);
            }
            _ => {}
        }
    }

    /// Notes another talker's RTP packet, and says whether to play it.
    pub fn handle_media(&mut self, now: Instant) -> bool {
        let plays = self.state != State::HasPermission;
        if plays {
            self.on_other_talker(now);
        }
        plays
    }

    /// Acts on every timer that has expired by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        let expired = |deadline: &mut Instant| *deadline <= now;
        if self.t103.take_if(expired).is_some() {
            self.notifications.push_back(Notification::BurstOver);
        }
        // 6.2.4.9.13.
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
            // 6.2.4.4.6, 6.2.4.9.11 and 6.2.4.6.3.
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
        [self.unanswered.and_then(|it| it.deadline), self.t103, self.t132].into_iter().flatten().min()
    }

    /// The next message for the server.
    pub fn poll_transmit(&mut self) -> Option<Message> {
        self.transmits.pop_front()
    }

    /// The next thing to tell the user.
    pub fn poll_notification(&mut self) -> Option<Notification> {
        self.notifications.pop_front()
    }

    /// 6.2.4.4.2 and 6.2.4.9.4.
    fn on_granted(&mut self, now: Instant, granted: &Message) {
        self.audio_ssrc = granted.audio_ssrc().unwrap_or(self.config.ssrc);
        if self.wants_floor {
            self.enter_has_permission();
        } else if self.t132.is_none() {
            (self.unanswered, self.t132) = (None, now.checked_add(self.config.t132));
            self.notifications.push_back(Notification::Offered);
        }
    }

    /// Floor Taken or voice: either shows that a release has gone through (6.2.4.6.5, 6.2.4.6.6).
    fn on_other_talker(&mut self, now: Instant) {
        self.t103 = now.checked_add(self.config.t103);
        if self.state == State::PendingRelease {
            self.resume(now);
        }
    }

    /// Goes back to listening, or asks if the button is down.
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
        (self.state, self.unanswered, self.t132) = (state, None, None);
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
        let indicator = Field::FloorIndicator(self.config.indicator);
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

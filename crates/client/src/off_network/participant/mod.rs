//! The off-network floor participant (7.2.3). The talker arbitrates, and the role moves with the floor.
//!
//! This file has the inputs and the changes of state. `listener` follows another's burst, `requester` asks for the floor,
//! and `arbitrator` answers requests. `docs/conformance.md` lists what is done here beyond the clause.

mod arbitrator;
mod listener;
mod messages;
mod requester;

use std::borrow::Cow;
use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, Kind, Message, RevokeCause, Urgency};
use mcptt_wire::monp::CallType;

use self::messages::{Claim, Requester};
use super::Config;
use super::outbox::Outbox;
use super::timers::Timers;
use crate::Notification;

/// The states of 7.2.3.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// "Start-stop" (7.2.3.2): there is no call, or it has been silent for T230.
    StartStop,
    /// "O: silence" (7.2.3.3): nobody talks.
    Silence,
    /// "O: has no permission" (7.2.3.4): another user talks.
    HasNoPermission,
    /// "O: has permission" (7.2.3.5): the user talks, and this radio arbitrates.
    HasPermission,
    /// "O: pending request" (7.2.3.6): the Floor Request has no answer yet.
    PendingRequest,
    /// "O: pending granted" (7.2.3.7): this radio has granted the floor to another, which has not yet been heard.
    PendingGranted,
    /// "O: queued" (7.2.3.8): the request waits in the arbitrator's queue.
    Queued,
}

/// How a radio comes into a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// Its user has started the call by pressing the button, and has the floor.
    Originator,
    /// It has joined a group call.
    Member,
    /// It is called in a private call or a broadcast, where the other radio has the floor.
    Callee,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    T201,
    T203,
    T204,
    /// In "O: has permission" it spaces the Floor Takens that answer a second talker.
    T205,
    T206,
    T207,
    T230,
    T233,
    /// Ends a request that nobody answers.
    Request,
    /// While it runs, the talker's voice has not stopped.
    Voice,
    /// While it runs, the current arbitrator is known to be there, and others are not heeded.
    Current,
    /// While it runs, voice from the former talker is late.
    Former,
}

/// One radio's part in the floor control of one call. Drain the `poll_*` methods after each input.
#[derive(Debug, Clone, Hash)]
pub struct FloorParticipant {
    config: Config,
    call_type: CallType,
    /// The call allows a queue.
    has_queue: bool,
    state: State,
    /// The button is down, and the request has not been refused or revoked.
    wants_floor: bool,
    /// The SSRC of the current arbitrator, unless that is this radio.
    current: Option<u32>,
    /// The SSRC of the radio that the current arbitrator has granted the floor to, until it speaks.
    candidate: Option<u32>,
    /// The SSRC of the talker whose burst has just ended.
    former: Option<u32>,
    /// The SSRC of the floor messages of the last radio whose Floor Taken named another for its voice, and that other.
    alias: Option<(u32, u32)>,
    /// The SSRC of the talker that the user was last told of.
    told_talker: Option<u32>,
    /// The position in the queue that the user was last told.
    told_position: Option<u8>,
    /// The priority that this radio's grant has.
    granted_priority: u8,
    /// In "O: pending granted", who is granted.
    grantee: Option<Requester>,
    /// The grantee comes from the queue, so its user may take until T233 to press.
    is_grant_from_queue: bool,
    /// The waiting requests, head first, while this radio arbitrates or is offered the floor.
    queue: Vec<Requester>,
    /// C201, C204 or C205, of which a state uses one at most.
    counter: u8,
    timers: Timers<Timer>,
    transmits: Outbox<Message>,
    notifications: Outbox<Notification>,
}

impl FloorParticipant {
    /// A participant in "Start-stop".
    pub fn new(config: Config) -> Self {
        Self {
            config,
            call_type: CallType::BASIC,
            has_queue: true,
            state: State::StartStop,
            wants_floor: false,
            current: None,
            candidate: None,
            former: None,
            alias: None,
            told_talker: None,
            told_position: None,
            granted_priority: 0,
            grantee: None,
            is_grant_from_queue: false,
            queue: Vec::new(),
            counter: 0,
            timers: Timers::new(),
            transmits: Outbox::new(),
            notifications: Outbox::new(),
        }
    }

    /// The present state.
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether the button is down, with its request neither refused nor revoked.
    pub fn wants_floor(&self) -> bool {
        self.wants_floor
    }

    /// The MCPTT IDs in this radio's queue, head first.
    pub fn queue(&self) -> impl Iterator<Item = &str> {
        self.queue.iter().map(|waiting| waiting.user.as_str())
    }

    /// Says whether the other radio of a private call has offered `mc_queueing`. Until then it is taken to have.
    pub fn set_queueing(&mut self, is_negotiated: bool) {
        self.has_queue = is_negotiated;
    }

    /// A call starts (7.2.3.2). Outside "Start-stop" the floor goes on as it is in the new call, unless that is a
    /// broadcast.
    pub fn start(&mut self, now: Instant, call_type: CallType, role: Role) {
        self.call_type = call_type;
        let is_broadcast = call_type == CallType::BROADCAST;
        match (role, self.state) {
            (Role::Originator, state) if state == State::StartStop || is_broadcast => self.originate(now),
            (Role::Originator, _) => self.press(now),
            (Role::Member, State::StartStop) => {
                self.enter_silence(now);
                self.notifications.push(Notification::Idle);
            }
            (Role::Callee, State::StartStop | State::Silence) => {
                self.enter_has_no_permission(now);
            }
            (_, State::Silence | State::HasNoPermission) => {}
            _ if self.only_listens() => {
                self.tell_loss(RevokeCause::PREEMPTED, DenyCause::RECEIVE_ONLY);
                self.send_release();
                self.enter_has_no_permission(now);
            }
            _ => {}
        }
    }

    /// The call is released. Nothing is sent, so [`release`](Self::release) first if others remain.
    pub fn stop(&mut self) {
        self.tell_loss(RevokeCause::OTHER, DenyCause::OTHER);
        self.enter(State::StartStop, &[]);
        self.current = None;
        self.candidate = None;
        self.former = None;
        self.told_talker = None;
    }

    /// The user presses the button.
    pub fn press(&mut self, now: Instant) {
        match self.state {
            State::HasPermission => {}
            _ if self.only_listens() => {
                self.notifications.push(Notification::Denied(DenyCause::RECEIVE_ONLY));
            }
            State::PendingGranted if !self.preempts_grantee(self.own_claim()) => {
                self.notifications.push(Notification::Denied(DenyCause::ANOTHER_HAS_PERMISSION));
            }
            State::Queued if self.timers.is_running(Timer::T233) => self.enter_has_permission(now),
            State::PendingRequest | State::Queued => self.wants_floor = true,
            _ => {
                self.wants_floor = true;
                self.told_position = None;
                self.request(now);
            }
        }
    }

    /// The user gives up the floor or the request.
    pub fn release(&mut self, now: Instant) {
        self.wants_floor = false;
        match self.state {
            State::HasPermission => self.pass_on(now),
            State::PendingRequest => {
                self.send_release();
                if self.told_talker.is_some() { self.enter_silence(now) } else { self.fall_idle(now) }
            }
            State::Queued => {
                self.send_release();
                self.enter_has_no_permission(now);
            }
            _ => {}
        }
    }

    /// The user lets go of the button. Unlike [`release`](Self::release), a queued request stays, and its grant is
    /// [offered](Notification::Offered).
    pub fn let_go(&mut self, now: Instant) {
        // A radio that asks again is still queued as far as its user knows.
        if self.state == State::Queued || self.state == State::PendingRequest && self.told_position.is_some()
        {
            self.wants_floor = false;
        } else {
            self.release(now);
        }
    }

    /// The user asks for the position in the queue.
    pub fn ask_position(&mut self, now: Instant) {
        if self.state == State::Queued && !self.timers.is_running(Timer::T233) {
            self.told_position = None;
            self.counter = 0;
            self.repeat_position_request(now);
        }
    }

    /// Takes a floor message from another radio. Multicast also brings a radio its own, which are dropped.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        if message.ssrc == self.config.ssrc {
            return;
        }
        if let (Kind::Taken, Some(voice)) = (message.kind, message.audio_ssrc()) {
            self.alias = Some((message.ssrc, voice)).filter(|_| voice != message.ssrc);
        }
        let mut message = Cow::Borrowed(message);
        // A listener knows the arbitrator by its voice, and an arbitrator knows the others by their messages.
        if let Some((_, voice)) = self.alias.filter(|(floor, _)| *floor == message.ssrc)
            && !matches!(self.state, State::HasPermission | State::PendingGranted)
        {
            message.to_mut().ssrc = voice;
        }
        let message = &*message;
        match message.kind {
            Kind::Request => self.on_request(now, message),
            Kind::Granted if self.is_granted_by(message) => self.on_own_granted(now, message),
            Kind::Granted => self.on_others_granted(now, message),
            Kind::Taken => self.on_taken(now, message),
            Kind::Deny => self.on_deny(now, message),
            Kind::Release => self.on_release(now, message),
            Kind::QueuePositionRequest => self.on_position_request(message),
            Kind::QueuePositionInfo => self.on_position_info(now, message),
            _ => {}
        }
    }

    /// Acts on every timer that has expired by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        for timer in self.timers.expired(now) {
            if self.timers.take(timer, now) {
                self.on_expiry(now, timer);
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// The next message for all the other radios.
    pub fn poll_transmit(&mut self) -> Option<Message> {
        self.transmits.pop()
    }

    /// The next thing to tell the user.
    pub fn poll_notification(&mut self) -> Option<Notification> {
        self.notifications.pop()
    }

    fn on_expiry(&mut self, now: Instant, timer: Timer) {
        match (timer, self.state) {
            (Timer::T201, _) => self.on_t201(now),
            (Timer::T203, _) => self.on_burst_over(now),
            (Timer::T204, _) if self.counter < self.config.t204.tries => self.repeat_position_request(now),
            (Timer::T204, _) | (Timer::T233, State::Queued) => self.give_up(now),
            (Timer::Request, _) => {
                self.send_release();
                self.give_up(now);
            }
            (Timer::T205, State::PendingGranted) => self.on_t205(now),
            (Timer::T206, _) => {
                self.notifications.push(Notification::Warning);
                self.timers.start(Timer::T207, now, self.config.t207);
            }
            (Timer::T207, _) => {
                self.notifications.push(Notification::Revoked(RevokeCause::TOO_LONG));
                self.pass_on(now);
            }
            (Timer::T230, _) => {
                self.notifications.push(Notification::Inactive);
                self.enter(State::StartStop, &[]);
            }
            (Timer::T233, _) => self.pass_on(now),
            (Timer::Voice, State::Queued) => self.on_missing_grant(now),
            (Timer::Former, _) => self.former = None,
            (Timer::T205 | Timer::Current | Timer::Voice, _) => {}
        }
    }

    /// In a broadcast only an emergency may ask for the floor.
    fn only_listens(&self) -> bool {
        self.call_type == CallType::BROADCAST && self.config.urgency != Urgency::Emergency
    }

    /// Tells the user that the floor is lost, or that the request is refused.
    fn tell_loss(&mut self, revoked: RevokeCause, denied: DenyCause) {
        match self.state {
            State::HasPermission => self.notifications.push(Notification::Revoked(revoked)),
            State::PendingRequest | State::Queued => self.notifications.push(Notification::Denied(denied)),
            _ => {}
        }
    }

    /// Changes the state, and stops its timers but for those `kept`.
    fn enter(&mut self, state: State, kept: &[Timer]) {
        self.state = state;
        self.counter = 0;
        self.grantee = None;
        self.is_grant_from_queue = false;
        self.timers.stop_all_but(&[kept, &[Timer::Former]].concat());
        if !matches!(state, State::HasPermission | State::PendingGranted) {
            self.queue.clear();
        }
        if !matches!(state, State::PendingRequest | State::Queued) {
            self.wants_floor = state == State::HasPermission;
            self.told_position = None;
        }
    }

    fn enter_silence(&mut self, now: Instant) {
        self.enter(State::Silence, &[]);
        self.current = None;
        self.candidate = None;
        self.timers.start(Timer::T230, now, self.config.t230);
    }

    fn enter_has_no_permission(&mut self, now: Instant) {
        self.enter(State::HasNoPermission, &[Timer::Current, Timer::Voice]);
        self.timers.start(Timer::T203, now, self.config.t203);
    }

    /// The clause starts T206 with the first voice. Here it starts at once, or a radio that never sent any would keep the
    /// floor for ever.
    fn enter_has_permission(&mut self, now: Instant) {
        self.enter(State::HasPermission, &[]);
        self.current = None;
        self.candidate = None;
        self.told_talker = Some(self.config.ssrc);
        self.timers.start(Timer::T206, now, self.config.t206);
        self.notifications.push(Notification::Granted);
    }

    fn own_claim(&self) -> Claim {
        let priority = self.config.effective_priority(&self.config.user, self.config.priority);
        Claim { urgency: self.config.urgency, priority }
    }
}

//! The call control of a pre-established session on its floor control port (TS 24.380 9.3.2).
//!
//! A [`Machine`] does no I/O and reads no clock. After each input its owner drains [`poll_event`](Machine::poll_event)
//! and [`poll_transmit`](Machine::poll_transmit), and notes the deadline of [`poll_timeout`](Machine::poll_timeout).

use std::time::{Duration, Instant};

use mcptt_wire::mcpc::{Field, Kind, Message, ReasonCode};

/// The timers and counters of clause 11.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// The interval between repeats of Connect.
    pub t55: Duration,
    /// The interval between repeats of Disconnect.
    pub t56: Duration,
    /// How many times Connect is sent.
    pub c55: u8,
    /// How many times Disconnect is sent.
    pub c56: u8,
}

impl Default for Timers {
    fn default() -> Self {
        Self { t55: Duration::from_secs(2), t56: Duration::from_secs(2), c55: 3, c56: 3 }
    }
}

/// The states of 9.3.2.1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// "G: Pre-established session not in use".
    NotInUse,
    /// "G: Pre-established session in use".
    InUse,
    /// "G: Call releasing".
    CallReleasing,
}

/// What has come of a Connect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The client is in the call.
    Accepted,
    /// The client has declined, and is being sent Disconnect.
    Refused(ReasonCode),
    /// C55 has reached its limit.
    Unanswered,
}

/// A message that is sent until it is acknowledged.
#[derive(Debug)]
struct Repeat {
    datagram: Vec<u8>,
    interval: Duration,
    /// How many more times the message is sent.
    left: u8,
    deadline: Option<Instant>,
    is_due: bool,
}

/// The participating function's side of one session.
#[derive(Debug)]
pub struct Machine {
    ssrc: u32,
    timers: Timers,
    state: State,
    /// The Session Identity of the session's call.
    identity: Option<Field>,
    repeat: Option<Repeat>,
    event: Option<Event>,
}

impl Machine {
    /// A session that is not in use. `ssrc` goes into its messages.
    pub fn new(ssrc: u32, timers: Timers) -> Self {
        Self { ssrc, timers, state: State::NotInUse, identity: None, repeat: None, event: None }
    }

    /// The session's state.
    pub fn state(&self) -> State {
        self.state
    }

    /// Puts the session to use for the call with this Session Identity (9.3.2.3.2). A client that asks for a call is
    /// done with its last call, so a Disconnect is no longer repeated.
    pub fn start_call(&mut self, identity: Field) {
        self.leave();
        self.state = State::InUse;
        self.identity = Some(identity);
    }

    /// Sends Connect with these further fields, and starts T55 (9.3.2.3.3, 9.3.2.4.10).
    pub fn connect(&mut self, now: Instant, fields: Vec<Field>) {
        if self.state == State::InUse {
            self.send(now, Kind::Connect, fields, self.timers.t55, self.timers.c55);
        }
    }

    /// The call has ended or is refused: sends Disconnect, and starts T56 (9.3.2.4.5, 9.3.2.4.11).
    pub fn release(&mut self, now: Instant, fields: Vec<Field>) {
        if self.state == State::InUse {
            self.state = State::CallReleasing;
            self.event = None;
            self.send(now, Kind::Disconnect, fields, self.timers.t56, self.timers.c56);
        }
    }

    /// The client has left the call by SIP (9.3.2.4.4).
    pub fn leave(&mut self) {
        self.end();
        self.event = None;
    }

    /// Acts on an Acknowledgement (9.3.2.4.7, 9.3.2.5.2). A repeat, and any other message, has no effect.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        let code = message
            .fields
            .iter()
            .find_map(|it| if let Field::ReasonCode(code) = it { Some(*code) } else { None });
        match (self.state, code.filter(|_| message.kind == Kind::Acknowledgement && self.repeat.is_some())) {
            (State::InUse, Some(ReasonCode::ACCEPTED)) => {
                self.repeat = None;
                self.event = Some(Event::Accepted);
            }
            (State::InUse, Some(code)) => {
                self.release(now, Vec::new());
                self.event = Some(Event::Refused(code));
            }
            (State::CallReleasing, Some(_)) => self.end(),
            _ => {}
        }
    }

    /// Acts on T55 (9.3.2.4.8, 9.3.2.4.9) or T56 (9.3.2.5.3, 9.3.2.5.4).
    pub fn handle_timeout(&mut self, now: Instant) {
        let is_expired = self.poll_timeout().is_some_and(|deadline| deadline <= now);
        let Some(repeat) = self.repeat.as_mut().filter(|_| is_expired) else { return };
        if let Some(left) = repeat.left.checked_sub(1) {
            repeat.left = left;
            repeat.deadline = now.checked_add(repeat.interval);
            repeat.is_due = true;
        } else {
            self.event = (self.state == State::InUse).then_some(Event::Unanswered).or(self.event);
            self.end();
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.repeat.as_ref()?.deadline
    }

    /// A datagram for the client's floor control port.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        let repeat = self.repeat.as_mut().filter(|repeat| !repeat.datagram.is_empty())?;
        std::mem::take(&mut repeat.is_due).then(|| repeat.datagram.clone())
    }

    /// What call control must act on.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.event.take()
    }

    fn end(&mut self) {
        self.state = State::NotInUse;
        self.repeat = None;
    }

    /// A message that cannot be encoded goes unanswered, and its timer settles the call.
    fn send(&mut self, now: Instant, kind: Kind, fields: Vec<Field>, interval: Duration, count: u8) {
        let mut message =
            Message::new(kind, self.ssrc, self.identity.iter().cloned().chain(fields).collect());
        message.ack_required = true;
        let datagram = message.encode().unwrap_or_default();
        let deadline = now.checked_add(interval);
        self.repeat =
            Some(Repeat { datagram, interval, left: count.saturating_sub(1), deadline, is_due: true });
    }
}

#[cfg(test)]
mod tests {
    use mcptt_wire::mcpc::SessionType;

    use super::*;

    /// Runs steps on a session that is in use, and returns what it has sent and told, and its state.
    fn run(steps: &str) -> (String, State) {
        let identity = Field::SessionIdentity { session_type: SessionType::CHAT, uri: "sip:call".into() };
        let (mut machine, mut now, mut seen) =
            (Machine::new(7, Timers::default()), Instant::now(), Vec::new());
        let ack = |code| Message::new(Kind::Acknowledgement, 1, vec![Field::ReasonCode(code)]);
        machine.start_call(identity.clone());
        for step in steps.split(' ') {
            match step {
                "connect" => machine.connect(now, Vec::new()),
                "release" => machine.release(now, Vec::new()),
                "leave" => machine.leave(),
                "accept" => machine.handle_message(now, &ack(ReasonCode::ACCEPTED)),
                "busy" => machine.handle_message(now, &ack(ReasonCode::BUSY)),
                seconds => {
                    now += Duration::from_secs(seconds.parse().unwrap());
                    machine.handle_timeout(now);
                }
            }
            while let Some(datagram) = machine.poll_transmit() {
                let Some(Ok(mcptt_wire::Message::Session(message))) = mcptt_wire::decode(&datagram).next()
                else {
                    panic!()
                };
                assert!(message.ack_required && message.ssrc == 7 && message.fields == [identity.clone()]);
                seen.push(format!("{:?}", message.kind));
            }
            seen.extend(machine.poll_event().map(|event| format!("{event:?}").split('(').take(1).collect()));
        }
        assert!(machine.state() != State::NotInUse || machine.poll_timeout().is_none());
        (seen.join(" "), machine.state())
    }

    #[test]
    fn it_follows_the_machine_of_the_standard() {
        for (steps, seen, state) in [
            ("connect accept accept 2 busy", "Connect Accepted", State::InUse),
            ("connect 1 1 accept", "Connect Connect Accepted", State::InUse),
            ("connect 2 2 2 release", "Connect Connect Connect Unanswered", State::NotInUse),
            ("connect busy", "Connect Disconnect Refused", State::CallReleasing),
            ("connect leave 2 accept", "Connect", State::NotInUse),
            ("connect release accept", "Connect Disconnect", State::NotInUse),
            ("accept release release busy connect", "Disconnect", State::NotInUse),
            ("release 2 2 2 2", "Disconnect Disconnect Disconnect", State::NotInUse),
        ] {
            assert_eq!(run(steps), (seen.into(), state), "{steps}");
        }
    }
}

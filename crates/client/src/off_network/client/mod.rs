//! A whole off-network radio without I/O: call control, floor control and the group key, between datagrams and the user.

mod floor;
mod incoming;

use std::net::{IpAddr, SocketAddr};
use std::time::{Instant, SystemTime};

use mcptt_wire::mcpt::Urgency;
use mcptt_wire::monp::CallType;
use mcptt_wire::rtp::Header;

use self::floor::Floor;
use super::call::{CallControl, Sdp};
use super::outbox::Outbox;
use super::{
    Call, CallState, Counts, Event, FloorParticipant, Ignored, InvalidSettings, Message, Ports, Ranked, Role,
    Settings, Target, Transmit,
};
use crate::radio::SAMPLES_PER_FRAME;
use crate::{GroupKey, Notification};

/// What a [`Client`] must be told of its surroundings, since it asks for nothing itself.
#[derive(Debug, Clone, Copy)]
pub struct Environment {
    /// The present.
    pub now: Instant,
    /// The time of day at `now`. Of two calls that meet, the one that started earlier survives.
    pub time_of_day: SystemTime,
    /// The radio's own address.
    pub local: IpAddr,
    /// For call identifiers, sequence numbers and jitter. Radios must not have the same.
    pub seed: u64,
}

/// One radio's calls with one group or one user. Drain the `poll_*` methods after each input.
#[derive(Debug)]
pub struct Client {
    calls: CallControl,
    /// The state of call control that the floor was last adapted to.
    call_state: CallState,
    floor: Floor,
    /// The floor gets input: the user has asked for a call, or the radio is in one.
    is_active: bool,
    /// The button is down, and the request waits for a call.
    is_press_waiting: bool,
    key: Option<GroupKey>,
    /// The header of the next voice packet.
    voice: Header,
    /// The voice packet that was last played, and when.
    hearing: Option<(Header, Instant)>,
    counts: Counts,
    /// The reasons for ignoring that the user has been told of.
    reported: Vec<Ignored>,
    transmits: Outbox<Transmit>,
    events: Outbox<Event>,
}

impl Client {
    /// A radio without a call. With a `key`, it protects its floor control and its voice, and heeds no others.
    pub fn new(
        settings: Settings,
        key: Option<GroupKey>,
        environment: Environment,
    ) -> Result<Self, InvalidSettings> {
        settings.check()?;
        let mut random = fastrand::Rng::with_seed(environment.seed);
        let config = settings.floor.clone();
        let sdp = Sdp::new(&settings, environment.local, key.is_some());
        let voice = Header {
            marker: true,
            payload_type: sdp.own.payload_type,
            sequence: random.u16(..),
            timestamp: random.u32(..),
            ssrc: config.ssrc,
        };
        let floor = if let Target::RankedGroup { group, rank } = &settings.target {
            let key_id = key.as_ref().map_or(0, |key| key.id);
            Floor::Ranked(Ranked::new(config, *rank, group, key_id, random.u64(..)).into())
        } else {
            Floor::Talker(FloorParticipant::new(config).into())
        };
        Ok(Self {
            calls: CallControl::new(
                settings,
                sdp,
                (environment.now, environment.time_of_day),
                random.u64(..),
            ),
            call_state: CallState::Idle,
            floor,
            is_active: false,
            is_press_waiting: false,
            key,
            voice,
            hearing: None,
            counts: Counts::default(),
            reported: Vec::new(),
            transmits: Outbox::new(),
            events: Outbox::new(),
        })
    }

    /// Its settings.
    pub fn settings(&self) -> &Settings {
        self.calls.settings()
    }

    /// Where it stands with its calls.
    pub fn call_state(&self) -> &CallState {
        &self.call_state
    }

    /// Its floor control, if that is by clause 7.
    pub fn participant(&self) -> Option<&FloorParticipant> {
        if let Floor::Talker(participant) = &self.floor { Some(participant) } else { None }
    }

    /// Its floor control, if that is by the ranked arbitrator.
    pub fn ranked(&self) -> Option<&Ranked> {
        if let Floor::Ranked(ranked) = &self.floor { Some(ranked) } else { None }
    }

    /// Whether the button is down, with its request neither refused nor revoked.
    pub fn wants_floor(&self) -> bool {
        self.is_press_waiting || self.floor.wants_floor()
    }

    /// Whether the user may talk.
    pub fn has_permission(&self) -> bool {
        self.floor.has_permission()
    }

    /// Whether it is still repeating a release, a hand-over or the end of a call, which the others might miss if it were
    /// switched off now.
    pub fn is_releasing(&self) -> bool {
        self.floor.is_releasing() || self.calls.is_releasing()
    }

    /// What it has ignored and relayed so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The ports on which it must receive, beside that of call control. They can change with any input.
    pub fn local_ports(&self) -> Ports {
        if self.calls.is_private() { self.calls.own_media().ports } else { self.remote_ports() }
    }

    /// The user joins the group's call or starts one, calls the other user, or agrees to a call that it is asked about.
    pub fn call(&mut self, now: Instant) {
        self.calls.call(now);
        self.follow_call(now);
    }

    /// The user gives up the floor and leaves the call, or refuses one.
    pub fn leave(&mut self, now: Instant) {
        self.release(now);
        self.calls.leave(now);
        self.follow_call(now);
        self.deactivate();
    }

    /// The user presses the button. Without a call, it [calls](Self::call) first.
    pub fn press(&mut self, now: Instant) {
        // An emergency ends a broadcast, and must then have a call to talk in.
        if !matches!(self.call_state, CallState::InCall(_))
            || self.settings().floor.urgency == Urgency::Emergency
        {
            self.call(now);
        }
        // The ranked system needs no call to ask for the floor: its ports are known beforehand.
        if matches!(self.call_state, CallState::InCall(_)) || self.ranked().is_some() {
            self.floor.press(now);
        } else {
            self.is_press_waiting = true;
        }
        self.collect(now);
    }

    /// The user presses the button for a broadcast, which takes the floor at once and ends with the burst. Only a
    /// [`Target::Group`] has broadcasts; with any other this is [`press`](Self::press).
    pub fn broadcast(&mut self, now: Instant) {
        if matches!(self.settings().target, Target::Group(_)) {
            self.calls.start_broadcast(now);
            self.follow_call(now);
        }
        self.press(now);
    }

    /// The user gives up the floor or the request.
    pub fn release(&mut self, now: Instant) {
        self.is_press_waiting = false;
        self.floor.release(now);
        self.collect(now);
    }

    /// The user lets go of the button. By clause 7 a queued request then stays, and its grant is
    /// [offered](Notification::Offered). Otherwise this is [`release`](Self::release).
    pub fn let_go(&mut self, now: Instant) {
        self.is_press_waiting = false;
        self.floor.let_go(now);
        self.collect(now);
    }

    /// The user asks for the position in the queue.
    pub fn ask_position(&mut self, now: Instant) {
        self.floor.ask_position(now);
        self.collect(now);
    }

    /// Sends 20 ms of voice, under the payload type of the call. Without permission it sends nothing.
    pub fn speak(&mut self, payload: &[u8]) {
        if !self.has_permission() || payload.is_empty() {
            return;
        }
        if self.voice.marker {
            self.events.push(Event::Speaking(self.voice.ssrc));
        }
        self.send_protected(self.remote_ports().media, [&self.voice.to_bytes()[..], payload].concat());
        self.voice.marker = false;
        self.voice.sequence = self.voice.sequence.wrapping_add(1);
        self.voice.timestamp = self.voice.timestamp.wrapping_add(SAMPLES_PER_FRAME);
    }

    /// Acts on every timer that has expired by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.calls.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.calls.handle_timeout(now);
            self.follow_call(now);
        }
        self.floor.handle_timeout(now);
        self.collect(now);
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.calls.poll_timeout().into_iter().chain(self.floor.poll_timeout()).min()
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop()
    }

    /// The next thing that it has done or noticed.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// Sends what call control has for the others, and adapts the floor to its state.
    fn follow_call(&mut self, now: Instant) {
        self.send_call_messages();
        let state = self.calls.state();
        if state == self.call_state {
            return;
        }
        let ports_before = self.remote_ports();
        let before = std::mem::replace(&mut self.call_state, state.clone());
        self.events.push(Event::Call(state.clone()));
        match (state, &mut self.floor) {
            (CallState::InCall(call), _) => self.join(now, &call, call.ports != ports_before),
            (CallState::Calling, Floor::Ranked(ranked)) => {
                self.is_active = true;
                ranked.start(now);
            }
            // A radio that probes already listens on the usual ports, so that a lost answer does not make it a second talker.
            (CallState::Calling, _) => self.is_active = !self.calls.is_private(),
            (CallState::Idle, Floor::Ranked(_)) => {}
            _ => {
                if before == CallState::Calling && self.is_press_waiting {
                    self.events.push(Event::Notified(Notification::TimedOut));
                }
                self.deactivate();
            }
        }
        self.collect(now);
    }

    fn join(&mut self, now: Instant, call: &Call, has_other_ports: bool) {
        let mut is_pressed = std::mem::take(&mut self.is_press_waiting);
        // Who has the floor on the old ports says nothing of the new ones. A user whose button is down asks
        // again, rather than be refused.
        if has_other_ports {
            is_pressed |= self.floor.wants_floor();
            if self.has_permission() {
                self.events.push(Event::Notified(Notification::Interrupted));
            }
            self.floor.stop();
        }
        let is_broadcast = call.call_type == CallType::BROADCAST;
        let role = match call.is_own {
            true if is_pressed || is_broadcast => Role::Originator,
            false if is_broadcast || call.call_type == CallType::PRIVATE => Role::Callee,
            _ => Role::Member,
        };
        self.is_active = true;
        self.voice.payload_type = call.payload_type;
        self.floor.start(now, call, role);
        if is_pressed {
            while has_other_ports && self.floor.poll_notification().is_some() {}
            self.floor.press(now);
        }
    }

    fn deactivate(&mut self) {
        self.is_active = false;
        self.is_press_waiting = false;
        self.floor.stop();
    }

    /// Sends what the floor has for the others, and passes on what it has for the user.
    fn collect(&mut self, now: Instant) {
        while let Some(message) = self.floor.poll_transmit() {
            self.send(message);
        }
        let mut has_call_changed = false;
        while let Some(notification) = self.floor.poll_notification() {
            match notification {
                Notification::Granted => self.voice.marker = true,
                Notification::Neighbour(_) => self.calls.announce_soon(now),
                // Clause 7's call stays: other vendors' radios may go on with it, and this one would miss their bursts.
                Notification::Inactive if self.ranked().is_some() => {
                    self.calls.expire();
                    has_call_changed = true;
                }
                _ => {}
            }
            self.events.push(Event::Notified(notification));
        }
        if let CallState::InCall(Call { call_type: CallType::BROADCAST, is_own: true, .. }) = self.call_state
            && !self.has_permission()
        {
            self.calls.end_broadcast(now);
            has_call_changed = true;
        }
        if has_call_changed {
            self.follow_call(now);
        }
    }

    fn send_call_messages(&mut self) {
        while let Some(message) = self.calls.poll_transmit() {
            self.send(Message::Call(message));
        }
    }

    /// A message that cannot be written is as one that is lost. Only another radio's text can make it so.
    fn send(&mut self, message: Message) {
        let encoded = match &message {
            Message::Call(message) => message.encode(),
            Message::Floor(message) => message.encode(),
            Message::Ranked(message) => message.encode(),
        };
        let Ok(datagram) = encoded else { return };
        if matches!(message, Message::Call(_)) {
            self.send_datagram(self.settings().address.port(), datagram);
        } else {
            self.send_protected(self.remote_ports().floor, datagram);
        }
        self.events.push(Event::Sent(message));
    }

    fn send_protected(&mut self, port: u16, datagram: Vec<u8>) {
        match self.key.as_mut().map(|key| key.group.seal(&datagram)) {
            None => self.send_datagram(port, datagram),
            Some(Ok(sealed)) => self.send_datagram(port, sealed),
            Some(Err(error)) => {
                self.events.push(Event::NetworkError(format!("cannot protect a datagram: {error}")));
            }
        }
    }

    fn send_datagram(&mut self, port: u16, datagram: Vec<u8>) {
        let mut destination: SocketAddr = self.settings().address;
        destination.set_port(port);
        self.transmits.push(Transmit { destination, datagram });
    }

    fn remote_ports(&self) -> Ports {
        if let CallState::InCall(call) = &self.call_state { call.ports } else { self.calls.own_media().ports }
    }
}

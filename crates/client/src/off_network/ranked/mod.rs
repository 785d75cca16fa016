//! The ranked arbitrator: the best-ranked radio within two hops arbitrates, whoever talks.
//!
//! It follows a study proposal to 3GPP, not clause 7, and its wire format is our own. Every radio is a `member`, which asks
//! for the floor and keeps a copy of the `list`. By `election` one of them is also the `arbitrator`.

mod arbitrator;
mod duplicates;
mod election;
mod list;
mod member;
mod neighbours;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{DenyCause, RevokeCause, Urgency};
use mcptt_wire::mcrk::{Entry, Message, Primitive, Radio, Request};
use mcptt_wire::rtp::Header;

use self::arbitrator::Status;
use self::duplicates::{Duplicates, Stream};
use self::list::List;
use self::neighbours::Neighbours;
use super::Config;
use super::outbox::Outbox;
use super::timers::Timers;
use crate::{Notification, State};

/// How often a radio sends its beacon, and the arbitrator its list.
const PERIOD: Duration = Duration::from_secs(1);

/// How long a silent neighbour, a silent arbitrator or a finished request is remembered.
const MEMORY: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Timer {
    Beacon,
    /// The arbitrator that this radio obeys has been silent for too long.
    Arbitrator,
    /// No better radio has arbitrated for too long.
    Takeover,
    /// The arbitrator's list is overdue.
    Query,
    /// The arbitrator sends its list unasked.
    Status,
    /// While it runs, answers are gathered into one.
    StatusPause,
    /// Repeats this radio's request or release.
    T201,
    /// Ends those repeats.
    Request,
    /// The listed talker is silent. Every radio runs it and the next, so that a successor need not start them anew.
    T203,
    /// The listed talker has talked for T206 and T207.
    Burst,
    /// Spaces the requests by which this radio answers a second talker.
    T205,
    T206,
    T207,
    T230,
    /// While it runs, other voices are the late packets of the burst before this radio's.
    Start,
    /// The voice that was last heard has stopped.
    Voice,
}

/// One radio's part in the ranked system. Drain the `poll_*` methods after each input.
#[derive(Debug, Clone, Hash)]
pub struct Ranked {
    config: Config,
    own: Radio,
    group: String,
    key_id: u32,
    /// The urgency of the call.
    urgency: Urgency,
    /// The state of the generator of jitter.
    seed: u64,
    /// The sequence number of this radio's last message.
    sequence: u16,
    neighbours: Neighbours,
    received: Duplicates,
    /// Apart from `received`, since a relay's copy can overtake the original.
    relayed: Duplicates,

    arbitrator: Option<Radio>,
    /// The better radio that was last heard to arbitrate.
    predecessor: Option<Radio>,
    /// The sequence number of the arbitrator's latest list.
    list_sequence: u16,
    /// For how many better radios this one has waited to take the role.
    waits: usize,
    list: List,
    /// The list is to be sent as this message when the pause is over.
    status_due: Option<Status>,
    /// How often the list is still to be repeated on T205, unless the new talker is heard first.
    repeats: u8,

    state: State,
    /// This radio's latest request.
    request: Request,
    /// The grant in the list as it was last followed. `None` before the first list.
    followed: Option<Grant>,
    told_position: Option<u8>,
    /// The other radio whose voice is being heard.
    voice: Option<u32>,

    timers: Timers<Timer>,
    transmits: Outbox<Message>,
    notifications: Outbox<Notification>,
}

/// The talker's entry, if there is a talker.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Grant(Option<Entry>);

impl Ranked {
    /// A radio of `group` that has not [started](Self::start). `key_id` is 0 without a key. `seed` is to be random.
    pub fn new(config: Config, rank: u8, group: impl Into<String>, key_id: u32, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let priority = config.priority.min(config.max_priority).min(rank);
        Self {
            own: Radio { rank, id: config.ssrc },
            group: group.into(),
            key_id,
            urgency: Urgency::Normal,
            sequence: random.u16(..),
            neighbours: Neighbours::default(),
            received: Duplicates::default(),
            relayed: Duplicates::default(),
            arbitrator: None,
            predecessor: None,
            list_sequence: 0,
            waits: 0,
            list: List::default(),
            status_due: None,
            repeats: 0,
            state: State::HasNoPermission,
            request: Request { number: random.u16(..), urgency: config.urgency, priority },
            followed: None,
            told_position: None,
            voice: None,
            timers: Timers::new(),
            transmits: Outbox::new(),
            notifications: Outbox::new(),
            seed: random.get_seed(),
            config,
        }
    }

    /// The radio starts to look for others, and for an arbitrator. Until then it is to get no input.
    pub fn start(&mut self, now: Instant) {
        if !self.timers.is_running(Timer::Beacon) {
            self.send_beacon(now);
            self.query(now);
            self.postpone_takeover(now);
            self.timers.start(Timer::T230, now, self.config.t230);
        }
    }

    /// Gives the urgency of the call, which is normal until then. A less urgent request does not pre-empt.
    pub fn set_urgency(&mut self, urgency: Urgency) {
        self.urgency = urgency;
    }

    /// The radio leaves. Nothing is sent, so [`release`](Self::release) first. The others go on without it.
    pub fn stop(&mut self) {
        if self.state == State::HasPermission {
            self.notifications.push(Notification::Revoked(RevokeCause::OTHER));
        } else if self.wants_floor() {
            self.notifications.push(Notification::Denied(DenyCause::OTHER));
        }
        self.timers.stop_all_but(&[]);
        self.neighbours = Neighbours::default();
        self.list = List::default();
        self.state = State::HasNoPermission;
        self.arbitrator = None;
        self.status_due = None;
        self.followed = None;
        self.voice = None;
    }

    /// The state of this radio's request, by the names of the on-network states.
    pub fn state(&self) -> State {
        self.state
    }

    /// The radio that this one obeys, which may be itself.
    pub fn arbitrator(&self) -> Option<Radio> {
        self.arbitrator
    }

    /// The list of requests: the talker's, the queue, and then those that have lately finished.
    pub fn list(&self) -> impl Iterator<Item = Entry> {
        self.list.entries()
    }

    /// The radios that this one hears.
    pub fn neighbours(&self) -> impl Iterator<Item = Radio> {
        self.neighbours.radios()
    }

    /// The other radios within two hops, worst first.
    pub fn in_view(&self) -> impl Iterator<Item = Radio> {
        self.neighbours.in_view().into_iter().filter(|radio| radio.id != self.own.id)
    }

    /// Whether a message is the beacon of another group, or of a radio with another key.
    pub fn is_foreign(&self, message: &Message) -> bool {
        matches!(&message.primitive, Primitive::Beacon { key_id, group, .. } if *key_id != self.key_id || *group != self.group)
    }

    /// Whether the datagram with this message is to be sent again, unchanged. Ask for each copy, after handling it.
    pub fn relays_message(&mut self, now: Instant, from: SocketAddr, message: &Message) -> bool {
        !matches!(message.primitive, Primitive::Beacon { .. })
            && self.relays(now, from, Stream::Messages(message.sender.id), message.sequence)
    }

    /// Whether the voice packet with this header is to be sent again, unchanged. Ask for each copy, after handling it.
    pub fn relays_media(&mut self, now: Instant, from: SocketAddr, header: Header) -> bool {
        self.relays(now, from, Stream::Voice(header.ssrc), header.sequence)
    }

    /// Takes a message that came from the address `from`. Returns `false` for a duplicate, a foreign one, or its own.
    pub fn handle_message(&mut self, now: Instant, from: SocketAddr, message: &Message) -> bool {
        let sender = message.sender;
        if sender.id == self.own.id
            || self.is_foreign(message)
            || !self.received.is_first(now, Stream::Messages(sender.id), message.sequence)
        {
            return false;
        }
        if let Primitive::Beacon { neighbours, .. } = &message.primitive {
            self.on_beacon(now, sender, from, neighbours);
        } else if let Some(entries) = message.primitive.list() {
            self.on_list(now, sender, message.sequence, entries);
        } else {
            if let Primitive::FloorRequest(request) = message.primitive {
                self.on_others_request(now, sender, request);
            }
            self.arbitrate(now, sender, &message.primitive);
        }
        true
    }

    /// Takes a voice packet. Returns whether it is to be played.
    pub fn handle_media(&mut self, now: Instant, header: Header) -> bool {
        if header.ssrc == self.own.id
            || !self.received.is_first(now, Stream::Voice(header.ssrc), header.sequence)
        {
            return false;
        }
        self.check_voice(now, header.ssrc);
        self.on_voice(now, header.ssrc)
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

    /// A stream that has brought nothing new of late is a recording.
    fn relays(&mut self, now: Instant, from: SocketAddr, stream: Stream, sequence: u16) -> bool {
        let (Stream::Messages(id) | Stream::Voice(id)) = stream;
        self.received.is_live(now, stream)
            && self.neighbours.on_packet(now, self.own, id, from)
            && self.relayed.is_first(now, stream, sequence)
    }

    fn on_expiry(&mut self, now: Instant, timer: Timer) {
        match timer {
            Timer::Beacon => self.send_beacon(now),
            Timer::Arbitrator => self.obey(None),
            Timer::Takeover => self.on_takeover(now),
            Timer::Query => self.query(now),
            Timer::Status => self.send_status(now, Primitive::FloorStatus),
            Timer::StatusPause => self.send_due_status(now),
            Timer::T201 => self.repeat(now),
            Timer::Request => self.give_up(now),
            Timer::T203 | Timer::Burst => self.end_overdue_grant(now),
            Timer::T206 => {
                self.notifications.push(Notification::Warning);
                self.timers.start(Timer::T207, now, self.config.t207);
            }
            Timer::T207 => self.on_t207(now),
            Timer::T230 => self.notifications.push(Notification::Inactive),
            Timer::Voice => self.voice = None,
            Timer::T205 | Timer::Start => {}
        }
    }

    fn on_beacon(&mut self, now: Instant, sender: Radio, from: SocketAddr, hears: &[Radio]) {
        if self.neighbours.on_beacon(now, sender, from, hears) {
            self.notifications.push(Notification::Neighbour(sender));
            // The newcomer is relayed for only once the beacons name it. The delay lets one beacon serve many newcomers.
            let delay = self.jitter(PERIOD / 10, 0.5);
            self.timers.shorten(Timer::Beacon, now, delay);
        }
    }

    fn send_beacon(&mut self, now: Instant) {
        self.neighbours.forget_silent(now);
        let neighbours = self.neighbours.radios().collect();
        self.send(Primitive::Beacon { key_id: self.key_id, group: self.group.clone(), neighbours });
        // Jitter keeps the radios out of step, and only shortens the period so that three beacons fit the memory (RFC 5148).
        let delay = self.jitter(PERIOD, 0.25);
        self.timers.start(Timer::Beacon, now, delay);
    }

    /// The duration, less a random part of it that is at most `share`.
    fn jitter(&mut self, duration: Duration, share: f32) -> Duration {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let jittered = duration.mul_f32(1.0 - share * random.f32());
        self.seed = random.get_seed();
        jittered
    }

    fn send(&mut self, primitive: Primitive) {
        self.sequence = self.sequence.wrapping_add(1);
        self.transmits.push(Message::new(self.own, self.sequence, primitive));
    }
}

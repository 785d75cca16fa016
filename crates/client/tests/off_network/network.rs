//! The radios of a chart, the air between them, and the clock.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcptt_client::off_network::{Client, Event};
use mcptt_wire::monp;
use mcptt_wire::srtcp::Group;

use crate::notation::{address, describe, describe_event, kind, name, value};
use crate::radio::{self, key};
use crate::script;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Channel {
    Air,
    User,
    Loudspeaker,
}

/// Something that a radio has done.
pub(crate) struct Seen {
    /// Since the input began.
    pub(crate) after: Duration,
    pub(crate) radio: String,
    pub(crate) channel: Channel,
    pub(crate) text: String,
    pub(crate) datagram: Vec<u8>,
}

impl fmt::Display for Seen {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = [" ->", ":", " plays"][self.channel as usize];
        write!(formatter, "+{:?} {}{sign} {}", self.after, self.radio, self.text)
    }
}

/// What befalls the next few datagrams of one kind from one radio.
#[derive(Debug, Clone)]
pub(crate) struct Fate {
    sender: String,
    kind: String,
    /// Empty for all.
    receivers: Vec<String>,
    count: u32,
    /// Without one they are lost.
    delay: Option<Duration>,
}

impl Fate {
    pub(crate) fn new(sender: &str, kind: &str, to: &[&str], count: u32, delay: Option<Duration>) -> Self {
        let receivers = to.iter().skip(1).map(ToString::to_string).collect();
        Self { sender: sender.into(), kind: kind.into(), receivers, count, delay }
    }
}

#[derive(Clone)]
pub(crate) struct Datagram {
    pub(crate) sender: String,
    pub(crate) destination: SocketAddr,
    pub(crate) octets: Vec<u8>,
}

pub(crate) struct Network {
    /// The sets of radios that hear each other. Without any, all do.
    pub(crate) reach: Option<Vec<Vec<String>>>,
    pub(crate) fates: Vec<Fate>,
    pub(crate) hidden: BTreeSet<String>,
    seed: u64,
    start: Instant,
    input_start: Instant,
    now: Instant,
    radios: BTreeMap<String, Client>,
    /// For each radio that has a key, a way to read what it sends.
    openers: BTreeMap<String, Group>,
    /// By arrival: when, at whom, and what.
    in_flight: Vec<(Instant, String, Datagram)>,
    /// Every datagram so far, and its description.
    history: Vec<(Datagram, String)>,
    seen: Vec<Seen>,
}

impl Network {
    pub(crate) fn new(seed: u64) -> Self {
        let now = Instant::now();
        Self {
            reach: None,
            fates: Vec::new(),
            hidden: ["RTP", "Relayed", "Unchanged", "Call", "Neighbour"].map(String::from).into(),
            seed,
            start: now,
            input_start: now,
            now,
            radios: BTreeMap::new(),
            openers: BTreeMap::new(),
            in_flight: Vec::new(),
            history: Vec::new(),
            seen: Vec::new(),
        }
    }

    pub(crate) fn switch_on(&mut self, name: &str, options: &[&str]) {
        // A radio that is switched on again draws anew.
        let seed = self.seed << 32 | (self.history.len() as u64) << 8;
        self.radios.insert(name.into(), radio::new(name, options, self.now, self.now - self.start, seed));
        self.openers.remove(name);
        self.openers.extend(value(options, "key").map(|id| (name.into(), Group::new(&key(id), [0; 3]))));
    }

    pub(crate) fn switch_off(&mut self, name: &str) {
        self.radios.remove(name).unwrap();
    }

    pub(crate) fn client(&self, name: &str) -> &Client {
        &self.radios[name]
    }

    pub(crate) fn take_seen(&mut self) -> Vec<Seen> {
        self.input_start = self.now;
        std::mem::take(&mut self.seen)
    }

    pub(crate) fn without_loudspeakers(&mut self, act: impl FnOnce(&mut Self)) {
        let mut seen = std::mem::take(&mut self.seen);
        act(self);
        seen.extend(self.seen.drain(..).filter(|it| it.channel != Channel::Loudspeaker));
        self.seen = seen;
    }

    pub(crate) fn input(&mut self, name: &str, input: impl FnOnce(&mut Client, Instant)) {
        input(self.radios.get_mut(name).unwrap(), self.now);
        self.drain(name);
        self.deliver();
    }

    /// Gives one radio the announcement of a call, whoever is in its reach, and with the protection that it expects.
    pub(crate) fn introduce(&mut self, name: &str) {
        let profile = if self.openers.contains_key(name) { "profile=RTP/SAVP" } else { "profile=RTP/AVP" };
        self.in_flight.push((self.now, name.into(), script::datagram("Z", &["Announcement", profile], 0)));
        self.deliver();
    }

    pub(crate) fn inject(&mut self, sender: &str, words: &[&str]) {
        let earlier = self.history.iter().filter(|(datagram, _)| datagram.sender == sender).count();
        self.send(script::datagram(sender, words, earlier.try_into().unwrap()), words[0].into());
        self.deliver();
    }

    pub(crate) fn replay(&mut self, sender: &str, maker: &str, message: &str) {
        let (original, text) = self.last(maker, |text| kind(text) == message).unwrap().clone();
        self.send(Datagram { sender: sender.into(), ..original }, text);
        self.deliver();
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        let until = self.now + time;
        while self.advance(until) {}
        self.now = until;
    }

    pub(crate) fn wait_for(&mut self, sender: &str, message: &str) {
        let until = self.now + Duration::from_mins(1);
        let before = self.history.len();
        while !self.history[before..].iter().any(|(it, text)| it.sender == sender && kind(text) == message) {
            assert!(self.advance(until), "no {message} from {sender}");
        }
    }

    /// Goes to the next arrival or timeout, unless that is after `until`. Of equal deadlines A's comes first.
    fn advance(&mut self, until: Instant) -> bool {
        let arrival = self.in_flight.first().map(|(time, ..)| (*time, None));
        let timeouts =
            self.radios.iter().filter_map(|(name, it)| Some((it.poll_timeout()?, Some(name.clone()))));
        let Some((time, radio)) = timeouts.chain(arrival).min().filter(|(time, _)| *time <= until) else {
            return false;
        };
        assert!(time >= self.now, "{radio:?} has a deadline in the past");
        self.now = time;
        match radio {
            Some(name) => self.input(&name, Client::handle_timeout),
            None => self.deliver(),
        }
        true
    }

    fn deliver(&mut self) {
        for _ in 0..10_000 {
            if self.in_flight.first().is_none_or(|(time, ..)| *time > self.now) {
                return;
            }
            let (_, receiver, Datagram { sender, destination, octets }) = self.in_flight.remove(0);
            if let Some(client) = self.radios.get_mut(&receiver) {
                client.handle_datagram(self.now, address(&sender), destination.port(), &octets);
                self.drain(&receiver);
            }
        }
        panic!("the radios answer each other without end");
    }

    fn drain(&mut self, radio: &str) {
        while let Some(transmit) = self.radios.get_mut(radio).unwrap().poll_transmit() {
            let datagram = Datagram {
                sender: radio.into(),
                destination: transmit.destination,
                octets: transmit.datagram,
            };
            let text = self.describe(&datagram);
            let octets = datagram.octets.clone();
            let is_lost = self.send(datagram, text.clone());
            self.note(radio, Channel::Air, if is_lost { text + " lost" } else { text }, octets);
        }
        while let Some(event) = self.radios.get_mut(radio).unwrap().poll_event() {
            if let Event::Voice { header, packet } = &event {
                assert_eq!(&packet[12..], script::SPEECH);
                self.note(radio, Channel::Loudspeaker, name(header.ssrc), Vec::new());
            } else if let Some(text) = describe_event(&event) {
                self.note(radio, Channel::User, text, Vec::new());
            }
        }
    }

    /// Adds what only the history can tell: that a datagram is another radio's, or that a list is as it was.
    fn describe(&mut self, datagram: &Datagram) -> String {
        let Datagram { sender, destination, octets } = datagram;
        let is_call_control = destination.port() == monp::PORT;
        let original = self.history.iter().find(|(it, _)| it.octets == *octets && it.sender != *sender);
        if let Some((original, text)) = original.filter(|_| !is_call_control) {
            return format!("Relayed({}) {text}", original.sender);
        }
        let clear = match self.openers.get_mut(sender).filter(|_| !is_call_control) {
            Some(opener) => opener.open(octets).unwrap().datagram,
            None => octets.clone(),
        };
        let text = describe(sender, *destination, &clear);
        let waiting = |text: &str| {
            let words: Vec<_> = text.split(' ').collect();
            ["granted", "queued"].map(|state| value(&words, state).map(String::from))
        };
        let last_list = self.last(sender, |text| kind(text).ends_with("Status"));
        if kind(&text) == "FloorStatus" && last_list.is_some_and(|(_, last)| waiting(last) == waiting(&text))
        {
            return text + " Unchanged";
        }
        if original.is_some() { text + " verbatim" } else { text }
    }

    fn last(&self, sender: &str, is_it: impl Fn(&str) -> bool) -> Option<&(Datagram, String)> {
        self.history.iter().rfind(|(datagram, text)| datagram.sender == sender && is_it(text))
    }

    /// Multicast comes back to its sender too. Returns whether the datagram is lost to anyone.
    fn send(&mut self, datagram: Datagram, text: String) -> bool {
        let Datagram { sender, destination, .. } = &datagram;
        let fate =
            self.fates.iter_mut().find(|it| it.sender == *sender && it.kind == kind(&text)).map(|fate| {
                fate.count -= 1;
                fate.clone()
            });
        self.fates.retain(|fate| fate.count > 0);
        for receiver in self.radios.keys() {
            let is_addressed = destination.ip().is_multicast() || destination.ip() == address(receiver).ip();
            let has_both = |set: &Vec<String>| set.contains(sender) && set.contains(receiver);
            let is_in_reach = self.reach.as_ref().is_none_or(|sets| sets.iter().any(has_both));
            let fate = fate.as_ref().filter(|it| it.receivers.is_empty() || it.receivers.contains(receiver));
            if let Some(delay) = fate.map_or(Some(Duration::ZERO), |fate| fate.delay)
                && is_addressed
                && is_in_reach
            {
                let place = self.in_flight.partition_point(|(time, ..)| *time <= self.now + delay);
                self.in_flight.insert(place, (self.now + delay, receiver.clone(), datagram.clone()));
            }
        }
        self.history.push((datagram, text));
        fate.is_some_and(|fate| fate.delay.is_none())
    }

    fn note(&mut self, radio: &str, channel: Channel, text: String, datagram: Vec<u8>) {
        let is_unchanged = text.contains(" Unchanged") && self.hidden.contains("Unchanged");
        if !is_unchanged && !self.hidden.contains(kind(&text)) {
            let after = self.now - self.input_start;
            self.seen.push(Seen { after, radio: radio.into(), channel, text, datagram });
        }
    }
}

//! Seeded stories behind another vendor's controlling function: every mode and kind of numbering, legs that lag by up to
//! 300 ms, and listeners that talk, join, leave and change bearers.
//!
//! A listens to bearer 1 throughout, and B to bearer 2. The others come and go.

mod controller;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use fastrand::Rng;
use mcptt_participating::{Call, Client, Destination, LegId, Numbering, Route};
use mcptt_wire::mcpt::Field;
use mcptt_wire::rtp::Header;

use self::controller::{Controller, Counting, Event, LEGS, Mode, Packet};
use crate::harness::{OWN_SSRC, config, describe, message, name, subchannel, tmgi, with};
use crate::properties::seeds;

const STEADY: usize = 2;

type Voice = (u32, u16, u32);

#[derive(Default)]
struct Radio {
    lag: u64,
    bearer: Option<usize>,
    /// What its leg has been sent, and what has reached it by either way.
    sent: BTreeSet<Event>,
    told: Vec<Event>,
    voice_sent: BTreeSet<Voice>,
    voice_heard: BTreeSet<Voice>,
}

struct World {
    start: Instant,
    /// In milliseconds.
    now: u64,
    /// When a client has last joined or released, and when the floor has last changed.
    last_asked: u64,
    last_changed: u64,
    call: Call,
    radios: [Radio; LEGS],
    /// By time of arrival, and in the order of sending.
    in_flight: BTreeMap<(u64, usize), (usize, Packet)>,
    events: BTreeMap<u16, Event>,
    /// By bearer.
    air: [Vec<Event>; 2],
    voice_on_air: [BTreeSet<Voice>; 2],
    log: Vec<String>,
}

impl World {
    fn check(&self, is_so: bool, claim: &str) {
        assert!(is_so, "not so: {claim}\n{}", self.log.join("\n"));
    }

    fn instant(&self) -> Instant {
        self.start + Duration::from_millis(self.now)
    }

    fn join(&mut self, controller: &mut Controller, leg: usize, lag: u64) {
        self.log.push(format!("@{} join {} with a lag of {lag}", self.now, name(LegId(leg))));
        self.call.join(LegId(leg), Client::default());
        self.call.connect(LegId(leg), name(LegId(leg)));
        self.radios[leg] = Radio { lag, ..Radio::default() };
        self.last_asked = self.now;
        controller.join(leg);
    }

    fn leave(&mut self, controller: &mut Controller, leg: usize) {
        self.log.push(format!("@{} leave {}", self.now, name(LegId(leg))));
        self.call.leave(LegId(leg));
        self.in_flight.retain(|_, (to, _)| *to != leg);
        self.radios[leg] = Radio::default();
        controller.leave(leg);
    }

    fn listen(&mut self, leg: usize, bearer: Option<usize>) {
        self.log.push(format!("@{} listen {} {bearer:?}", self.now, name(LegId(leg))));
        self.call.listen(LegId(leg), bearer.map(|index| tmgi(u8::try_from(index).unwrap() + 1)));
        self.radios[leg].bearer = bearer;
        self.drain();
    }

    /// Carries what the controlling function has had and sent.
    fn carry(&mut self, controller: &mut Controller) {
        for (leg, text) in controller.received.drain(..) {
            self.log.push(format!("@{} {} -> {text}", self.now, name(LegId(leg))));
            if text == "Release" {
                self.last_asked = self.now;
            }
            self.call.handle_uplink(
                self.instant(),
                LegId(leg),
                &message(text, 1).encode().unwrap(),
                &mut |_| None,
            );
        }
        for (leg, packet) in controller.sent.drain(..) {
            let arrival = self.now + self.radios[leg].lag;
            let order = self
                .in_flight
                .range((arrival, 0)..(arrival + 1, 0))
                .next_back()
                .map_or(0, |(key, _)| key.1 + 1);
            self.in_flight.insert((arrival, order), (leg, packet));
        }
    }

    fn run_until(&mut self, end: u64) {
        loop {
            let timer =
                self.call.poll_timeout().map(|it| u64::try_from((it - self.start).as_millis()).unwrap());
            let arrival = self.in_flight.first_key_value().map(|(key, _)| key.0);
            self.now = timer.into_iter().chain(arrival).fold(end, u64::min);
            if arrival == Some(self.now) {
                let (_, (leg, packet)) = self.in_flight.pop_first().unwrap();
                self.deliver(leg, packet);
            } else if timer == Some(self.now) {
                self.call.handle_timeout(self.instant());
            } else {
                return;
            }
            self.drain();
        }
    }

    fn deliver(&mut self, leg: usize, packet: Packet) {
        match packet {
            Packet::Floor(text, event) => {
                self.log.push(format!("@{} {} <= {text} {event:?}", self.now, name(LegId(leg))));
                let mut words = text.split(' ');
                let bare = message(words.next().unwrap(), 7);
                let mut message = words.fold(bare, with);
                // The merge looks at neither field.
                message.fields.push(Field::FloorPriority(leg.try_into().unwrap()));
                message.fields.extend(event.map(|event| Field::Duration(event.id)));
                self.events.extend(event.map(|event| (event.id, event)));
                self.radios[leg].sent.extend(event);
                if event.is_some_and(|event| event.is_change) {
                    self.last_changed = self.now;
                }
                self.call.handle_downlink(
                    self.instant(),
                    LegId(leg),
                    &message.encode().unwrap(),
                    &mut |_| None,
                );
            }
            Packet::Voice(voice @ (ssrc, sequence, timestamp)) => {
                self.radios[leg].voice_sent.insert(voice);
                let header = Header { marker: false, payload_type: 96, sequence, timestamp, ssrc };
                match self.call.handle_voice_copy(self.instant(), LegId(leg), &header) {
                    Route::Unicast => _ = self.radios[leg].voice_heard.insert(voice),
                    Route::Subchannel(tmgi) => {
                        let bearer = usize::from(tmgi.service_id[2] - 1);
                        let is_first = self.voice_on_air[bearer].insert(voice);
                        self.check(is_first, "each voice packet goes out once");
                        let listeners = self.radios.iter_mut().filter(|radio| radio.bearer == Some(bearer));
                        listeners.for_each(|radio| _ = radio.voice_heard.insert(voice));
                    }
                    Route::Merged => {}
                }
            }
        }
    }

    fn drain(&mut self) {
        while let Some(transmit) = self.call.poll_transmit() {
            let Ok(mcptt_wire::Message::Floor(message)) =
                mcptt_wire::decode(&transmit.datagram).next().unwrap()
            else {
                continue;
            };
            let Some(event) = message.duration().map(|id| self.events[&id]) else { continue };
            self.log.push(format!("    {:?} <- {} {event:?}", transmit.to, describe(&transmit.datagram)));
            match transmit.to {
                Destination::Client(LegId(leg)) => {
                    let is_own = message.priority().map(usize::from) == Some(leg);
                    self.check(is_own, "a radio is told only what its own leg was told");
                    self.radios[leg].told.push(event);
                }
                Destination::Subchannel(tmgi) => {
                    let bearer = usize::from(tmgi.service_id[2] - 1);
                    // An answer that crosses a repeat of T7 looks just like it, so each may pass for the other.
                    let may_repeat = !event.is_change && self.last_changed <= self.last_asked + 700;
                    let is_due = |before: &Event| {
                        *before < event || !before.is_change && (*before != event || may_repeat)
                    };
                    self.check(
                        self.air[bearer].iter().all(is_due),
                        "each event goes out once, and none after a change",
                    );
                    self.air[bearer].push(event);
                    let listeners = self.radios.iter_mut().filter(|radio| radio.bearer == Some(bearer));
                    listeners.for_each(|radio| radio.told.push(event));
                }
                _ => {}
            }
        }
    }

    fn check_end(&self, mode: Mode) {
        for (radio, air) in self.radios.iter().zip(&self.air) {
            let lost = radio
                .sent
                .iter()
                .find(|event| event.is_change && air.iter().all(|it| it.repeats != event.id));
            self.check(lost.is_none(), &format!("each change reaches the subchannel: {lost:?}"));
        }
        for radio in &self.radios {
            self.check(radio.voice_sent.is_subset(&radio.voice_heard), "no radio loses voice");
            let latest = radio.sent.iter().rfind(|event| event.is_change);
            // A greeting names the talkers, so it is passed on even after the release of one of them.
            let last = if mode == Mode::Multi { radio.told.iter().max() } else { radio.told.last() };
            self.check(latest.is_none() || last >= latest, "each radio ends up to date");
        }
    }
}

/// Returns how many changes have gone out.
fn play(seed: u64, mode: Mode, counting: Counting, numbering: Numbering) -> usize {
    let (rng, mut settings) = (&mut Rng::with_seed(seed), config([1, 2]));
    settings.numbering = numbering;
    settings.timers.t15 = Duration::from_hours(1);
    let (radios, in_flight, events, air, voice_on_air) = Default::default();
    let (call, log) =
        (Call::new(OWN_SSRC, settings), vec![format!("seed {seed} {mode:?} {counting:?} {numbering:?}")]);
    let mut world = World {
        start: Instant::now(),
        now: 0,
        last_asked: 0,
        last_changed: 0,
        call,
        radios,
        in_flight,
        events,
        air,
        voice_on_air,
        log,
    };
    let (controller, lag) = (&mut Controller::new(rng, mode, counting), |rng: &mut Rng| rng.u64(..=6) * 50);
    for leg in 0..LEGS {
        world.join(controller, leg, lag(rng));
        world.listen(leg, if leg < STEADY { Some(leg) } else { Some(rng.usize(..3)).filter(|it| *it < 2) });
    }
    world.call.handle_request(world.start, &mut |tmgi| Some(subchannel(tmgi)));
    let is_guessed = numbering == Numbering::Detect && counting != Counting::PerCall;
    let mut is_undetected = is_guessed;
    for _ in 0..100 {
        world.carry(controller);
        world.run_until(world.now + [1, 20, 20, 20, 60, 150, 500, 2500][rng.usize(..8)]);
        // Counts that start alike look like one until the first Floor Taken has come on every leg.
        if is_undetected && controller.has_granted() {
            is_undetected = false;
            world.run_until(world.now + 300);
        }
        controller.now = world.now;
        let leg = rng.usize(STEADY..LEGS);
        match rng.u8(..20) {
            0 if controller.present[leg] && !controller.is_in_gap() => world.leave(controller, leg),
            0..3 if !controller.present[leg] && controller.is_calm(is_guessed) => {
                world.join(controller, leg, lag(rng));
            }
            1..4 if controller.present[leg] => world.listen(leg, Some(rng.usize(..3)).filter(|it| *it < 2)),
            4..9 => controller.speak(),
            _ => controller.act(rng),
        }
    }
    world.carry(controller);
    world.run_until(world.now + 1000);
    world.check_end(mode);
    world.air.iter().flatten().filter(|event| event.is_change).count()
}

fn play_all(counting: Counting, pinned: Numbering) {
    for mode in [Mode::Single, Mode::Dual, Mode::Multi, Mode::CutIn] {
        let numbering = |seed| if seed % 3 == 0 { pinned } else { Numbering::Detect };
        let seeds = 0..seeds().end.div_ceil(10);
        let changes: usize = seeds.clone().map(|seed| play(seed, mode, counting, numbering(seed))).sum();
        assert!(changes > 10 * seeds.count(), "too little has happened");
    }
}

#[test]
fn with_one_count_per_call() {
    play_all(Counting::PerCall, Numbering::PerCall);
}

#[test]
fn with_a_count_per_type() {
    play_all(Counting::PerType, Numbering::PerType);
}

#[test]
fn with_a_count_per_participant() {
    play_all(Counting::PerParticipant, Numbering::PerParticipant);
}

#[test]
fn with_a_count_per_participant_and_type() {
    play_all(Counting::PerParticipantAndType, Numbering::PerParticipant);
}

#[test]
fn with_a_number_per_copy() {
    play_all(Counting::PerCopy, Numbering::PerParticipant);
}

#[test]
fn with_one_number_for_all() {
    play_all(Counting::Constant, Numbering::PerParticipant);
}

#[test]
fn without_numbers() {
    play_all(Counting::Absent, Numbering::PerParticipant);
}

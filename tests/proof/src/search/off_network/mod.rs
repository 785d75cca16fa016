//! Three radios without a server, with every order of their messages, voice and timers.
//!
//! Each user presses once, and again for an offer, and may let go at any time. The six directions between the radios interleave freely. Faults come
//! on top: a loss at one receiver, an overtaking, a tick that passes while datagrams are on their way, or a radio's death.

mod radios;

use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::time::Instant;

use mcptt_client::Notification;
use mcptt_client::off_network::{FloorParticipant, Ranked};
use stateright::{Model, Property};

use self::radios::Radio;
use super::clock::{fingerprint, start};
use super::{explore, is_wide};
use crate::{Verdict, require};

/// Longer than an election and three bursts.
const CALM_TICKS: usize = 80;

/// For how many ticks two may talk once the faults have stopped: the gap within which voice counts as late, and one more.
const TWO_TALKERS: usize = 3;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Datagram<M> {
    from: usize,
    to: usize,
    content: Content<M>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Content<M> {
    Message(M),
    /// With its sequence number, if the machine reads that.
    Voice(u16),
}

#[derive(Debug, Clone, PartialEq)]
enum Action<M> {
    Press(usize),
    Release(usize),
    /// The request stays in the queue.
    LetGo(usize),
    Tick,
    Deliver(Datagram<M>),
    Lose(Datagram<M>),
    Die(usize),
}

#[derive(Debug, Clone)]
struct State<R: Radio> {
    now: Instant,
    /// `None` once it has died.
    radios: [Option<R>; 3],
    /// By direction, and then oldest first.
    flight: Vec<Datagram<R::Message>>,
    may_press: [bool; 3],
    /// The user's button is down, and the user has been neither granted nor refused.
    is_waiting: [bool; 3],
    voice_sent: [u16; 3],
    ticks_left: Option<u8>,
    faults_left: u8,
    has_had_fault: bool,
}

impl<R: Radio> State<R> {
    fn act(&mut self, action: &Action<R::Message>) {
        if let Action::Deliver(datagram) | Action::Lose(datagram) = action {
            self.flight.remove(self.flight.iter().position(|it| it == datagram).unwrap());
        }
        let now = self.now;
        match *action {
            Action::Press(id) => {
                self.is_waiting[id] = true;
                self.with(id, |radio| radio.press(now));
            }
            Action::Release(id) => {
                self.is_waiting[id] = false;
                self.with(id, |radio| radio.release(now));
            }
            Action::LetGo(id) => {
                self.is_waiting[id] = false;
                self.with(id, |radio| radio.let_go(now));
            }
            Action::Tick => {
                self.now += R::TICK;
                for id in 0..3 {
                    self.speak(id);
                    self.with(id, |radio| radio.on_timeout(now + R::TICK));
                }
            }
            Action::Deliver(Datagram { from, to, ref content }) => self.with(to, |radio| match content {
                Content::Message(message) => radio.on_message(now, message),
                Content::Voice(sequence) => _ = radio.on_voice(now, from, *sequence),
            }),
            Action::Lose(_) => {}
            Action::Die(id) => {
                self.radios[id] = None;
                self.is_waiting[id] = false;
                self.flight.retain(|datagram| datagram.to != id);
            }
        }
    }

    /// Gives a radio an input, and sends what comes of it.
    fn with(&mut self, id: usize, input: impl FnOnce(&mut R)) {
        let Some(radio) = &mut self.radios[id] else { return };
        input(radio);
        let (messages, notifications) = radio.poll();
        for message in messages {
            self.send(id, &Content::Message(message));
        }
        if notifications.iter().any(|it| matches!(it, Notification::Granted | Notification::Denied(_))) {
            self.is_waiting[id] = false;
        }
        self.may_press[id] |= notifications.contains(&Notification::Offered);
        if notifications.contains(&Notification::Granted) {
            self.speak(id);
        }
    }

    fn speak(&mut self, id: usize) {
        if self.radios[id].as_ref().is_some_and(R::talks) {
            self.voice_sent[id] += u16::from(R::HORIZON.is_some());
            self.send(id, &Content::Voice(self.voice_sent[id]));
        }
    }

    fn send(&mut self, from: usize, content: &Content<R::Message>) {
        let receivers = (0..3).filter(|to| *to != from && self.radios[*to].is_some());
        self.flight.extend(receivers.map(|to| Datagram { from, to, content: content.clone() }));
        self.flight.sort_by_key(|datagram| (datagram.from, datagram.to));
    }

    fn is_next(&self, datagram: &Datagram<R::Message>) -> bool {
        self.flight.iter().find(|it| (it.from, it.to) == (datagram.from, datagram.to)) == Some(datagram)
    }

    fn deliver_all(&mut self) {
        while let Some(oldest) = self.flight.first().cloned() {
            self.act(&Action::Deliver(oldest));
        }
    }

    fn tick_without_fault(&mut self) {
        self.act(&Action::Tick);
        self.deliver_all();
    }

    fn count(&self, holds: fn(&R) -> bool) -> usize {
        self.radios.iter().flatten().filter(|radio| holds(radio)).count()
    }

    /// Once the faults stop there is soon one talker at most, everyone who waits is answered, and the floor falls idle.
    /// Then each radio can have it, and the others hear that one.
    fn check(&self) -> Verdict {
        // Delivering is itself a step of the search, so the other states are covered by these.
        if !self.flight.is_empty() {
            return Ok(());
        }
        require!(
            self.has_had_fault || self.count(R::talks) < 2,
            "two talk, although nothing was lost or late"
        );
        let mut calm = self.clone();
        let live: Vec<_> = (0..3).filter(|id| self.radios[*id].is_some()).collect();
        let mut overlap = 0;
        for _ in 0..CALM_TICKS {
            if calm.count(R::is_at_rest) < live.len() {
                calm.tick_without_fault();
                overlap += usize::from(calm.count(R::talks) > 1);
            }
        }
        require!(overlap <= TWO_TALKERS, "two talk for {overlap} ticks");
        require!(calm.count(R::is_at_rest) == live.len(), "the floor does not fall idle");
        require!(calm.is_waiting == [false; 3], "a request is neither granted nor refused");
        live.iter().try_for_each(|talker| calm.check_burst(*talker))
    }

    fn check_burst(&mut self, talker: usize) -> Verdict {
        self.act(&Action::Press(talker));
        self.deliver_all();
        for _ in 0..CALM_TICKS {
            if self.is_waiting[talker] {
                self.tick_without_fault();
            }
        }
        require!(
            self.radios[talker].as_ref().is_some_and(R::talks),
            "radio {talker} does not get a free floor"
        );
        self.voice_sent[talker] += 1;
        for (id, radio) in self.radios.iter_mut().enumerate().filter(|(id, _)| *id != talker) {
            let hears =
                radio.as_mut().is_none_or(|radio| radio.on_voice(self.now, talker, self.voice_sent[talker]));
            require!(hears, "radio {id} does not hear radio {talker}");
        }
        self.act(&Action::Release(talker));
        self.deliver_all();
        self.tick_without_fault();
        Ok(())
    }

    fn fingerprint(&self) -> u64 {
        let counts = (self.voice_sent, self.ticks_left, self.faults_left, self.has_had_fault);
        fingerprint(self.now, (&self.radios, &self.flight, self.may_press, self.is_waiting, counts))
    }
}

impl<R: Radio> Hash for State<R> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.fingerprint());
    }
}

impl<R: Radio> PartialEq for State<R> {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

struct Radios<R> {
    may_press: [bool; 3],
    faults: u8,
    start: Instant,
    system: PhantomData<R>,
}

impl<R: Radio> Model for Radios<R> {
    type State = State<R>;
    type Action = Action<R::Message>;

    fn init_states(&self) -> Vec<State<R>> {
        let mut state = State {
            now: self.start,
            radios: [0, 1, 2].map(|id| Some(R::new(self.start, id))),
            flight: Vec::new(),
            may_press: self.may_press,
            is_waiting: [false; 3],
            voice_sent: [0; 3],
            ticks_left: R::HORIZON,
            faults_left: self.faults,
            has_had_fault: false,
        };
        (0..3).for_each(|id| state.with(id, |_| {}));
        (0..R::WARM_UP).for_each(|_| state.tick_without_fault());
        vec![state]
    }

    fn actions(&self, state: &State<R>, actions: &mut Vec<Self::Action>) {
        for (id, radio) in state.radios.iter().enumerate() {
            let Some(radio) = radio else { continue };
            actions.extend(state.may_press[id].then_some(Action::Press(id)));
            actions.extend((state.is_waiting[id] || radio.talks()).then_some(Action::Release(id)));
            actions.extend((state.is_waiting[id] && radio.is_queued()).then_some(Action::LetGo(id)));
            actions.push(Action::Die(id));
        }
        actions.extend((state.ticks_left != Some(0)).then_some(Action::Tick));
        for datagram in &state.flight {
            actions.push(Action::Deliver(datagram.clone()));
            actions.extend(state.is_next(datagram).then(|| Action::Lose(datagram.clone())));
        }
    }

    fn next_state(&self, state: &State<R>, action: Self::Action) -> Option<State<R>> {
        let is_fault = match &action {
            Action::Tick => !state.flight.is_empty(),
            Action::Deliver(datagram) => !state.is_next(datagram),
            Action::Lose(_) | Action::Die(_) => true,
            Action::Press(_) | Action::Release(_) | Action::LetGo(_) => false,
        };
        let faults_left = state.faults_left.checked_sub(is_fault.into())?;
        let mut next = State { faults_left, has_had_fault: state.has_had_fault || is_fault, ..state.clone() };
        match action {
            Action::Press(id) => next.may_press[id] = false,
            Action::Tick => next.ticks_left = state.ticks_left.map(|left| left - 1),
            _ => {}
        }
        next.act(&action);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("safe", |_, state: &State<R>| state.check().is_ok()),
            Property::sometimes("contested", |_, state: &State<R>| state.count(R::is_queued) > 0),
        ]
    }
}

fn search<R: Radio>() {
    let two = [true, false, true];
    let cases = if is_wide() { vec![([true; 3], 0), (two, 1)] } else { vec![(two, 0)] };
    for (may_press, faults) in cases {
        let presses = may_press.iter().filter(|may| **may).count();
        let name = format!("{}, {presses} press, {faults} faults", R::NAME);
        let model = Radios::<R> { may_press, faults, start: start(), system: PhantomData };
        explore(&name, model, |state| state.check().unwrap_err());
    }
}

#[test]
fn by_clause_7_no_order_of_events_leaves_two_talkers_or_a_stuck_floor() {
    search::<FloorParticipant>();
}

#[test]
fn with_the_ranked_arbitrator_no_order_of_events_leaves_two_talkers_or_a_stuck_floor() {
    search::<Ranked>();
}

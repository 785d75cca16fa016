//! The server and three real floor participants, with every order of their messages and timers.
//!
//! Each user presses once, and may let go at any time. The six directions between them and the server
//! interleave freely. Faults come on top: a loss, a duplicate, an overtaking, or a tick that passes while messages are on their way.

use std::hash::{Hash, Hasher};
use std::time::Instant;

use mcptt_client::{FloorParticipant, Retry, State as ClientState};
use mcptt_controlling::{Mode, ParticipantId};
use mcptt_wire::mcpt::{Field, Kind, Message};
use stateright::{Model, Property};

use super::clock::{fingerprint, start};
use super::{MODES, TICK, cast, config, explore, is_wide, ssrc};
use crate::rules::Server;
use crate::{Verdict, require};

/// Longer than any chain of timers that a fault can start.
const CALM_TICKS: usize = 24;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Datagram {
    client: usize,
    is_uplink: bool,
    message: Message,
}

impl Datagram {
    fn direction(&self) -> (usize, bool) {
        (self.client, self.is_uplink)
    }
}

#[derive(Debug, Clone, PartialEq)]
enum Action {
    Press(usize),
    LetGo(usize),
    Tick,
    Deliver(Datagram),
    Lose(Datagram),
    Duplicate(Datagram),
}

#[derive(Debug, Clone)]
struct State {
    now: Instant,
    server: Server,
    clients: Vec<FloorParticipant>,
    /// By direction, and then oldest first.
    flight: Vec<Datagram>,
    may_press: [bool; 3],
    faults: u8,
    verdict: Verdict,
}

impl State {
    fn act(&mut self, action: &Action) -> Verdict {
        if let Action::Deliver(datagram) | Action::Lose(datagram) = action {
            self.flight.remove(self.flight.iter().position(|it| it == datagram).unwrap());
        }
        match action {
            Action::Press(id) => self.clients[*id].press(self.now),
            Action::LetGo(id) => self.clients[*id].release(self.now),
            Action::Tick => self.tick()?,
            Action::Lose(_) => {}
            Action::Deliver(Datagram { client, is_uplink, message })
            | Action::Duplicate(Datagram { client, is_uplink, message }) => {
                if *is_uplink {
                    self.server.message(self.now, ParticipantId(*client), &cast()[*client].1, message);
                } else {
                    self.clients[*client].handle_message(self.now, message);
                }
            }
        }
        self.collect()
    }

    /// Whoever believes that it has the floor speaks, and then a second passes.
    fn tick(&mut self) -> Verdict {
        for talker in 0..3 {
            if self.clients[talker].state() == ClientState::HasPermission
                && self.server.voice(self.now, ParticipantId(talker), ssrc(talker))?
            {
                (0..3).filter(|id| *id != talker).for_each(|id| _ = self.clients[id].handle_media(self.now));
            }
        }
        self.now += TICK;
        self.server.call.handle_timeout(self.now);
        self.clients.iter_mut().for_each(|client| client.handle_timeout(self.now));
        Ok(())
    }

    fn collect(&mut self) -> Verdict {
        for mut transmit in self.server.drain(self.now)? {
            // No client reads the Message Sequence Number, which would make every state new.
            transmit.message.fields.retain(|field| !matches!(field, Field::MessageSequenceNumber(_)));
            let recipients = (0..3).filter(|id| transmit.to.includes(ParticipantId(*id)));
            self.flight.extend(recipients.map(|client| Datagram {
                client,
                is_uplink: false,
                message: transmit.message.clone(),
            }));
        }
        for (id, client) in self.clients.iter_mut().enumerate() {
            let sent = std::iter::from_fn(|| client.poll_transmit());
            self.flight.extend(sent.map(|message| Datagram { client: id, is_uplink: true, message }));
            while client.poll_notification().is_some() {}
        }
        self.flight.sort_by_key(Datagram::direction);
        // When a client that has had its turn hears something makes no difference to anyone, unless it answers.
        let is_moot =
            |it: &Datagram| !it.is_uplink && it.message.kind != Kind::Granted && self.is_done(it.client);
        let moot = self
            .flight
            .chunk_by(|a, b| a.direction() == b.direction())
            .map(|link| &link[0])
            .find(|it| is_moot(it));
        moot.cloned().map_or(Ok(()), |datagram| self.act(&Action::Deliver(datagram)))
    }

    fn is_done(&self, id: usize) -> bool {
        !self.may_press[id] && self.clients[id].state() == ClientState::HasNoPermission
    }

    fn is_next(&self, datagram: &Datagram) -> bool {
        self.flight.iter().find(|it| it.direction() == datagram.direction()) == Some(datagram)
    }

    fn deliver_all(&mut self) -> Verdict {
        while let Some(oldest) = self.flight.first().cloned() {
            self.act(&Action::Deliver(oldest))?;
        }
        Ok(())
    }

    /// Once the faults stop, everyone comes to agree on an idle floor, and then each client can have the floor.
    fn check(&self) -> Verdict {
        self.verdict.clone()?;
        // Delivering is itself a step of the search, so the other states are covered by these.
        if !self.flight.is_empty() {
            return Ok(());
        }
        let mut calm = self.clone();
        let is_at_rest = |it: &Self| {
            it.server.is_idle() && it.clients.iter().all(|it| it.state() == ClientState::HasNoPermission)
        };
        for _ in 0..CALM_TICKS {
            if !is_at_rest(&calm) {
                calm.act(&Action::Tick).and_then(|()| calm.deliver_all())?;
            }
        }
        require!(
            is_at_rest(&calm),
            "no agreement: {:?}",
            calm.clients.iter().map(FloorParticipant::state).collect::<Vec<_>>()
        );
        for id in 0..3 {
            calm.act(&Action::Press(id)).and_then(|()| calm.deliver_all())?;
            require!(
                calm.clients[id].state() == ClientState::HasPermission,
                "client {id} cannot get the floor"
            );
            calm.server.check_agreement(ParticipantId(id), ClientState::HasPermission, true)?;
            calm.act(&Action::LetGo(id)).and_then(|()| calm.deliver_all())?;
        }
        Ok(())
    }

    fn fingerprint(&self) -> u64 {
        fingerprint(
            self.now,
            (&self.server, &self.clients, &self.flight, self.may_press, self.faults, &self.verdict),
        )
    }
}

impl Hash for State {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint().hash(state);
    }
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

struct Search {
    start: Instant,
    mode: Mode,
    may_press: [bool; 3],
    faults: u8,
}

impl Model for Search {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let client = |(ParticipantId(id), member): (ParticipantId, mcptt_controlling::Participant)| {
            let (mut config, retry) =
                (mcptt_client::Config::new(&*member.user, ssrc(id)), |tries| Retry { interval: TICK, tries });
            (config.priority, config.t100, config.t101, config.t104) =
                (member.max_priority, retry(2), retry(3), retry(2));
            (config.t103, config.t132, config.overrun) = (TICK * 2, TICK, TICK * 2);
            FloorParticipant::new(self.start, config)
        };
        let mut state = State {
            now: self.start,
            server: Server::new(self.start, config(self.mode), cast()),
            clients: cast().into_iter().map(client).collect(),
            flight: Vec::new(),
            may_press: self.may_press,
            faults: self.faults,
            verdict: Ok(()),
        };
        state.verdict = state.collect().and_then(|()| state.deliver_all());
        vec![state]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        for (id, client) in state.clients.iter().enumerate() {
            actions.extend(state.may_press[id].then_some(Action::Press(id)));
            actions.extend(client.wants_floor().then_some(Action::LetGo(id)));
        }
        actions.extend((state.flight.is_empty() || state.faults > 0).then_some(Action::Tick));
        actions.extend(
            state
                .flight
                .iter()
                .filter(|it| state.faults > 0 || state.is_next(it))
                .cloned()
                .map(Action::Deliver),
        );
        for datagram in state.flight.iter().filter(|it| state.faults > 0 && state.is_next(it)) {
            actions.extend([Action::Lose(datagram.clone()), Action::Duplicate(datagram.clone())]);
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.verdict.is_ok().then(|| state.clone())?;
        match &action {
            Action::Press(id) => next.may_press[*id] = false,
            Action::Deliver(datagram) if !state.is_next(datagram) => next.faults -= 1,
            Action::Lose(_) | Action::Duplicate(_) => next.faults -= 1,
            Action::Tick if !state.flight.is_empty() => next.faults -= 1,
            _ => {}
        }
        next.verdict = next.act(&action);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_contested = |_: &Self, state: &State| {
            let asking = state.clients.iter().filter(|client| client.wants_floor());
            asking.count() > 1 && !state.server.is_idle()
        };
        vec![
            Property::always("safe", |_, state: &State| state.check().is_ok()),
            Property::sometimes("contested", is_contested),
        ]
    }
}

#[test]
fn clients_and_server_are_safe_in_every_order_and_always_come_to_agree() {
    let (all, two) = ([true; 3], [true, true, false]);
    let budgets: &[_] = if is_wide() { &[(all, 0), (two, 1)] } else { &[(two, 0)] };
    for (mode, &(may_press, faults)) in
        MODES.into_iter().flat_map(|mode| budgets.iter().map(move |it| (mode, it)))
    {
        let users = may_press.iter().filter(|presses| **presses).count();
        let search = Search { start: start(), mode, may_press, faults };
        explore(&format!("system, {mode:?}, {users} press, {faults} faults"), search, |state| {
            state.check().unwrap_err()
        });
    }
}

//! Three clients in two constituents, with every order of presses, timers, merges, splits and the messages between servers.
//!
//! A and C are in the first constituent, and B, who has a pre-emptive priority, in the second. Messages between a client
//! and its own server take no time here, which keeps the search small; the simulation delays and loses those too.

use std::hash::{Hash, Hasher};
use std::time::Instant;

use mcptt_client::Retry;
use mcptt_controlling::{Mode, Participant};
use stateright::{Model, Property};

use super::system::{Action, Client, Datagram, Link, System};
use crate::search::clock::{fingerprint, start};
use crate::search::{TICK, config, explore, is_wide};
use crate::{Verdict, require};

/// Longer than three bursts and any chain of timers that a fault can start.
const CALM_TICKS: usize = 40;

#[derive(Debug, Clone, PartialEq)]
enum Step {
    Act(Action),
    Tick,
    Deliver(Datagram),
    Lose(Datagram),
}

#[derive(Debug, Clone)]
struct State {
    system: System,
    may_press: [bool; 3],
    /// Each constituent merges once, and may then split once.
    may_merge: [bool; 2],
    faults_left: u8,
    has_had_fault: bool,
    /// The constituents whose listeners heard too many in the last tick.
    was_crowded: [bool; 2],
    verdict: Verdict,
}

impl State {
    fn is_next(&self, datagram: &Datagram) -> bool {
        self.system.sent.iter().find(|it| it.link == datagram.link) == Some(datagram)
    }

    fn step(&mut self, step: &Step) -> Verdict {
        if let Step::Deliver(datagram) | Step::Lose(datagram) = step {
            self.system.sent.remove(self.system.sent.iter().position(|it| it == datagram).unwrap());
        }
        match step {
            Step::Act(action) => self.system.act(*action),
            Step::Deliver(datagram) => self.system.deliver(datagram),
            Step::Lose(_) => {}
            Step::Tick => {
                // One talker's last packet and the next one's first may fall in the same tick.
                for (constituent, heard) in self.system.tick(TICK).into_iter().enumerate() {
                    let is_crowded = heard.len() > self.system.places(constituent);
                    let was_crowded = std::mem::replace(&mut self.was_crowded[constituent], is_crowded);
                    require!(
                        !is_crowded || self.has_had_fault && !was_crowded,
                        "constituent {constituent} hears {heard:?}"
                    );
                }
            }
        }
        let mut sent = std::mem::take(&mut self.system.sent);
        sent.retain(|datagram| self.system.has_link(datagram.link));
        sent.sort_by_key(|datagram| datagram.link);
        self.system.sent = sent;
        let is_local = |it: &&Datagram| matches!(it.link, Link::FromClient(_) | Link::ToClient(_));
        self.system
            .sent
            .iter()
            .find(is_local)
            .cloned()
            .map_or(Ok(()), |local| self.step(&Step::Deliver(local)))
    }

    fn check(&self) -> Verdict {
        self.verdict.clone()?;
        // Delivering is itself a step of the search, so the other states are covered by these.
        if !self.system.sent.is_empty() {
            return Ok(());
        }
        self.system.clone().check_calm(TICK, CALM_TICKS)
    }

    fn fingerprint(&self) -> u64 {
        let budgets = (self.may_press, self.may_merge, self.faults_left, self.has_had_fault);
        fingerprint(
            self.system.now,
            (self.system.state(), &self.system.sent, budgets, self.was_crowded, &self.verdict),
        )
    }
}

impl Hash for State {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.fingerprint());
    }
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

struct Search {
    start: Instant,
    /// Of the temporary group. The constituents have one talker.
    mode: Mode,
    may_press: [bool; 3],
    faults: u8,
}

impl Model for Search {
    type State = State;
    type Action = Step;

    fn init_states(&self) -> Vec<State> {
        let client = |(id, name)| {
            let mut rights = Participant::new(name);
            rights.max_priority = (id == 1).then_some(200);
            Client::new(self.start, id, id % 2, rights, |config| {
                let retry = |tries| Retry { interval: TICK, tries };
                config.t100 = retry(2);
                config.t101 = retry(3);
                config.t104 = retry(2);
                config.t103 = TICK * 2;
                config.overrun = TICK * 2;
            })
        };
        let clients = ["A", "B", "C"].into_iter().enumerate().map(client).collect();
        let mut system = System::new(self.start, vec![config(Mode::Single); 2], config(self.mode), clients);
        system.deliver_all();
        system.has_numbers = false;
        vec![State {
            system,
            may_press: self.may_press,
            may_merge: [true; 2],
            faults_left: self.faults,
            has_had_fault: false,
            was_crowded: [false; 2],
            verdict: Ok(()),
        }]
    }

    fn actions(&self, State { system, may_press, may_merge, .. }: &State, steps: &mut Vec<Step>) {
        let mut actions = Vec::from_iter(system.is_initialising().then_some(Action::FinishInitialising));
        for (id, client) in system.clients.iter().enumerate() {
            actions.extend(may_press[id].then_some(Action::Press(id)));
            actions.extend(client.machine.wants_floor().then_some(Action::Release(id)));
        }
        for constituent in system.constituents() {
            actions
                .extend(may_merge[constituent].then_some(Action::Merge { constituent, is_reported: true }));
            actions.extend(system.is_merged(constituent).then_some(Action::Split(constituent)));
        }
        steps.extend(actions.into_iter().map(Step::Act).chain([Step::Tick]));
        steps.extend(system.sent.iter().flat_map(|it| [Step::Deliver(it.clone()), Step::Lose(it.clone())]));
    }

    fn next_state(&self, state: &State, step: Step) -> Option<State> {
        let is_fault = match &step {
            Step::Act(_) => false,
            Step::Tick => !state.system.sent.is_empty(),
            Step::Deliver(datagram) => !state.is_next(datagram),
            Step::Lose(datagram) => state.is_next(datagram).then_some(true)?,
        };
        let faults_left = state.faults_left.checked_sub(is_fault.into()).filter(|_| state.verdict.is_ok())?;
        let mut next = State { faults_left, has_had_fault: state.has_had_fault || is_fault, ..state.clone() };
        match step {
            Step::Act(Action::Press(id)) => next.may_press[id] = false,
            Step::Act(Action::Merge { constituent, .. }) => next.may_merge[constituent] = false,
            _ => {}
        }
        next.verdict = next.step(&step);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_contested = |_: &Self, State { system, .. }: &State| {
            system.is_initialising()
                && system.clients.iter().filter(|client| client.machine.wants_floor()).count() > 1
        };
        vec![
            Property::always("safe", |_, state: &State| state.check().is_ok()),
            Property::sometimes("contested", is_contested),
        ]
    }
}

#[test]
fn no_order_of_presses_merges_and_splits_leaves_two_talkers_or_a_stuck_floor() {
    let apart = [true, true, false];
    let together = [true, false, true];
    let modes: &[_] = if is_wide() { &crate::search::MODES } else { &[Mode::Single] };
    let budgets: &[_] = if is_wide() { &[(apart, 0), (together, 0)] } else { &[(apart, 0)] };
    for (&mode, &(may_press, faults)) in
        modes.iter().flat_map(|mode| budgets.iter().map(move |it| (mode, it)))
    {
        let search = Search { start: start(), mode, may_press, faults };
        explore(&format!("patch, {mode:?}, {may_press:?} press, {faults} faults"), search, |state| {
            state.check().unwrap_err()
        });
    }
}

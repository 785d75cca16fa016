//! The server against clients that may do anything at any time, for ever.
//!
//! That covers whatever a network can do to what they send: lose it, repeat it, delay it or reorder it.

use std::hash::{Hash, Hasher};
use std::time::Instant;

use mcptt_controlling::{Mode, ParticipantId, Urgency};
use mcptt_wire::mcpt::{DenyCause, Field, FloorIndicator, Kind, Message, RevokeCause};
use stateright::{Model, Property};

use super::clock::{fingerprint, start};
use super::{MODES, TICK, cast, config, explore, is_wide, ssrc};
use crate::Verdict;
use crate::rules::Server;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Action {
    Tick,
    /// It claims all that it might be allowed.
    Request(usize),
    ModestRequest(usize),
    Release(usize),
    Voice(usize),
    LeaveOrJoin(usize),
    UpgradeOrCancel(usize),
    Revoke,
    Dequeue(usize),
}

#[derive(Debug, Clone)]
struct State {
    now: Instant,
    server: Server,
    is_upgraded: bool,
    verdict: Verdict,
}

impl State {
    fn act(&mut self, action: Action) -> Verdict {
        let (now, call) = (self.now, &mut self.server.call);
        let message = |kind, id| Message::new(kind, ssrc(id));
        let _ = match action {
            Action::Tick => {
                self.now += TICK;
                call.handle_timeout(self.now);
                Ok(())
            }
            Action::Request(id) => {
                let request = message(Kind::Request, id).with(Field::FloorPriority(255));
                call.handle_message(
                    now,
                    ParticipantId(id),
                    &request.with(Field::FloorIndicator(FloorIndicator::EMERGENCY)),
                )
            }
            Action::ModestRequest(id) => {
                call.handle_message(now, ParticipantId(id), &message(Kind::Request, id))
            }
            Action::Release(id) => call.handle_message(now, ParticipantId(id), &message(Kind::Release, id)),
            Action::Voice(id) => self.server.voice(now, ParticipantId(id), ssrc(id)).map(|_| Ok(()))?,
            Action::LeaveOrJoin(id) => {
                let (id, mut member) = cast().remove(id);
                member.implicit_request = true;
                call.leave(now, id).or_else(|_| call.join(now, id, member))
            }
            Action::UpgradeOrCancel(id) => {
                let (id, mut member) = cast().remove(id);
                self.is_upgraded ^= true;
                (member.implicit_request, member.urgency) =
                    (self.is_upgraded, [Urgency::Normal, Urgency::Emergency][usize::from(self.is_upgraded)]);
                call.update(now, id, member)
            }
            Action::Revoke => call.revoke(now, None, RevokeCause::OTHER),
            Action::Dequeue(id) => call.dequeue(now, ParticipantId(id), DenyCause::OTHER),
        };
        self.server.drain(self.now).map(drop)
    }

    fn check(&self) -> Verdict {
        self.verdict.clone().and_then(|()| self.server.clone().check_falls_idle(self.now))
    }

    fn fingerprint(&self) -> u64 {
        fingerprint(self.now, (&self.server, self.is_upgraded, &self.verdict))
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

/// What may happen besides requests, releases, voice and time. All at once would be tens of millions of states.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Extra {
    Nothing,
    /// A sends voice and releases without having the floor, and B varies its priority.
    Strays,
    /// B leaves and joins, and an operator revokes and dequeues.
    Control,
    /// C's emergency begins and ends.
    Upgrades,
}

struct Search {
    start: Instant,
    mode: Mode,
    extra: Extra,
}

impl Model for Search {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let server = Server::new(self.start, config(self.mode), cast());
        let mut state = State { now: self.start, server, is_upgraded: false, verdict: Ok(()) };
        // Each has talked once, which spares the search the same states with and without that memory.
        let mut opening = (0..3).flat_map(|id| [Action::Request(id), Action::Voice(id), Action::Release(id)]);
        state.verdict = opening.try_for_each(|action| state.act(action));
        vec![state]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        actions.push(Action::Tick);
        for id in 0..3 {
            let talks = state.server.talks(ParticipantId(id));
            let waits = state.server.call.queue().any(|entry| entry.who.participant.0 == id);
            actions.push(Action::Request(id));
            let strays = self.extra == Extra::Strays && id == 0;
            actions.extend((talks || waits || strays).then_some(Action::Release(id)));
            actions.extend((talks || strays).then_some(Action::Voice(id)));
        }
        actions.extend_from_slice(match self.extra {
            Extra::Nothing => &[],
            Extra::Strays => &[Action::ModestRequest(1)],
            Extra::Control => &[Action::LeaveOrJoin(1), Action::Revoke, Action::Dequeue(1)],
            Extra::Upgrades => &[Action::UpgradeOrCancel(2)],
        });
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.verdict.is_ok().then(|| state.clone())?;
        next.verdict = next.act(action);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_contested = |_: &Self, State { server: Server { call, policy, .. }, .. }: &State| {
            call.queue().len() > 0 && call.talkers().any(|talker| talker.revoking)
                || policy.mode == Mode::CutIn && call.talkers().len() > 0
        };
        vec![
            Property::always("safe", |_, state: &State| state.check().is_ok()),
            Property::sometimes("contested", is_contested),
        ]
    }
}

#[test]
fn the_server_is_safe_in_every_state_whatever_its_clients_do() {
    let extras: &[_] =
        if is_wide() { &[Extra::Strays, Extra::Control, Extra::Upgrades] } else { &[Extra::Nothing] };
    for (mode, &extra) in MODES.into_iter().flat_map(|mode| extras.iter().map(move |extra| (mode, extra))) {
        let search = Search { start: start(), mode, extra };
        explore(&format!("server, {mode:?}, {extra:?}"), search, |state| state.check().unwrap_err());
    }
}

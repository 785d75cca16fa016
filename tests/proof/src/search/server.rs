//! The server against clients that follow no timers and heed no answers, for ever.
//!
//! Each client may request at any time, release what it has, and speak while it has the floor. [`Extra`] adds more.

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
    /// The request claims the highest priority and urgency that its sender might be allowed.
    Request(usize),
    ModestRequest(usize),
    Release(usize),
    Voice(usize),
    LeaveOrJoin(usize),
    UpgradeOrCancel,
    Revoke,
    Dequeue(usize),
}

#[derive(Debug, Clone)]
struct State {
    now: Instant,
    server: Server,
    is_upgraded: bool,
    /// The last action has cut in, which leaves no other trace.
    has_cut_in: bool,
    verdict: Verdict,
}

impl State {
    fn act(&mut self, action: Action) -> Verdict {
        let (now, mut members) = (self.now, cast());
        members[2].1.urgency = if self.is_upgraded { Urgency::Emergency } else { Urgency::Normal };
        let mut send = |id: usize, kind, fields: &[Field]| {
            let message = fields.iter().cloned().fold(Message::new(kind, ssrc(id)), Message::with);
            self.server.message(now, ParticipantId(id), &members[id].1, &message);
        };
        match action {
            Action::Request(id) => send(
                id,
                Kind::Request,
                &[Field::FloorPriority(255), Field::FloorIndicator(FloorIndicator::EMERGENCY)],
            ),
            Action::ModestRequest(id) => send(id, Kind::Request, &[]),
            Action::Release(id) => send(id, Kind::Release, &[]),
            Action::Tick => {
                self.now += TICK;
                self.server.call.handle_timeout(self.now);
            }
            Action::Voice(id) => _ = self.server.voice(now, ParticipantId(id), ssrc(id))?,
            Action::LeaveOrJoin(id) => {
                let ((id, mut member), call) = (members.remove(id), &mut self.server.call);
                member.implicit_request = true;
                call.leave(now, id).or_else(|_| call.join(now, id, member)).unwrap();
            }
            Action::UpgradeOrCancel => {
                let (id, mut member) = cast().remove(2);
                self.is_upgraded ^= true;
                if self.is_upgraded {
                    (member.implicit_request, member.urgency) = (true, Urgency::Emergency);
                }
                self.server.call.update(now, id, member).unwrap();
            }
            Action::Revoke => _ = self.server.call.revoke(now, None, RevokeCause::OTHER),
            Action::Dequeue(id) => _ = self.server.call.dequeue(now, ParticipantId(id), DenyCause::OTHER),
        }
        let transmits = self.server.drain(self.now)?;
        self.has_cut_in = self.server.policy.mode == Mode::CutIn
            && transmits.iter().any(|transmit| transmit.message.cause() == Some(RevokeCause::PREEMPTED.0));
        Ok(())
    }

    fn check(&self) -> Verdict {
        self.verdict.clone().and_then(|()| self.server.clone().check_falls_idle(self.now))
    }

    fn fingerprint(&self) -> u64 {
        fingerprint(self.now, (&self.server, self.is_upgraded, self.has_cut_in, &self.verdict))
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
        let mut state =
            State { now: self.start, server, is_upgraded: false, has_cut_in: false, verdict: Ok(()) };
        // Each client has talked once, which spares the search the same states with and without that memory.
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
            Extra::Upgrades => &[Action::UpgradeOrCancel],
        });
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.verdict.is_ok().then(|| state.clone())?;
        next.verdict = next.act(action);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let is_contested = |_: &Self, State { server: Server { call, .. }, has_cut_in, .. }: &State| {
            *has_cut_in
                || call.talkers().any(|talker| talker.overriding || talker.revoking && call.queue().len() > 0)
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

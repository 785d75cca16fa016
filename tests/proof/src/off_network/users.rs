//! People who press their buttons at random, and who must always get an answer.

use std::time::Duration;

use mcptt_client::Notification;
use mcptt_client::off_network::{Client, State};

use super::world::World;
use super::{millis, seconds};
use crate::{Verdict, require};

/// How often the users look at their radios.
const STEP: Duration = millis(10);

/// A request is repeated for 5 s, after up to 150 ms of probing.
const ANSWER: Duration = millis(5200);

#[derive(Debug, Clone, Copy, PartialEq)]
enum User {
    Idle,
    /// `is_floor_free` if nobody talked or asked at the press.
    Asking {
        since: Duration,
        is_floor_free: bool,
    },
    Queued,
    Talking {
        until: Duration,
    },
}

#[derive(Debug, Default)]
pub(super) struct Users {
    states: Vec<User>,
    /// They also tap the button, hold it until T207, withdraw, let go in the queue, miss offers and broadcast.
    pub(super) are_erratic: bool,
    /// The time from each press on a free floor to its answer.
    pub(super) access_times: Vec<Duration>,
}

impl Users {
    /// The users act for `duration`. One of them presses once in each `pause` on average.
    pub(super) fn run(&mut self, world: &mut World, duration: Duration, pause: Duration) -> Verdict {
        self.states.resize(world.radios.len(), User::Idle);
        let end = world.now + duration;
        while world.now < end {
            let id = world.random.usize(..self.states.len());
            if world.random.f64() < STEP.div_duration_f64(pause) && self.states[id] == User::Idle {
                self.press(world, id)?;
            }
            world.run_for(STEP)?;
            (0..self.states.len()).try_for_each(|id| self.attend(world, id))?;
        }
        Ok(())
    }

    /// The user's radio has restarted or left.
    pub(super) fn forget(&mut self, id: usize) {
        self.states[id] = User::Idle;
    }

    fn press(&mut self, world: &mut World, id: usize) -> Verdict {
        let is_floor_free = world.live().all(|(_, client)| !client.wants_floor());
        self.states[id] = User::Asking { since: world.now, is_floor_free };
        if self.are_erratic && world.random.u8(..25) == 0 {
            world.act(id, "broadcasts", Client::broadcast)
        } else {
            world.act(id, "presses", Client::press)
        }
    }

    fn attend(&mut self, world: &mut World, id: usize) -> Verdict {
        if !world.radios[id].is_on {
            self.forget(id);
            return Ok(());
        }
        while !world.radios[id].told.is_empty() {
            let (at, notification) = world.radios[id].told.remove(0);
            self.hear(world, id, at, &notification)?;
        }
        let whim = if self.are_erratic { world.random.u16(..1000) } else { u16::MAX };
        match self.states[id] {
            User::Idle => require!(!world.talks(id), "radio {id} talks, and its user does not know"),
            User::Talking { until } if until <= world.now => return self.release(world, id),
            User::Asking { .. } if whim < 10 => return self.release(world, id),
            User::Queued if whim == 0 => return self.release(world, id),
            User::Queued if whim == 1 => {
                return world.act(id, "asks its position", Client::ask_position);
            }
            User::Asking { since, .. } => {
                require!(world.now <= since + ANSWER, "radio {id} has had no answer");
            }
            User::Queued => {
                let client = &world.radios[id].client;
                let may_have_let_go = client
                    .participant()
                    .is_some_and(|it| matches!(it.state(), State::Queued | State::PendingRequest));
                require!(
                    client.wants_floor() || may_have_let_go,
                    "radio {id} has left the queue, and its user does not know"
                );
            }
            User::Talking { .. } => {
                require!(world.talks(id), "radio {id} is silent, and its user does not know");
            }
        }
        Ok(())
    }

    fn hear(&mut self, world: &mut World, id: usize, at: Duration, notification: &Notification) -> Verdict {
        let before = self.states[id];
        self.states[id] = match *notification {
            Notification::Granted if matches!(before, User::Talking { .. }) => before,
            Notification::Granted if before == User::Idle => return Ok(()),
            Notification::Granted => User::Talking { until: at + self.burst(world) },
            Notification::Interrupted if before != User::Idle => {
                User::Asking { since: at, is_floor_free: false }
            }
            Notification::Queued(_) if before != User::Idle => User::Queued,
            Notification::Offered if before != User::Idle && world.random.u8(..4) > 0 => {
                return self.press(world, id);
            }
            Notification::Offered
            | Notification::Denied(_)
            | Notification::Revoked(_)
            | Notification::TimedOut => User::Idle,
            _ => return Ok(()),
        };
        if let User::Asking { since, is_floor_free: true } = before {
            self.access_times.push(at.saturating_sub(since));
        }
        let is_latest = world.radios[id].told.is_empty();
        let may_let_go = self.are_erratic && world.radios[id].client.participant().is_some();
        if matches!(notification, Notification::Queued(_)) && is_latest && may_let_go && world.random.bool() {
            world.act(id, "lets go", Client::let_go)?;
        }
        Ok(())
    }

    fn burst(&self, world: &mut World) -> Duration {
        match world.random.u8(..40) {
            0 if self.are_erratic => seconds(60),
            1..10 if self.are_erratic => millis(world.random.u64(..200)),
            _ => millis(world.random.u64(1000..=3000)),
        }
    }

    fn release(&mut self, world: &mut World, id: usize) -> Verdict {
        self.forget(id);
        world.act(id, "releases", Client::release)
    }
}

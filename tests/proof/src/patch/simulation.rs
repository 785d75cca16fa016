//! Up to nine clients in three constituents, each call in any mode, on a network that loses, duplicates and reorders.
//!
//! `MCPTT_RUNS` sets the number of runs, and `MCPTT_SEED` the first seed. A failure prints its seed and its chart.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use mcptt_client::State;
use mcptt_controlling::{Config, Mode, Participant, Urgency};

use super::system::{Action, Client, Datagram, System};
use crate::search::MODES;
use crate::{Verdict, in_parallel, require, setting};

const TICK: Duration = Duration::from_millis(20);

/// For how many ticks listeners may hear too many: a burst's last words, which are in flight for 300 ms at most.
const CROWDED_TICKS: usize = 16;

/// In a multi-talker group no voice shows that a client's grant is over. If the messages that say so are lost, its neighbours
/// hear it until it stops by itself, 5 s after the Duration of 3 s.
const CROWDED_MULTI_TALKER_TICKS: usize = 400;

/// Enough for every client to talk until it is revoked.
const CALM_TICKS: usize = 3000;

struct Run {
    random: Rng,
    system: System,
    /// The percentage of the floor messages that is lost, and as many are duplicated. With none, none is delayed either.
    loss: u8,
    /// With the ticks that each has still to travel.
    flight: Vec<(u8, Datagram)>,
    crowded: Vec<usize>,
    seen: BTreeSet<&'static str>,
    chart: Option<Vec<String>>,
}

impl Run {
    fn new(seed: u64, has_chart: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let now = Instant::now();
        let mut config = || {
            let mut config = Config::default();
            config.first_sequence_number = random.u16(..);
            config.policy.mode = if random.bool() { Mode::Single } else { MODES[random.usize(..4)] };
            config.policy.request_acks = random.u8(..4) == 0;
            config.policy.timers.t2 = Duration::from_secs(3);
            config.policy.timers.t3 = Duration::from_secs(random.u64(..2));
            config.policy.timers.t12 = Duration::from_secs(2);
            config
        };
        let configs = vec![config(), config(), config()];
        let temporary = config();
        let count = random.usize(2..=9);
        let client = |id| {
            let mut rights = Participant::new(format!("sip:{id}"));
            rights.max_priority = [None, None, Some(3), Some(200), Some(201)][random.usize(..5)];
            rights.urgency = if random.u8(..12) == 0 { Urgency::Emergency } else { Urgency::Normal };
            rights.queueing = random.u8(..5) > 0;
            rights.anonymous = random.u8(..8) == 0;
            Client::new(now, id, random.usize(..3), rights, |_| {})
        };
        let system = System::new(now, configs, temporary, (0..count).map(client).collect());
        let loss = [0, 0, 5, 25][random.usize(..4)];
        let chart = has_chart.then(Vec::new);
        Self { random, system, loss, flight: Vec::new(), crowded: vec![0; 3], seen: BTreeSet::new(), chart }
    }

    fn play(&mut self) -> Verdict {
        let setup = (self.loss, self.system.describe());
        self.note(format_args!("loss, modes and clients: {setup:?}"));
        for _ in 0..60 {
            let action = self.random_action();
            if self.loss == 0 {
                self.act_and_check(action)?;
            } else {
                self.act(action);
            }
            let most = [1, 5, 60][self.random.usize(..3)];
            (0..self.random.usize(..=most)).try_for_each(|_| self.tick().map(drop))?;
        }
        self.system.sent.extend(self.flight.drain(..).map(|(_, datagram)| datagram));
        self.system.check_calm(TICK, CALM_TICKS)
    }

    fn random_action(&mut self) -> Action {
        let client = self.random.usize(..self.system.clients.len());
        let constituent = self.random.usize(self.system.constituents());
        match self.random.u8(..20) {
            ..4 if self.system.is_initialising() => Action::FinishInitialising,
            4..10 if !self.system.is_merged(constituent) => {
                Action::Merge { constituent, is_reported: self.loss == 0 || self.random.u8(..4) > 0 }
            }
            4..7 => Action::Split(constituent),
            10 => Action::Rejoin(client),
            11..14 => Action::Release(client),
            _ => Action::Press(client),
        }
    }

    fn act(&mut self, action: Action) {
        self.note(format_args!("{action:?}"));
        self.system.act(action);
        self.flight.retain(|(_, datagram)| self.system.has_link(datagram.link));
    }

    /// On a flawless network, a merge or a split costs the right talker no packet and nobody a place in the queue.
    fn act_and_check(&mut self, action: Action) -> Verdict {
        self.carry();
        let talkers: Vec<_> =
            (0..self.system.clients.len()).filter(|id| self.system.clients[*id].talks()).collect();
        let is_queued = |client: &Client| client.machine.state() == State::Queued;
        let queued: Vec<_> =
            (0..self.system.clients.len()).filter(|id| is_queued(&self.system.clients[*id])).collect();
        let of = |constituent| {
            talkers
                .iter()
                .copied()
                .filter(|id| self.system.clients[*id].constituent == constituent)
                .collect::<Vec<_>>()
        };
        let must_go_on = match action {
            Action::FinishInitialising => self.system.best_talker(),
            Action::Merge { constituent, .. } if talkers.len() == 1 => of(constituent).pop(),
            Action::Split(constituent) if of(constituent).len() == 1 => of(constituent).pop(),
            _ => None,
        };
        // A waiting pre-emptor may have the talker revoked, in the temporary group as anywhere.
        let is_contested = self.system.clients.iter().any(|it| it.machine.wants_floor() && !it.talks());
        self.act(action);
        if matches!(action, Action::Press(_) | Action::Release(_) | Action::Rejoin(_)) {
            return Ok(());
        }
        self.carry();
        if let Some(id) = must_go_on.filter(|_| !is_contested) {
            let constituent = self.system.clients[id].constituent;
            require!(self.system.clients[id].talks(), "client {id} has lost the floor");
            require!(self.tick()?[constituent].contains(&id), "a packet of client {id} is lost");
            self.seen.insert("a talker goes on");
        }
        for id in talkers.into_iter().filter(|id| !self.system.clients[*id].talks()) {
            require!(self.system.clients[id].is_revoked, "client {id} has stopped, and was not revoked");
            self.seen.insert("a talker is revoked");
        }
        for id in queued {
            let client = &self.system.clients[id];
            require!(
                is_queued(client) || !client.is_waiting,
                "client {id} has lost its place, and was not refused"
            );
            self.seen.extend(is_queued(client).then_some("a place is kept"));
        }
        Ok(())
    }

    fn tick(&mut self) -> Result<Vec<BTreeSet<usize>>, String> {
        self.carry();
        let heard = self.system.tick(TICK);
        for (constituent, talkers) in heard.iter().enumerate() {
            let is_crowded = talkers.len() > self.system.places(constituent);
            self.crowded[constituent] = if is_crowded { self.crowded[constituent] + 1 } else { 0 };
            let most = match self.loss {
                0 => 0,
                _ if self.system.is_multi_talker() => CROWDED_MULTI_TALKER_TICKS,
                _ => CROWDED_TICKS,
            };
            require!(self.crowded[constituent] <= most, "constituent {constituent} hears {talkers:?}");
            let is_remote = |id: &usize| self.system.clients[*id].constituent != constituent;
            self.seen
                .extend((talkers.len() > 1 && talkers.iter().any(is_remote)).then_some("a shared floor"));
        }
        self.flight.iter_mut().for_each(|(ticks, _)| *ticks = ticks.saturating_sub(1));
        Ok(heard)
    }

    /// Takes what has been sent, and delivers what is due.
    fn carry(&mut self) {
        loop {
            for datagram in std::mem::take(&mut self.system.sent) {
                let copies = usize::from(self.random.u8(..100) >= self.loss)
                    + usize::from(self.random.u8(..100) < self.loss);
                for _ in 0..copies {
                    let ticks = if self.loss == 0 { 0 } else { self.random.u8(..4) };
                    self.flight.push((ticks, datagram.clone()));
                }
            }
            let Some(index) = self.flight.iter().position(|(ticks, _)| *ticks == 0) else { return };
            let (_, datagram) = self.flight.remove(index);
            if self.system.has_link(datagram.link) {
                self.note(format_args!(
                    "    {:?} {:?} {:?}",
                    datagram.link, datagram.message.kind, datagram.message.fields
                ));
                self.system.deliver(&datagram);
            }
        }
    }

    fn note(&mut self, text: std::fmt::Arguments<'_>) {
        self.chart.iter_mut().for_each(|chart| chart.push(text.to_string()));
    }
}

#[test]
fn calls_merge_and_split_at_any_moment_and_afterwards_everyone_agrees() {
    let first = setting("MCPTT_SEED", 0);
    let seeds: Vec<_> = (first..first + setting("MCPTT_RUNS", 400)).collect();
    let outcomes = in_parallel(&seeds, |seed| {
        let mut run = Run::new(*seed, false);
        run.play().map(|()| run.seen).map_err(|rule| (*seed, rule))
    });
    let broken: Vec<_> = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).collect();
    if let Some((seed, rule)) = broken.first() {
        let mut again = Run::new(*seed, true);
        again.play().expect_err("a seed repeats");
        let some = &broken[..broken.len().min(20)];
        panic!(
            "{}\n\nMCPTT_SEED={seed}: {rule}\n{} runs failed: {some:?}",
            again.chart.unwrap().join("\n"),
            broken.len()
        );
    }
    let seen: BTreeSet<_> = outcomes.into_iter().flatten().flatten().collect();
    assert!(seeds.len() < 400 || seen.len() == 4, "the runs came only to {seen:?}");
}

//! The servers and the clients, and the rules that both the simulation and the search hold them to.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use mcptt_client::{FloorParticipant, Notification, State};
use mcptt_controlling::{Audience, Call, Config, Mode, NonControlling, Participant, ParticipantId, Urgency};
use mcptt_wire::mcpt::{Field, Message};

use crate::{Verdict, require};

/// One direction between a client and its constituent's server, or between that and the temporary group's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Link {
    FromClient(usize),
    ToClient(usize),
    ToControlling(usize),
    FromControlling(usize),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Datagram {
    pub(super) link: Link,
    pub(super) message: Message,
}

/// What users and call control do. A number is a client's or a constituent's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Press(usize),
    Release(usize),
    /// Also starts the temporary group, if there is none. Without `is_reported` its talkers' report is lost.
    Merge {
        constituent: usize,
        is_reported: bool,
    },
    FinishInitialising,
    Split(usize),
    /// The client leaves its call and joins it again.
    Rejoin(usize),
}

#[derive(Debug, Clone, Hash)]
enum Server {
    Controlling(Call),
    NonControlling(NonControlling),
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Client {
    pub(super) machine: FloorParticipant,
    pub(super) constituent: usize,
    rights: Participant,
    config: mcptt_client::Config,
    /// Its user has pressed, and has been neither granted nor refused by a server.
    pub(super) is_waiting: bool,
    /// It has been revoked since its last press.
    pub(super) is_revoked: bool,
}

#[derive(Debug, Clone)]
pub(super) struct System {
    pub(super) now: Instant,
    pub(super) clients: Vec<Client>,
    /// What has been sent, and is for the network to take.
    pub(super) sent: Vec<Datagram>,
    /// Whether messages keep their Message Sequence Number, which would make every state of a search new.
    pub(super) has_numbers: bool,
    servers: Vec<Server>,
    configs: Vec<Config>,
    temporary: Option<Call>,
    temporary_config: Config,
    merges: u32,
}

fn ssrc(client: usize) -> u32 {
    0xa + u32::try_from(client).unwrap()
}

impl Client {
    pub(super) fn new(
        now: Instant,
        id: usize,
        constituent: usize,
        rights: Participant,
        timers: impl Fn(&mut mcptt_client::Config),
    ) -> Self {
        let mut config = mcptt_client::Config::new(&*rights.user, ssrc(id));
        config.priority = rights.max_priority;
        config.indicator = rights.urgency.indicator();
        timers(&mut config);
        let machine = FloorParticipant::new(now, config.clone());
        Self { machine, constituent, rights, config, is_waiting: false, is_revoked: false }
    }

    pub(super) fn talks(&self) -> bool {
        self.machine.state() == State::HasPermission
    }
}

impl System {
    pub(super) fn new(
        now: Instant,
        configs: Vec<Config>,
        mut temporary_config: Config,
        clients: Vec<Client>,
    ) -> Self {
        temporary_config.is_temporary = true;
        let server = |(constituent, config): (usize, &Config)| {
            let members = clients.iter().enumerate().filter(|(_, client)| client.constituent == constituent);
            // A silent member stands for the listeners that play no part, so that nobody is alone.
            let listener = (ParticipantId(usize::MAX), Participant::new("listener"));
            let members =
                members.map(|(id, client)| (ParticipantId(id), client.rights.clone())).chain([listener]);
            Server::Controlling(Call::new(now, *config, members))
        };
        let servers = configs.iter().enumerate().map(server).collect();
        let sent = Vec::new();
        let mut system = Self {
            now,
            clients,
            sent,
            has_numbers: true,
            servers,
            configs,
            temporary: None,
            temporary_config,
            merges: 0,
        };
        system.collect();
        system
    }

    /// All that the future depends on, but for the time and what is on its way.
    pub(super) fn state(&self) -> impl std::hash::Hash {
        (&self.clients, &self.servers, &self.temporary)
    }

    pub(super) fn describe(&self) -> impl std::fmt::Debug + use<> {
        let modes: Vec<_> =
            self.configs.iter().chain([&self.temporary_config]).map(|it| it.policy.mode).collect();
        (modes, self.clients.iter().map(|client| (client.constituent, self.rank(client))).collect::<Vec<_>>())
    }

    pub(super) fn is_multi_talker(&self) -> bool {
        self.temporary_config.policy.mode == Mode::Multi
    }

    pub(super) fn constituents(&self) -> std::ops::Range<usize> {
        0..self.servers.len()
    }

    pub(super) fn is_merged(&self, constituent: usize) -> bool {
        matches!(self.servers[constituent], Server::NonControlling(_))
    }

    pub(super) fn is_initialising(&self) -> bool {
        self.temporary.as_ref().is_some_and(Call::is_initialising)
    }

    /// Whether a datagram on this link has a receiver. A leg that is gone takes what was on its way with it.
    pub(super) fn has_link(&self, link: Link) -> bool {
        !matches!(link, Link::ToControlling(it) | Link::FromControlling(it) if !self.is_merged(it))
    }

    pub(super) fn act(&mut self, action: Action) {
        let now = self.now;
        match action {
            Action::Press(id) => {
                let client = &mut self.clients[id];
                client.is_waiting |= !client.machine.wants_floor();
                client.is_revoked = false;
                client.machine.press(now);
            }
            Action::Release(id) => {
                self.clients[id].is_waiting = false;
                self.clients[id].machine.release(now);
            }
            Action::Merge { constituent, is_reported } => self.merge(constituent, is_reported),
            Action::FinishInitialising => self.temporary.as_mut().unwrap().finish_initialising(now).unwrap(),
            Action::Split(constituent) => {
                let Server::NonControlling(function) = self.servers[constituent].clone() else { panic!() };
                self.servers[constituent] =
                    Server::Controlling(function.split(now, self.configs[constituent]));
                self.temporary.as_mut().unwrap().leave(now, ParticipantId(constituent)).unwrap();
                if !self.constituents().any(|it| self.is_merged(it)) {
                    self.temporary = None;
                }
            }
            Action::Rejoin(id) => {
                let client = &mut self.clients[id];
                client.machine = FloorParticipant::new(now, client.config.clone());
                client.is_waiting = false;
                let (id, rights) = (ParticipantId(id), client.rights.clone());
                match &mut self.servers[client.constituent] {
                    Server::Controlling(call) => {
                        call.leave(now, id).and_then(|()| call.join(now, id, rights))
                    }
                    Server::NonControlling(it) => it.leave(now, id).and_then(|()| it.join(now, id, rights)),
                }
                .unwrap();
            }
        }
        self.collect();
    }

    pub(super) fn deliver(&mut self, Datagram { link, message }: &Datagram) {
        let now = self.now;
        match *link {
            Link::ToClient(id) => self.clients[id].machine.handle_message(now, message),
            Link::FromClient(id) => match &mut self.servers[self.clients[id].constituent] {
                Server::Controlling(call) => _ = call.handle_message(now, ParticipantId(id), message),
                Server::NonControlling(it) => _ = it.handle_message(now, ParticipantId(id), message),
            },
            Link::ToControlling(id) => {
                _ = self.temporary.as_mut().unwrap().handle_message(now, ParticipantId(id), message);
            }
            Link::FromControlling(id) => {
                let Server::NonControlling(function) = &mut self.servers[id] else { panic!() };
                _ = function.handle_downlink(now, message);
            }
        }
        self.collect();
    }

    /// Whoever believes that it has the floor speaks, and then time passes. Returns whom each constituent has heard.
    pub(super) fn tick(&mut self, duration: Duration) -> Vec<BTreeSet<usize>> {
        let mut heard = vec![BTreeSet::new(); self.servers.len()];
        for talker in 0..self.clients.len() {
            for (constituent, audience) in self.speak(talker) {
                heard[constituent].insert(talker);
                let is_listener = |(id, it): &(usize, &mut Client)| {
                    it.constituent == constituent && audience.includes(ParticipantId(*id))
                };
                for (_, client) in self.clients.iter_mut().enumerate().filter(is_listener) {
                    client.machine.handle_media(self.now);
                }
            }
        }
        self.now += duration;
        let now = self.now;
        self.temporary.iter_mut().for_each(|call| call.handle_timeout(now));
        for server in &mut self.servers {
            match server {
                Server::Controlling(call) => call.handle_timeout(now),
                Server::NonControlling(function) => function.handle_timeout(now),
            }
        }
        self.clients.iter_mut().for_each(|client| client.machine.handle_timeout(now));
        self.collect();
        heard
    }

    /// How many a constituent's listeners may hear at once. Until the temporary group has decided, its own rules hold.
    pub(super) fn places(&self, constituent: usize) -> usize {
        let places = |Config { policy, .. }: &Config| match policy.mode {
            Mode::Dual => 2,
            Mode::Multi => policy.max_talkers.get().into(),
            _ => 1,
        };
        let own = places(&self.configs[constituent]);
        if self.is_merged(constituent) { own.max(places(&self.temporary_config)) } else { own }
    }

    /// The client that must keep the floor when the temporary group decides: the one talker of the highest rank.
    pub(super) fn best_talker(&self) -> Option<usize> {
        let talkers =
            self.clients.iter().enumerate().filter(|(_, it)| it.talks() && self.is_merged(it.constituent));
        let best = talkers.clone().map(|(_, client)| self.rank(client)).max()?;
        let mut best = talkers.filter(|(_, client)| self.rank(client) == best).map(|(id, _)| id);
        best.next().filter(|_| best.next().is_none())
    }

    /// With no more faults, everyone who waits is answered and every floor falls idle. Then each client can have the floor,
    /// and is heard in its constituent and in those that are merged with it, and in no other.
    pub(super) fn check_calm(&mut self, tick: Duration, ticks: usize) -> Verdict {
        if self.is_initialising() {
            self.act(Action::FinishInitialising);
        }
        for _ in 0..ticks {
            self.deliver_all();
            if self.is_at_rest() {
                break;
            }
            self.tick(tick);
        }
        let states: Vec<_> = self.clients.iter().map(|client| client.machine.state()).collect();
        require!(self.is_at_rest(), "the floor does not fall idle: {states:?}");
        for id in 0..self.clients.len() {
            self.act(Action::Press(id));
            self.deliver_all();
            require!(self.clients[id].talks(), "client {id} cannot get the floor");
            let own = self.clients[id].constituent;
            for (constituent, heard) in self.tick(Duration::ZERO).into_iter().enumerate() {
                let must_hear = constituent == own || self.is_merged(constituent) && self.is_merged(own);
                require!(
                    heard.contains(&id) == must_hear,
                    "constituent {constituent} hears {heard:?} while {id} talks"
                );
            }
            self.act(Action::Release(id));
            self.deliver_all();
        }
        Ok(())
    }

    pub(super) fn deliver_all(&mut self) {
        while !self.sent.is_empty() {
            let datagram = self.sent.remove(0);
            if self.has_link(datagram.link) {
                self.deliver(&datagram);
            }
        }
    }

    /// Audio cut-in has no priorities.
    fn rank(&self, client: &Client) -> (Urgency, Option<u8>) {
        let modes = [self.configs[client.constituent].policy.mode, self.temporary_config.policy.mode];
        (client.rights.urgency, client.rights.max_priority.filter(|_| !modes.contains(&Mode::CutIn)))
    }

    fn is_at_rest(&self) -> bool {
        let is_idle = |call: &Call| call.talkers().len() == 0;
        self.clients.iter().all(|client| client.machine.state() == State::HasNoPermission)
            && self.temporary.iter().all(is_idle)
            && self.servers.iter().all(|server| match server {
                Server::Controlling(call) => is_idle(call),
                Server::NonControlling(function) => function.talkers().next().is_none(),
            })
    }

    fn merge(&mut self, constituent: usize, is_reported: bool) {
        let Server::Controlling(call) = self.servers[constituent].clone() else { panic!() };
        self.merges += u32::from(self.has_numbers);
        let (function, reports) = call.merge(self.now, self.merges).unwrap();
        self.servers[constituent] = Server::NonControlling(function);
        let temporary = self.temporary.get_or_insert_with(|| Call::new(self.now, self.temporary_config, []));
        let mut leg = Participant::new("constituent");
        leg.non_controlling = true;
        leg.max_priority = Some(u8::MAX);
        leg.urgency = Urgency::Emergency;
        temporary.join(self.now, ParticipantId(constituent), leg).unwrap();
        for report in reports.iter().filter(|_| is_reported) {
            temporary.report_talker(self.now, ParticipantId(constituent), report).unwrap();
        }
    }

    /// Returns the constituents that a client's voice reaches, and whom in each.
    fn speak(&mut self, talker: usize) -> Vec<(usize, Audience)> {
        let Client { constituent: own, .. } = self.clients[talker];
        let (now, ssrc) = (self.now, ssrc(talker));
        let audience = match &mut self.servers[own] {
            _ if !self.clients[talker].talks() => None,
            Server::Controlling(call) => call.handle_media(now, ParticipantId(talker), ssrc),
            Server::NonControlling(function) => function.handle_media(now, ParticipantId(talker), ssrc),
        };
        let mut reached = Vec::from_iter(audience.map(|audience| (own, audience)));
        let is_sent_up = audience.is_some() && self.is_merged(own);
        let temporary = self.temporary.as_mut().filter(|_| is_sent_up);
        if let Some(legs) = temporary.and_then(|call| call.handle_media(now, ParticipantId(own), ssrc)) {
            for (id, server) in
                self.servers.iter_mut().enumerate().filter(|(id, _)| legs.includes(ParticipantId(*id)))
            {
                if let Server::NonControlling(function) = server {
                    reached.extend(function.handle_downlink_media(now, ssrc).map(|audience| (id, audience)));
                }
            }
        }
        reached
    }

    fn collect(&mut self) {
        let mut sent = Vec::new();
        while let Some(transmit) = self.temporary.as_mut().and_then(Call::poll_transmit) {
            let legs = self
                .constituents()
                .filter(|it| self.is_merged(*it) && transmit.to.includes(ParticipantId(*it)));
            sent.extend(legs.map(|leg| (Link::FromControlling(leg), transmit.message.clone())));
        }
        while self.temporary.as_mut().and_then(Call::poll_event).is_some() {}
        for (constituent, server) in self.servers.iter_mut().enumerate() {
            let transmits: Vec<_> = match server {
                Server::Controlling(call) => {
                    while call.poll_event().is_some() {}
                    std::iter::from_fn(|| call.poll_transmit()).collect()
                }
                Server::NonControlling(function) => {
                    while function.poll_event().is_some() {}
                    sent.extend(
                        std::iter::from_fn(|| function.poll_uplink())
                            .map(|it| (Link::ToControlling(constituent), it)),
                    );
                    std::iter::from_fn(|| function.poll_transmit()).collect()
                }
            };
            for transmit in transmits {
                let hears = |id: &usize| {
                    self.clients[*id].constituent == constituent && transmit.to.includes(ParticipantId(*id))
                };
                sent.extend(
                    (0..self.clients.len())
                        .filter(hears)
                        .map(|id| (Link::ToClient(id), transmit.message.clone())),
                );
            }
        }
        for (id, client) in self.clients.iter_mut().enumerate() {
            sent.extend(
                std::iter::from_fn(|| client.machine.poll_transmit()).map(|it| (Link::FromClient(id), it)),
            );
            while let Some(notification) = client.machine.poll_notification() {
                client.is_waiting &= !matches!(notification, Notification::Granted | Notification::Denied(_));
                client.is_revoked |= matches!(notification, Notification::Revoked(_));
            }
        }
        for (link, mut message) in sent {
            assert!(
                !matches!(link, Link::ToClient(_)) || message.track_info().is_none(),
                "a client is sent Track Info"
            );
            message
                .fields
                .retain(|field| self.has_numbers || !matches!(field, Field::MessageSequenceNumber(_)));
            self.sent.push(Datagram { link, message });
        }
    }
}

//! Wires the machines to the network, as a worker does, and moves time on.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use mcptt_controlling::{Audience, CallKind, Participant, ParticipantId};
use mcptt_participating::{Coverage, Destination, LegId, Route};
use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::rtp::Header;

use super::chance::{self, NAMES, one_in};
use super::network::{Datagram, Hop, Network, Payload};
use super::radio::{GROUP, Radio, SUBCHANNEL, TMGI};
use crate::rules::Server;
use crate::{Verdict, require};

pub(super) struct World {
    pub(super) rng: Rng,
    /// The names that non-controlling functions have given their own users.
    vouched: BTreeSet<String>,
    start: Instant,
    pub(super) now: Instant,
    pub(super) kind: CallKind,
    pub(super) server: Server,
    pub(super) participating: mcptt_participating::Call,
    /// The two functions have the network between them.
    is_split: bool,
    pub(super) radios: [Option<Radio>; NAMES.len()],
    pub(super) network: Network,
    pub(super) chart: Option<Vec<String>>,
    pub(super) seen: BTreeSet<&'static str>,
}

impl World {
    pub(super) fn new(seed: u64, keeps_chart: bool) -> Self {
        let (mut rng, now) = (Rng::with_seed(seed), Instant::now());
        let (config, mut mbms) = (chance::config(&mut rng), mcptt_participating::Config::default());
        (mbms.group, mbms.bearers, mbms.timers.t15) = (GROUP.into(), vec![TMGI], Duration::from_secs(3));
        let is_split = rng.bool();
        Self {
            start: now,
            now,
            kind: config.kind,
            server: Server::new(now, config, Vec::new()),
            participating: mcptt_participating::Call::new(0x5e5e, mbms),
            is_split,
            radios: Default::default(),
            network: Network::default(),
            chart: keeps_chart.then(|| vec![format!("split: {is_split}, {config:?}")]),
            seen: BTreeSet::new(),
            vouched: BTreeSet::new(),
            rng,
        }
    }

    pub(super) fn note(&mut self, line: impl FnOnce() -> String) {
        if let Some(chart) = &mut self.chart {
            chart.push(format!("{:7.3}  {}", (self.now - self.start).as_secs_f64(), line()));
        }
    }

    pub(super) fn join(&mut self, id: usize, settings: Participant) -> Verdict {
        let is_hostile = id > 1 && one_in(&mut self.rng, 4);
        self.note(|| format!("{} joins; hostile: {is_hostile}, {settings:?}", NAMES[id]));
        let mut client = mcptt_participating::Client::default();
        client.profile = settings.profile;
        self.participating.join(LegId(id), client);
        if self.is_split {
            self.participating.connect(LegId(id), NAMES[id]);
        }
        let mut own = settings.clone();
        own.implicit_request |= self.kind == CallKind::Ambient && own.initiator;
        self.radios[id] = Some(Radio::new(self.now, own, self.rng.u32(0x1000..), is_hostile));
        self.server.call.join(self.now, ParticipantId(id), settings).unwrap();
        self.flush()
    }

    /// Runs until a time. `is_quiet` is called whenever no datagram is in flight.
    pub(super) fn run(&mut self, time: Duration, mut is_quiet: impl FnMut(&mut Self) -> Verdict) -> Verdict {
        let until = self.now + time;
        loop {
            let radios = self.radios.iter().flatten().filter_map(Radio::deadline);
            let others = [
                self.network.next_arrival(),
                self.server.call.poll_timeout(),
                self.participating.poll_timeout(),
            ];
            let Some(next) = radios.chain(others.into_iter().flatten()).min().filter(|next| *next <= until)
            else {
                self.now = until;
                return Ok(());
            };
            self.now = self.now.max(next);
            self.server.call.handle_timeout(self.now);
            self.participating.handle_timeout(self.now);
            self.flush()?;
            while let Some(datagram) = self.network.receive(self.now) {
                self.deliver(&datagram)?;
            }
            self.flush_radios();
            if self.network.next_arrival().is_none() {
                is_quiet(self)?;
            }
        }
    }

    fn deliver(&mut self, datagram @ &Datagram { client, hop, ref payload }: &Datagram) -> Verdict {
        let (now, leg, pool) = (self.now, LegId(client), &mut |_| Some(SUBCHANNEL));
        self.note(|| describe(datagram));
        let Some(radio) = &mut self.radios[client] else { return Ok(()) };
        match (hop, payload) {
            (Hop::Client | Hop::GeneralPurpose | Hop::Subchannel, _) => {
                radio.receive(now, hop, payload);
                return Ok(());
            }
            (Hop::RelayUp, Payload::Floor(bytes)) => self.participating.handle_uplink(now, leg, bytes, pool),
            (Hop::RelayUp, Payload::Voice(_)) => self.send(client, Hop::Controlling, payload.clone()),
            (Hop::RelayDown, Payload::Floor(bytes)) => {
                _ = self.participating.handle_downlink(now, leg, bytes, pool);
            }
            (Hop::RelayDown, Payload::Voice(header)) => {
                let route = self.participating.handle_voice_copy(now, leg, header);
                self.flush_participating();
                match route {
                    Route::Unicast => self.send(client, Hop::Client, payload.clone()),
                    Route::Subchannel(_) => self.broadcast(Hop::Subchannel, payload),
                    Route::Merged => {}
                }
            }
            (Hop::Controlling, Payload::Voice(header)) => self.forward(client, *header)?,
            (Hop::Controlling, Payload::Floor(bytes)) => {
                let rights = radio.settings.clone();
                for message in floor_messages(bytes) {
                    if message.kind == Kind::Request && !self.is_split {
                        self.participating.handle_request(now, pool);
                    }
                    self.vouched.extend(message.user_id().filter(|_| rights.non_controlling).map(Into::into));
                    self.server.message(now, ParticipantId(client), &rights, &message);
                }
            }
        }
        self.flush()
    }

    fn forward(&mut self, talker: usize, header: Header) -> Verdict {
        if self.server.voice(self.now, ParticipantId(talker), header.ssrc)? {
            self.flush()?;
            let coverage = if self.is_split {
                Coverage::default()
            } else {
                self.participating.handle_voice(self.now, Some(LegId(talker)))
            };
            self.flush_participating();
            if coverage != Coverage::default() {
                self.broadcast(Hop::Subchannel, &Payload::Voice(header));
            }
            self.fan_out(Audience::AllBut(ParticipantId(talker)), coverage, &Payload::Voice(header));
        }
        Ok(())
    }

    /// Sends what the two functions have to say, and checks the rules.
    pub(super) fn flush(&mut self) -> Verdict {
        self.flush_participating();
        for transmit in self.server.drain(self.now)? {
            self.observe(&transmit.message);
            self.check_anonymity(&transmit.message)?;
            let datagram = transmit.message.encode().map_err(|error| format!("{error}: {transmit:?}"))?;
            let except = match transmit.to {
                Audience::One(_) => None,
                Audience::All => Some(None),
                Audience::AllBut(talker) => Some(Some(LegId(talker.0))),
            };
            let coverage = except.filter(|_| !self.is_split).map(|except| {
                self.participating.handle_announcement(self.now, &datagram, except, &mut |_| Some(SUBCHANNEL))
            });
            self.flush_participating();
            self.fan_out(transmit.to, coverage.unwrap_or_default(), &Payload::Floor(datagram));
        }
        Ok(())
    }

    fn flush_participating(&mut self) {
        while let Some(transmit) = self.participating.poll_transmit() {
            let is_rmt = transmit.datagram[0] == 0x80 | Kind::ReleaseMultiTalker.subtype();
            let payload = Payload::Floor(transmit.datagram);
            match transmit.to {
                Destination::Client(LegId(client)) => self.send(client, Hop::Client, payload),
                Destination::Controlling(LegId(client)) => self.send(client, Hop::Controlling, payload),
                Destination::GeneralPurpose(_) => self.broadcast(Hop::GeneralPurpose, &payload),
                Destination::Subchannel(_) => {
                    self.seen.extend(is_rmt.then_some("Floor Release Multi Talker on the air"));
                    self.broadcast(Hop::Subchannel, &payload);
                }
            }
        }
        while self.participating.poll_event().is_some() {}
    }

    pub(super) fn flush_radios(&mut self) {
        for id in 0..NAMES.len() {
            while let Some(payload) = self.radios[id].as_mut().and_then(|radio| radio.poll(self.now)) {
                self.send_up(id, payload);
            }
        }
    }

    pub(super) fn send_up(&mut self, client: usize, payload: Payload) {
        self.send(client, if self.is_split { Hop::RelayUp } else { Hop::Controlling }, payload);
    }

    fn fan_out(&mut self, audience: Audience, coverage: Coverage, payload: &Payload) {
        for id in (0..NAMES.len()).filter(|id| audience.includes(ParticipantId(*id))) {
            if !self.participating.covers(coverage, LegId(id)) {
                self.send(id, if self.is_split { Hop::RelayDown } else { Hop::Client }, payload.clone());
            }
        }
    }

    /// Each listener has its own reception, and so its own losses.
    fn broadcast(&mut self, hop: Hop, payload: &Payload) {
        for id in 0..NAMES.len() {
            if self.radios[id].as_ref().is_some_and(|radio| radio.tuner.is_some()) {
                self.send(id, hop, payload.clone());
            }
        }
    }

    fn send(&mut self, client: usize, hop: Hop, mut payload: Payload) {
        let Some(radio) = &self.radios[client] else { return };
        if let (Hop::Client | Hop::RelayDown, Payload::Floor(bytes)) = (hop, &mut payload) {
            *bytes = radio.settings.profile.adapt_datagram(bytes).into();
        }
        let datagram = Datagram { client, hop, payload };
        if datagram.payload != Payload::Floor(Vec::new())
            && !self.network.send(&mut self.rng, self.now, &datagram)
        {
            self.note(|| format!("{}  LOST", describe(&datagram)));
        }
    }

    fn check_anonymity(&self, message: &Message) -> Verdict {
        let listed = message.granted_users().unwrap_or_default().iter().map(String::as_str);
        let named = listed.chain(message.granted_party()).chain(message.user_id());
        let is_anonymous = |user: &&str| {
            self.radios.iter().flatten().any(|it| it.settings.anonymous && *it.settings.user == **user)
        };
        let leaked: Vec<_> =
            named.filter(is_anonymous).filter(|user| !self.vouched.contains(*user)).collect();
        require!(leaked.is_empty(), "{leaked:?} is anonymous, and named in {message:?}");
        Ok(())
    }

    fn observe(&mut self, message: &Message) {
        let call = &self.server.call;
        let waiting: BTreeSet<_> = call.queue().map(|entry| entry.who.participant).collect();
        let revokes =
            [(1, "Floor Revoke 1"), (2, "Floor Revoke 2"), (6, "Floor Revoke 6"), (7, "Floor Revoke 7")];
        let sights = [
            (call.talkers().any(|talker| talker.overriding), "override"),
            (call.talkers().len() == 3, "three talkers"),
            (!waiting.is_empty() && message.cause() == Some(4), "pre-emptor waits"),
            (waiting.len() < call.queue().len(), "two users of one leg wait"),
            (message.kind == Kind::QueuedFloorRequests, "Queued Floor Requests"),
        ];
        let revokes = revokes
            .map(|(cause, name)| (message.kind == Kind::Revoke && message.cause() == Some(cause), name));
        self.seen
            .extend(sights.into_iter().chain(revokes).filter_map(|(is_seen, name)| is_seen.then_some(name)));
    }
}

fn floor_messages(datagram: &[u8]) -> impl Iterator<Item = Message> {
    mcptt_wire::decode(datagram)
        .filter_map(|it| if let Ok(mcptt_wire::Message::Floor(message)) = it { Some(message) } else { None })
}

/// One line of a message sequence chart.
fn describe(Datagram { client, hop, payload }: &Datagram) -> String {
    let name = NAMES[*client];
    let path = match hop {
        Hop::Controlling => format!("{name} ---------> CF"),
        Hop::RelayUp => format!("{name} -> PF        "),
        Hop::RelayDown => format!("     PF <-{name}- CF"),
        Hop::Client => format!("{name} <-           "),
        Hop::GeneralPurpose | Hop::Subchannel => format!("{name} <= MBMS      "),
    };
    let what = match payload {
        Payload::Voice(header) => format!("RTP {:#x}", header.ssrc),
        Payload::Floor(bytes) => match mcptt_wire::decode(bytes).next() {
            Some(Ok(mcptt_wire::Message::Floor(message))) => {
                format!("{} {:?}", message.kind.name(), message.fields)
            }
            Some(Ok(mcptt_wire::Message::Mbms(message))) => message.kind.name().into(),
            other => format!("{other:?}"),
        },
    };
    format!("{path}  {what}")
}

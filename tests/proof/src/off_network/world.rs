//! The radios, the network between them, and the clock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use mcptt_client::off_network::{CallState, Client, Config, Environment, Event, Message, Settings, Target};
use mcptt_client::{GroupKey, Notification};
use mcptt_wire::mcrk::Primitive;
use mcptt_wire::monp;
use mcptt_wire::srtcp::Key;

use super::network::Network;
use super::rules::Rules;
use super::{System, millis, seconds};
use crate::Verdict;

const GROUP: &str = "sip:fire@example.org";
const FRAME: Duration = millis(20);

/// What is due at some time.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Datagram { from: usize, port: u16, datagram: Rc<[u8]> },
    Timeout,
    Frame,
}

pub(super) struct Radio {
    pub(super) client: Client,
    pub(super) is_on: bool,
    /// What its user has been told and has not yet acted on, and when.
    pub(super) told: Vec<(Duration, Notification)>,
    /// The SSRC of the voice that it last played, and when.
    pub(super) played: Option<(u32, Duration)>,
    timeout: Option<Duration>,
    is_speaking: bool,
}

pub(super) struct World {
    pub(super) system: System,
    pub(super) random: Rng,
    pub(super) network: Network,
    pub(super) key: Option<Key>,
    pub(super) radios: Vec<Radio>,
    pub(super) rules: Rules,
    /// The time since the start.
    pub(super) now: Duration,
    pub(super) chart: Option<Vec<String>>,
    start: Instant,
    /// With a serial number, which keeps the order of what is due at once, and the radio.
    due: BinaryHeap<Reverse<(Duration, u64, usize, Due)>>,
    serial: u64,
}

impl World {
    pub(super) fn new(system: System, seed: u64) -> Self {
        Self {
            system,
            random: Rng::with_seed(seed),
            network: Network::flawless(),
            key: None,
            radios: Vec::new(),
            rules: Rules::default(),
            now: Duration::ZERO,
            chart: None,
            start: Instant::now(),
            due: BinaryHeap::new(),
            serial: 0,
        }
    }

    /// The default settings for the next radio.
    pub(super) fn settings(&mut self, rank: u8) -> Settings {
        let config = Config::new(format!("sip:{}@example.org", self.radios.len()), self.random.u32(..));
        let target = match self.system {
            System::Clause7 => Target::Group(GROUP.into()),
            System::Ranked => Target::RankedGroup { group: GROUP.into(), rank },
        };
        Settings::new(config, target, (Ipv4Addr::new(239, 0, 0, 1), monp::PORT).into())
    }

    /// Switches on one more radio, which looks for its group's call.
    pub(super) fn add(&mut self, settings: Settings) -> Verdict {
        let radio = self.radio(self.radios.len(), settings);
        self.radios.push(radio);
        self.act(self.radios.len() - 1, "is switched on", Client::call)
    }

    pub(super) fn switch_off(&mut self, id: usize) {
        self.note(id, || "is switched off".into());
        self.radios[id].is_on = false;
    }

    /// The radio starts again, and remembers nothing.
    pub(super) fn restart(&mut self, id: usize) -> Verdict {
        let mut settings = self.radios[id].client.settings().clone();
        settings.floor.ssrc = self.random.u32(..);
        self.radios[id] = self.radio(id, settings);
        self.rules.forget(id);
        self.act(id, "restarts", Client::call)
    }

    /// A radio's user does something.
    pub(super) fn act(
        &mut self,
        id: usize,
        name: &str,
        action: impl FnOnce(&mut Client, Instant),
    ) -> Verdict {
        if !self.radios[id].is_on {
            return Ok(());
        }
        self.note(id, || name.into());
        action(&mut self.radios[id].client, self.start + self.now);
        self.collect(id)
    }

    pub(super) fn run_for(&mut self, duration: Duration) -> Verdict {
        self.run_until(duration, |_| false).map(drop)
    }

    /// Returns how long it took until the condition held, if that was within the limit.
    pub(super) fn run_until(
        &mut self,
        limit: Duration,
        condition: impl Fn(&Self) -> bool,
    ) -> Result<Option<Duration>, String> {
        let since = self.now;
        while !condition(self) {
            if self.due.peek().is_none_or(|Reverse((at, ..))| *at > since + limit) {
                self.now = since + limit;
                return Ok(None);
            }
            let Reverse((at, _, id, due)) = self.due.pop().unwrap();
            self.now = at;
            if self.radios[id].is_on {
                self.serve(id, due)?;
            }
        }
        Ok(Some(self.now.saturating_sub(since)))
    }

    /// The radios that are switched on.
    pub(super) fn live(&self) -> impl Iterator<Item = (usize, &Client)> + Clone {
        self.radios.iter().enumerate().filter(|(_, radio)| radio.is_on).map(|(id, radio)| (id, &radio.client))
    }

    pub(super) fn talks(&self, id: usize) -> bool {
        self.radios[id].is_on && self.radios[id].client.has_permission()
    }

    pub(super) fn ssrc(&self, id: usize) -> u32 {
        self.radios[id].client.settings().floor.ssrc
    }

    /// Whether all the radios are in one call.
    pub(super) fn has_one_call(&self) -> bool {
        let mut calls = self.live().map(|(_, client)| match client.call_state() {
            CallState::InCall(call) => Some((call.id, &call.originator, call.ports)),
            _ => None,
        });
        calls.next().is_none_or(|first| first.is_some() && calls.all(|call| call == first))
    }

    pub(super) fn note(&mut self, id: usize, text: impl FnOnce() -> String) {
        if let Some(chart) = &mut self.chart {
            let ssrc = self.radios.get(id).map_or(0, |radio| radio.client.settings().floor.ssrc);
            chart.push(format!("{:9.3} radio {id} ({ssrc}) {}", self.now.as_secs_f64(), text()));
        }
    }

    fn radio(&mut self, id: usize, settings: Settings) -> Radio {
        // The radios' clocks disagree by up to a minute.
        let time_of_day = SystemTime::UNIX_EPOCH + seconds(1_800_000_000 + self.random.u64(..60)) + self.now;
        let environment = Environment {
            now: self.start + self.now,
            time_of_day,
            local: address(id).ip(),
            seed: self.random.u64(..),
        };
        let key = self.key.as_ref().map(|key| GroupKey::new(key).unwrap());
        let client = Client::new(settings, key, environment).unwrap();
        Radio { client, is_on: true, told: Vec::new(), played: None, timeout: None, is_speaking: false }
    }

    fn serve(&mut self, id: usize, due: Due) -> Verdict {
        let radio = &mut self.radios[id];
        match due {
            Due::Datagram { from, port, datagram } => {
                radio.client.handle_datagram(self.start + self.now, address(from), port, &datagram);
            }
            Due::Timeout if radio.timeout == Some(self.now) => {
                radio.timeout = None;
                radio.client.handle_timeout(self.start + self.now);
            }
            Due::Timeout => return Ok(()),
            Due::Frame => radio.is_speaking = false,
        }
        self.collect(id)
    }

    fn collect(&mut self, id: usize) -> Verdict {
        if self.talks(id) && !std::mem::replace(&mut self.radios[id].is_speaking, true) {
            self.radios[id].client.speak(&[0; 8]);
            self.schedule(self.now + FRAME, id, Due::Frame);
            self.rules.on_frame(self.now, &self.radios, &self.network, id)?;
        }
        while let Some(transmit) = self.radios[id].client.poll_transmit() {
            self.send(id, transmit.destination.port(), &transmit.datagram.into());
        }
        while let Some(event) = self.radios[id].client.poll_event() {
            self.on_event(id, event)?;
        }
        // A deadline that has moved later is found when the earlier one comes.
        let radio = &mut self.radios[id];
        if let Some(deadline) =
            radio.client.poll_timeout().map(|deadline| (deadline - self.start).max(self.now))
            && radio.timeout.is_none_or(|timeout| deadline < timeout)
        {
            radio.timeout = Some(deadline);
            self.schedule(deadline, id, Due::Timeout);
        }
        Ok(())
    }

    fn on_event(&mut self, id: usize, event: Event) -> Verdict {
        self.rules.on_event(id, &event)?;
        match &event {
            Event::Sent(Message::Ranked(message))
                if matches!(message.primitive, Primitive::Beacon { .. }) => {}
            Event::Sent(Message::Call(message)) => self.note(id, || format!("sends {}", message.name())),
            Event::Received(_) | Event::Voice { .. } | Event::Notified(Notification::Neighbour(_)) => {}
            event => self.note(id, || format!("{event:?}")),
        }
        match event {
            Event::Notified(Notification::Neighbour(_)) => {}
            Event::Notified(notification) => self.radios[id].told.push((self.now, notification)),
            Event::Voice { header, .. } => self.radios[id].played = Some((header.ssrc, self.now)),
            _ => {}
        }
        Ok(())
    }

    fn send(&mut self, from: usize, port: u16, datagram: &Rc<[u8]>) {
        for to in 0..self.radios.len() {
            if self.network.connects(from, to)
                && let Some(delay) = self.network.carry(&mut self.random)
            {
                self.schedule(self.now + delay, to, Due::Datagram { from, port, datagram: datagram.clone() });
            }
        }
    }

    fn schedule(&mut self, at: Duration, id: usize, due: Due) {
        self.serial += 1;
        self.due.push(Reverse((at, self.serial, id, due)));
    }
}

fn address(id: usize) -> SocketAddr {
    (Ipv4Addr::new(192, 0, 2, u8::try_from(id).unwrap()), 40_000).into()
}

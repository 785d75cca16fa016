//! Radios in one call, run side by side.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::future::select_all;
use mcptt_client::{BearerKeys, LegKey, Radio, Sockets, State};
use mcptt_registry::model::Id;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::FloorIndicator;
use mcptt_wire::srtcp::Key;
use serde::Serialize;
use serde_json::json;

use super::{Cue, Narrator, Seat, Step, Venue};

/// How many cues a radio remembers for a later `expect`.
const MEMORY: usize = 256;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub(crate) enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

/// Who a radio's user is. The radio joins with these rights, and claims them in every request.
#[derive(Debug, Clone)]
pub(crate) struct Profile {
    pub(crate) id: Id,
    pub(crate) user: String,
    pub(crate) priority: Option<u8>,
    pub(crate) urgency: Urgency,
    pub(crate) queueing: bool,
    pub(crate) implicit_request: bool,
    pub(crate) dispatcher: bool,
    /// That of its leg, and those of its bearer for floor and for subchannel control.
    pub(crate) keys: [Option<Key>; 3],
}

impl Profile {
    pub(crate) fn new(id: Id) -> Self {
        Self {
            user: format!("sip:{id}@example.org"),
            id,
            priority: None,
            urgency: Urgency::Normal,
            queueing: true,
            implicit_request: false,
            dispatcher: false,
            keys: Default::default(),
        }
    }

    fn client(&self, ssrc: u32) -> mcptt_client::Config {
        let mut config = mcptt_client::Config::new(&self.user, ssrc);
        (config.priority, config.implicit_request) = (self.priority, self.implicit_request);
        config.indicator = match self.urgency {
            Urgency::Normal => FloorIndicator::NORMAL,
            Urgency::ImminentPeril => FloorIndicator::IMMINENT_PERIL,
            Urgency::Emergency => FloorIndicator::EMERGENCY,
        };
        config.indicator.set(FloorIndicator::QUEUEING, self.queueing);
        config
    }
}

/// An `expect` that was not met.
#[derive(Debug, thiserror::Error)]
#[error("{name} expected \"{}\" within {patience:?}, and it did not come", cue.name())]
pub(crate) struct Missed {
    name: String,
    cue: Cue,
    patience: Duration,
}

struct Station {
    name: String,
    /// `None` if it has joined by SIP.
    seat: Option<Seat>,
    radio: Radio,
    /// What it has noticed since its last action, less what an `expect` has used up.
    cues: VecDeque<Cue>,
}

pub(crate) struct Crew {
    /// The bearer that a radio may listen to, and the address of the interface that it comes in on.
    bearer: Option<(Tmgi, IpAddr)>,
    narrator: Narrator,
    stations: Vec<Station>,
}

impl Crew {
    pub(crate) fn new(bearer: Option<(Tmgi, IpAddr)>, narrator: Narrator) -> Self {
        Self { bearer, narrator, stations: Vec::new() }
    }

    /// Joins one more radio, with its ports on `ip`. Radios are numbered from 0 in this order.
    pub(crate) async fn join(
        &mut self,
        venue: &Venue,
        profile: &Profile,
        ip: IpAddr,
    ) -> anyhow::Result<Seat> {
        let sockets = Sockets::bind(ip).await.with_context(|| format!("cannot open ports on {ip}"))?;
        let (key, ssrc) = (profile.keys[0].as_ref(), fastrand::u32(..));
        let settings = json!({
            "user": profile.user,
            "floor": sockets.floor()?,
            "media": sockets.media()?,
            "ssrc": ssrc,
            "max_priority": profile.priority,
            "urgency": profile.urgency,
            "queueing": profile.queueing,
            "implicit_request": profile.implicit_request,
            "dispatcher": profile.dispatcher,
            "key": key.map(Key::expose),
        });
        let seat = Seat::take(venue, &profile.id, settings).await?;
        self.add(profile, sockets, (seat.server("floor")?, seat.server("media")?), ssrc, Some(seat.clone()))
            .await?;
        Ok(seat)
    }

    /// Adds a radio that has joined by other means, and is to send to these addresses for floor control and for voice.
    pub(crate) async fn board(
        &mut self,
        profile: &Profile,
        sockets: Sockets,
        server: (SocketAddr, SocketAddr),
        ssrc: u32,
    ) -> anyhow::Result<()> {
        self.add(profile, sockets, server, ssrc, None).await
    }

    async fn add(
        &mut self,
        profile: &Profile,
        sockets: Sockets,
        (floor, media): (SocketAddr, SocketAddr),
        ssrc: u32,
        seat: Option<Seat>,
    ) -> anyhow::Result<()> {
        let [key, floor_key, control_key] = profile.keys.each_ref().map(Option::as_ref);
        let mut radio = Radio::connect(sockets, floor, media, profile.client(ssrc)).await?;
        radio.protect(LegKey::new(key), BearerKeys::new(floor_key, control_key));
        self.stations.push(Station { name: profile.id.to_string(), seat, radio, cues: VecDeque::new() });
        Ok(())
    }

    /// Takes every radio out of the call, unless something else already has.
    pub(crate) async fn leave(&mut self) -> anyhow::Result<()> {
        for seat in self.stations.drain(..).rev().filter_map(|station| station.seat) {
            seat.give_up().await?;
        }
        Ok(())
    }

    /// Has one radio's user take a step, while all the radios run.
    pub(crate) async fn step(&mut self, radio: usize, step: Step) -> anyhow::Result<()> {
        let (now, station) = (Instant::now(), self.stations.get_mut(radio).context("no such radio")?);
        let (is_listening, participant) = (station.radio.is_listening(), station.radio.participant());
        match step {
            Step::Wait(time) => return self.during(tokio::time::sleep(time)).await,
            Step::Expect(cue, patience) => return self.expect(radio, cue, patience).await,
            Step::Listen | Step::Unlisten | Step::ToggleListening => {
                station.cues.clear();
                return self
                    .listen(radio, step == Step::Listen || step == Step::ToggleListening && !is_listening)
                    .await;
            }
            Step::Toggle if participant.wants_floor() => participant.release(now),
            Step::Press | Step::Toggle => participant.press(now),
            Step::MediaFlow { resume } => participant.set_media_flow(resume),
            Step::Cancel(users) => participant.cancel_queued(users),
            Step::Revoke(user) => participant.request_revoke(user),
            Step::Release => participant.release(now),
            Step::Position if participant.state() != State::Queued => {
                self.narrator.remark("No request of this radio is queued.")?;
            }
            Step::Position => participant.ask_position(now),
        }
        station.cues.clear();
        // The message goes out now, in case this was the last step.
        while let Some(activity) = station.radio.flush().await? {
            self.narrator.tell(&station.name, &activity)?;
        }
        Ok(())
    }

    /// The radio receives the bearer before it says so, and until the server knows that it does not.
    pub(crate) async fn listen(&mut self, radio: usize, listens: bool) -> anyhow::Result<()> {
        let (tmgi, interface) = self.bearer.context("listening needs --bearer")?;
        let seat = self.stations[radio].seat.clone().context("listening needs the API")?;
        if listens && !self.stations[radio].radio.is_listening() {
            let bearer = self.during(seat.tune(tmgi, interface)).await??;
            self.stations[radio].radio.listen(Some(bearer));
        }
        self.during(seat.report(listens.then_some(tmgi))).await??;
        if !listens {
            self.stations[radio].radio.listen(None);
        }
        Ok(())
    }

    /// Forgets every cue, so that a later `expect` is met only by what happens from now on.
    pub(crate) fn forget(&mut self) {
        self.stations.iter_mut().for_each(|station| station.cues.clear());
    }

    /// Runs the radios until `other` is done.
    pub(crate) async fn during<T>(&mut self, other: impl Future<Output = T>) -> anyhow::Result<T> {
        let mut other = pin!(other);
        loop {
            tokio::select! {
                done = &mut other => return Ok(done),
                noticed = self.next() => noticed?,
            }
        }
    }

    async fn expect(&mut self, radio: usize, cue: Cue, patience: Duration) -> anyhow::Result<()> {
        let met = async {
            while !std::iter::from_fn(|| self.stations[radio].cues.pop_front()).any(|seen| seen == cue) {
                self.next().await?;
            }
            Ok(())
        };
        let met = tokio::time::timeout(patience, met).await;
        met.map_err(|_| Missed { name: self.stations[radio].name.clone(), cue, patience })?
    }

    /// Waits for any radio to do or notice something, and tells it.
    async fn next(&mut self) -> anyhow::Result<()> {
        if self.stations.is_empty() {
            return std::future::pending().await;
        }
        let (activity, index, _) =
            select_all(self.stations.iter_mut().map(|station| Box::pin(station.radio.next()))).await;
        let (activity, station) = (activity?, &mut self.stations[index]);
        if station.cues.len() == MEMORY {
            station.cues.pop_front();
        }
        station.cues.extend(Cue::of(&activity));
        Ok(self.narrator.tell(&station.name, &activity)?)
    }
}

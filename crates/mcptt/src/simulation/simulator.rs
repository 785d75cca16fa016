//! Radios in one call, run side by side.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::pin::pin;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::future::select_all;
use mcptt_client::{BearerKeys, LegKey, Radio, Sockets, State};
use mcptt_registry::model::{Id, Urgency};
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::FloorIndicator;
use mcptt_wire::srtcp::Key;
use serde_json::json;

use super::{CallServers, Observation, Participant, Printer, Step};

/// How many observations a radio remembers for a later `expect`.
const MAX_OBSERVATIONS: usize = 256;

/// Who a radio's user is. The radio joins with these rights, and claims them in every request.
#[derive(Debug, Clone)]
pub(crate) struct User {
    pub(crate) id: Id,
    /// The MCPTT ID.
    pub(crate) uri: String,
    pub(crate) ssrc: u32,
    pub(crate) priority: Option<u8>,
    pub(crate) urgency: Urgency,
    pub(crate) queueing: bool,
    pub(crate) implicit_request: bool,
    pub(crate) dispatcher: bool,
    /// The key of the radio's leg, and its bearer's keys for floor control and for subchannel control.
    pub(crate) keys: [Option<Key>; 3],
}

impl User {
    pub(crate) fn new(id: Id) -> Self {
        Self {
            uri: format!("sip:{id}@example.org"),
            id,
            ssrc: fastrand::u32(..),
            priority: None,
            urgency: Urgency::Normal,
            queueing: true,
            implicit_request: false,
            dispatcher: false,
            keys: Default::default(),
        }
    }

    pub(crate) fn client(&self) -> mcptt_client::Config {
        let mut config = mcptt_client::Config::new(&self.uri, self.ssrc);
        config.priority = self.priority;
        config.implicit_request = self.implicit_request;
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
#[error("{name} expected \"{}\" within {timeout:?}, and it did not come", wanted.name())]
pub(crate) struct Unmet {
    name: String,
    wanted: Observation,
    timeout: Duration,
}

struct Device {
    name: String,
    /// `None` if the radio has joined by SIP.
    participant: Option<Participant>,
    radio: Radio,
    /// What the radio has noticed since its last action, less what an `expect` has used up.
    seen: VecDeque<Observation>,
}

pub(crate) struct Simulator {
    /// The local address of the radios' ports.
    pub(crate) ip: IpAddr,
    /// The bearer that a radio may listen to, and the address of the interface that it comes in on.
    bearer: Option<(Tmgi, IpAddr)>,
    pub(crate) printer: Printer,
    devices: Vec<Device>,
}

impl Simulator {
    pub(crate) fn new(ip: IpAddr, bearer: Option<(Tmgi, IpAddr)>, printer: Printer) -> Self {
        Self { ip, bearer, printer, devices: Vec::new() }
    }

    pub(crate) async fn open_ports(&self) -> anyhow::Result<Sockets> {
        Sockets::bind(self.ip).await.with_context(|| format!("cannot open ports on {}", self.ip))
    }

    /// Joins one more radio through the API. Radios are numbered from 0 in this order.
    pub(crate) async fn join(&mut self, servers: &CallServers, user: &User) -> anyhow::Result<Participant> {
        let sockets = self.open_ports().await?;
        let settings = json!({
            "user": user.uri,
            "floor": sockets.floor()?,
            "media": sockets.media()?,
            "ssrc": user.ssrc,
            "max_priority": user.priority,
            "urgency": user.urgency,
            "queueing": user.queueing,
            "implicit_request": user.implicit_request,
            "dispatcher": user.dispatcher,
            "key": user.keys[0].as_ref().map(Key::expose),
        });
        let joined = Participant::join(servers, &user.id, settings).await?;
        let radio = Radio::connect(sockets, joined.server("floor")?, joined.server("media")?, user.client());
        self.add(user, radio.await?, Some(joined.clone()));
        Ok(joined)
    }

    /// Adds a radio that has joined its call.
    pub(crate) fn add(&mut self, user: &User, mut radio: Radio, participant: Option<Participant>) {
        let [key, floor_key, control_key] = user.keys.each_ref().map(Option::as_ref);
        radio.protect(LegKey::new(key), BearerKeys::new(floor_key, control_key));
        self.devices.push(Device { name: user.id.to_string(), participant, radio, seen: VecDeque::new() });
    }

    /// Takes every radio out of the call, unless it has been removed already.
    pub(crate) async fn leave(&mut self) -> anyhow::Result<()> {
        for participant in self.devices.drain(..).rev().filter_map(|device| device.participant) {
            participant.leave().await?;
        }
        Ok(())
    }

    /// Has one radio's user take a step, while all the radios run.
    pub(crate) async fn step(&mut self, radio: usize, step: Step) -> anyhow::Result<()> {
        let now = Instant::now();
        let device = self.devices.get_mut(radio).context("no such radio")?;
        let is_listening = device.radio.is_listening();
        let machine = device.radio.participant();
        match step {
            Step::Wait(time) => return self.during(tokio::time::sleep(time)).await,
            Step::Expect(wanted, timeout) => return self.expect(radio, wanted, timeout).await,
            Step::Listen | Step::Unlisten | Step::ToggleListening => {
                device.seen.clear();
                let listens = step == Step::Listen || step == Step::ToggleListening && !is_listening;
                return self.listen(radio, listens).await;
            }
            Step::Toggle if machine.wants_floor() => machine.release(now),
            Step::Press | Step::Toggle => machine.press(now),
            Step::MediaFlow { resume } => machine.set_media_flow(resume),
            Step::Cancel(users) => machine.cancel_queued(users),
            Step::Revoke(user) => machine.request_revoke(user),
            Step::Release => machine.release(now),
            Step::Position if machine.state() != State::Queued => {
                self.printer.remark("No request of this radio is queued.")?;
            }
            Step::Position => machine.ask_position(now),
        }
        device.seen.clear();
        // The message goes out now, in case this was the last step.
        while let Some(activity) = device.radio.flush().await? {
            self.printer.print(&device.name, &activity)?;
        }
        Ok(())
    }

    /// Starts or stops listening to the bearer. So that nothing is lost, the radio receives the bearer before it reports
    /// that it listens, and until the server knows that it has stopped.
    pub(crate) async fn listen(&mut self, radio: usize, listens: bool) -> anyhow::Result<()> {
        let (tmgi, interface) = self.bearer.context("listening needs --bearer")?;
        let participant = self.devices[radio].participant.clone().context("listening needs the API")?;
        if listens && !self.devices[radio].radio.is_listening() {
            let bearer = self.during(participant.tune(tmgi, interface)).await??;
            self.devices[radio].radio.listen(Some(bearer));
        }
        self.during(participant.report(listens.then_some(tmgi))).await??;
        if !listens {
            self.devices[radio].radio.listen(None);
        }
        Ok(())
    }

    /// Forgets every observation, so that a later `expect` is met only by what happens after this call.
    pub(crate) fn forget(&mut self) {
        self.devices.iter_mut().for_each(|device| device.seen.clear());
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

    async fn expect(&mut self, radio: usize, wanted: Observation, timeout: Duration) -> anyhow::Result<()> {
        let met = async {
            while !std::iter::from_fn(|| self.devices[radio].seen.pop_front()).any(|it| it == wanted) {
                self.next().await?;
            }
            Ok(())
        };
        let met = tokio::time::timeout(timeout, met).await;
        met.map_err(|_| Unmet { name: self.devices[radio].name.clone(), wanted, timeout })?
    }

    /// Waits for any radio to do or notice something, and prints it.
    async fn next(&mut self) -> anyhow::Result<()> {
        if self.devices.is_empty() {
            return std::future::pending().await;
        }
        let (activity, index, _) =
            select_all(self.devices.iter_mut().map(|device| Box::pin(device.radio.next()))).await;
        let activity = activity?;
        let device = &mut self.devices[index];
        if device.seen.len() == MAX_OBSERVATIONS {
            device.seen.pop_front();
        }
        device.seen.extend(Observation::of(&activity));
        Ok(self.printer.print(&device.name, &activity)?)
    }
}

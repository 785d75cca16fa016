//! Radios in one call, run side by side.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use futures_util::future::select_all;
use mcptt_client::{BearerKeys, LegKey, Sockets};
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::srtcp::Key;
use serde_json::json;

use super::radio::{Radio, Report};
use super::{CallServers, Observation, OffNetwork, Participant, Printer, Step, User};

/// How many observations a radio remembers for a later `expect`.
const MAX_OBSERVATIONS: usize = 256;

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
    /// `None` unless the radio has joined through the API.
    participant: Option<Participant>,
    radio: Radio,
    /// What the radio has noticed since its last action, less what an `expect` has used up.
    seen: VecDeque<Observation>,
}

impl Device {
    fn record(&mut self, report: Report, printer: Printer) -> std::io::Result<()> {
        if let Some(observation) = report.observation {
            if self.seen.len() == MAX_OBSERVATIONS {
                self.seen.pop_front();
            }
            self.seen.push_back(observation);
        }
        report.line.map_or(Ok(()), |line| printer.print(&self.name, line))
    }

    async fn flush(&mut self, printer: Printer) -> std::io::Result<()> {
        while let Some(report) = self.radio.flush().await? {
            self.record(report, printer)?;
        }
        Ok(())
    }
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
        let radio = mcptt_client::Radio::connect(
            sockets,
            joined.server("floor")?,
            joined.server("media")?,
            user.client(),
        );
        self.add(user, radio.await?, Some(joined.clone()));
        Ok(joined)
    }

    /// Adds a radio that has joined its call.
    pub(crate) fn add(
        &mut self,
        user: &User,
        mut radio: mcptt_client::Radio,
        participant: Option<Participant>,
    ) {
        let [key, floor_key, control_key] = user.keys.each_ref().map(Option::as_ref);
        radio.protect(LegKey::new(key), BearerKeys::new(floor_key, control_key));
        self.push(user, Radio::OnNetwork(radio.into()), participant);
    }

    /// Adds a radio that has no server.
    pub(crate) fn add_off_network(&mut self, user: &User, radio: OffNetwork) {
        self.push(user, Radio::OffNetwork(radio.into()), None);
    }

    /// Removes a radio without a word to the others. The radios after it move up by one number.
    pub(crate) fn remove(&mut self, radio: usize) {
        self.devices.remove(radio);
    }

    /// Takes every radio out of the call, unless it has been removed already.
    pub(crate) async fn leave(&mut self) -> anyhow::Result<()> {
        for device in self.devices.drain(..).rev() {
            if let Some(participant) = device.participant {
                participant.leave().await?;
            } else if let Radio::OffNetwork(radio) = device.radio {
                // A closed terminal is no reason to keep the floor.
                radio.leave(|line| drop(self.printer.print(&device.name, line))).await;
            }
        }
        Ok(())
    }

    /// Has one radio's user take a step, while all the radios run.
    pub(crate) async fn step(&mut self, radio: usize, step: Step) -> anyhow::Result<()> {
        let device = self.devices.get_mut(radio).context("no such radio")?;
        if let Radio::OffNetwork(_) = device.radio {
            step.check_off_network()?;
        }
        match step {
            Step::Wait(time) => return self.during(tokio::time::sleep(time)).await,
            Step::Expect(wanted, timeout) => return self.expect(radio, wanted, timeout).await,
            // What has happened before an action must not meet an `expect` after it.
            _ => device.flush(self.printer).await?,
        }
        device.seen.clear();
        match step {
            Step::Listen | Step::Unlisten => return self.listen(radio, step == Step::Listen).await,
            Step::ToggleListening => {
                let listens = !device.radio.on_network()?.is_listening();
                return self.listen(radio, listens).await;
            }
            Step::Position if !device.radio.is_queued() => {
                self.printer.remark("No request of this radio is queued.")?;
            }
            action => device.radio.act(action),
        }
        // The message goes out now, in case this was the last step.
        Ok(device.flush(self.printer).await?)
    }

    /// Starts or stops listening to the bearer. So that nothing is lost, the radio receives the bearer before it reports
    /// that it listens, and until the server knows that it has stopped.
    pub(crate) async fn listen(&mut self, radio: usize, listens: bool) -> anyhow::Result<()> {
        let (tmgi, interface) = self.bearer.context("listening needs --bearer")?;
        let participant = self.devices[radio].participant.clone().context("listening needs the API")?;
        if listens && !self.devices[radio].radio.on_network()?.is_listening() {
            let bearer = self.during(participant.tune(tmgi, interface)).await??;
            self.devices[radio].radio.on_network()?.listen(Some(bearer));
        }
        self.during(participant.report(listens.then_some(tmgi))).await??;
        if !listens {
            self.devices[radio].radio.on_network()?.listen(None);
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
        let (report, index, _) =
            select_all(self.devices.iter_mut().map(|device| Box::pin(device.radio.next()))).await;
        Ok(self.devices[index].record(report?, self.printer)?)
    }

    fn push(&mut self, user: &User, radio: Radio, participant: Option<Participant>) {
        self.devices.push(Device { name: user.id.to_string(), participant, radio, seen: VecDeque::new() });
    }
}

//! What one node may ask another, and how that is answered.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, FuturesUnordered, Stream, StreamExt};
use mcptt_media::{FloorState, Status};
use mcptt_trunk::{CallKey, Seat, Unavailable, participant};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use super::{Answer, PROMPT};
use crate::cluster::follow::Departures;
use crate::cluster::store::unavailable;
use crate::cluster::{Cluster, lock};
use crate::model::{BearerSettings, Id, NewCall, ParticipantSettings, Tmgi};
use crate::provisioning::ProvisionedBearer;
use crate::{Error, ErrorKind};

/// The inquiries that may wait for call control.
const INQUIRIES: usize = 1024;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Question {
    /// Its answer shows only that the node has followed.
    Nothing,
    /// The floor if it controls the call, and what its own participants are doing, or these among them.
    Inspect {
        call: Id,
        only: Option<Vec<Id>>,
    },
    Floor(CallKey),
    Revoke {
        call: CallKey,
        seat: Option<Seat>,
        cause: u16,
    },
    Dequeue {
        call: CallKey,
        seat: Seat,
        cause: u16,
    },
    Trace(Id),
    Departed(Id, CallKey, Departures),
    Conversations(Tmgi),
    /// Whether it could send on this bearer.
    CheckBearer(Tmgi, Box<BearerSettings>),
    /// Requests whose participants it is to serve.
    Create(Box<NewCall>),
    Put {
        call: Id,
        id: Id,
        settings: Box<ParticipantSettings>,
    },
    /// For its call control.
    Inquiry(Value),
}

/// The answer to [`Question::Inspect`]. It leaves out the listeners about which nothing has been learnt.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Findings {
    pub(crate) floor: Option<FloorState>,
    pub(crate) statuses: BTreeMap<Arc<str>, Status>,
}

/// What call control on another node wants to know, or has to say.
#[derive(Debug)]
#[non_exhaustive]
pub struct Inquiry {
    /// As it was given there.
    pub message: Value,
    /// For the answer.
    pub reply: oneshot::Sender<Value>,
}

impl Question {
    pub(super) fn is_change(&self) -> bool {
        matches!(self, Self::Create(_) | Self::Put { .. })
    }

    pub(super) fn patience(&self) -> Duration {
        match self {
            Self::Create(_) => 20 * PROMPT,
            Self::Put { .. } => 4 * PROMPT,
            _ => PROMPT,
        }
    }
}

impl Cluster {
    pub(super) fn answer(&self, question: Question) -> BoxFuture<'_, Answer> {
        Box::pin(async move {
            Ok(match question {
                Question::Nothing => Value::Null,
                Question::Inspect { call, only } => json!(self.inspect_here(&call, only).await?),
                Question::Floor(call) => json!(self.trunk.floor(call, false).await?),
                Question::Revoke { call, seat, cause } => {
                    let revoked = self.trunk.command(call, move |core, now| {
                        core.revoke(now, seat.map(participant), RevokeCause(cause))
                    });
                    json!(revoked.await.map_err(|error| match error {
                        mcptt_media::Error::Floor(_) if seat.is_none() => Error::nobody_talks(),
                        error => error.into(),
                    })?)
                }
                Question::Dequeue { call, seat, cause } => {
                    json!(
                        self.trunk
                            .command(call, move |core, now| core.dequeue(
                                now,
                                participant(seat),
                                DenyCause(cause)
                            ))
                            .await?
                    )
                }
                Question::Trace(call) => {
                    let handle = self.state().call(call.as_str())?.handle.clone();
                    json!(handle.ok_or_else(Error::no_call)?.trace(0).await?)
                }
                Question::Departed(call, key, departures) => {
                    self.drop_departed(&call, key, departures).await;
                    Value::Null
                }
                Question::Conversations(tmgi) => json!(self.node().plane.conversations(tmgi.0)),
                Question::CheckBearer(tmgi, settings) => {
                    self.own.role.check_mbms(ErrorKind::Invalid, "node")?;
                    let bearer =
                        ProvisionedBearer { tmgi, settings: *settings, keys: crate::model::Keys::default() };
                    json!(self.registry.open_bearer(&bearer).map(drop)?)
                }
                Question::Create(new) => json!(self.create_here(*new, None).await?),
                Question::Put { call, id, settings } => {
                    json!(self.put_here(&call, id, *settings).await?)
                }
                Question::Inquiry(message) => {
                    let (inquiries, (reply, answer)) =
                        (lock(&self.peers.inquiries).clone(), oneshot::channel());
                    inquiries.map(|inquiries| inquiries.try_send(Inquiry { message, reply }));
                    answer.await.map_err(|_| unavailable("it has no call control"))?
                }
            })
        })
    }

    async fn inspect_here(&self, call: &Id, only: Option<Vec<Id>>) -> Result<Findings, Error> {
        let (key, is_controlled_here, handle, (ids, legs)) = {
            let state = self.state();
            let record = state.call(call.as_str())?;
            let legs: (Vec<_>, Vec<_>) = match only {
                Some(ids) => ids.iter().filter_map(|id| Some((id.shared(), *record.legs.get(id)?))).unzip(),
                None => record.legs.iter().map(|(id, leg)| (id.shared(), *leg)).unzip(),
            };
            (record.doc.key, record.is_controlled_here, record.handle.clone(), legs)
        };
        let mut findings = Findings::default();
        // A change is in effect only once the nodes that it concerns have attached.
        let deadline = Instant::now() + PROMPT / 2;
        while is_controlled_here && findings.floor.is_none() && Instant::now() < deadline {
            match self.trunk.floor(key, true).await {
                Err(mcptt_media::Error::Uncontrolled(Unavailable::Gathering)) => {
                    sleep(Duration::from_millis(1)).await;
                }
                Err(_) => break,
                Ok(floor) => findings.floor = Some(floor),
            }
        }
        if let Some(handle) = handle.filter(|_| !legs.is_empty()) {
            let statuses = ids.into_iter().zip(handle.statuses(legs).await.unwrap_or_default());
            findings.statuses.extend(statuses.filter(|(_, status)| *status != Status::default()));
        }
        Ok(findings)
    }

    pub(crate) fn inquiries(&self) -> mpsc::Receiver<Inquiry> {
        let (sender, inquiries) = mpsc::channel(INQUIRIES);
        *lock(&self.peers.inquiries) = Some(sender);
        inquiries
    }

    /// A node without a lease is asked too, since it may lack only etcd. One whose link is down costs no time.
    pub(crate) fn inquire(&self, message: &Value) -> impl Stream<Item = Value> + use<> {
        let ask = |node: &Id| {
            let (this, node, question) = (self.clone(), node.clone(), Question::Inquiry(message.clone()));
            async move { this.ask_other(&node, question).await }
        };
        let answers: FuturesUnordered<_> =
            self.state().nodes.keys().filter(|node| **node != self.name).map(ask).collect();
        answers.flat_map(stream::iter)
    }
}

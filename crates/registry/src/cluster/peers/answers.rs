//! Answering other nodes.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::BoxFuture;
use mcptt_media::{NodeMessage, Status};
use mcptt_trunk::{Unavailable, participant};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};
use serde_json::{Value, json};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{Instant, sleep};

use crate::backend::refused_revoke;
use crate::cluster::handle::Cluster;
use crate::cluster::messages::{ANSWER_TIMEOUT, Answer, Inquiry, Inspection, Message, Question};
use crate::common::{ProvisionedBearer, lock, spawn};
use crate::model::{Id, Keys};
use crate::{Error, ErrorKind};

/// How many questions are answered at once. A further question goes unanswered.
const MAX_QUESTIONS: usize = 4096;

/// How many batches of events may wait for their revision. A further batch is lost, which readers see as a gap.
const MAX_EVENT_BATCHES: usize = 4096;

/// How many inquiries may wait for call control.
const MAX_INQUIRIES: usize = 1024;

impl Cluster {
    pub(in crate::cluster) async fn serve_messages(self, mut messages: mpsc::Receiver<NodeMessage>) {
        let permits = Arc::new(Semaphore::new(MAX_QUESTIONS));
        let (batches, waiting) = mpsc::channel(MAX_EVENT_BATCHES);
        self.spawn(Box::pin(self.clone().publish_batches(waiting)));
        // Answers to this node's previous process may still come, so the numbers of questions start at random.
        self.peers.next.store(fastrand::u64(..1 << 52), Ordering::Relaxed);
        while let Some(NodeMessage { from, octets, .. }) = messages.recv().await {
            match serde_json::from_slice(&octets) {
                Ok(Message::Question { number, revision, question }) => {
                    let Ok(permit) = Arc::clone(&permits).try_acquire_owned() else { continue };
                    let this = self.clone();
                    spawn(async move {
                        if this.etcd.is_up() {
                            this.etcd.reach(revision, question.timeout() / 2).await;
                        }
                        let answer = this.answer(question).await;
                        this.send(from, &Message::Answer { number, answer }).await;
                        drop(permit);
                    });
                }
                Ok(Message::Answer { number, answer }) => {
                    lock(&self.peers.open).remove(&(from, number)).map(|reply| reply.send(answer));
                }
                Ok(Message::Events(batch)) => drop(batches.try_send((from, Instant::now(), batch))),
                Err(_) => {
                    tracing::debug!(node = u8::from(from), "a message of another release is passed over");
                }
            }
        }
    }

    pub(super) fn answer(&self, question: Question) -> BoxFuture<'_, Answer> {
        Box::pin(async move {
            match question {
                Question::Nothing => {}
                Question::Inspect { call, only } => return Ok(json!(self.inspect_here(&call, only).await?)),
                Question::Floor(call) => return Ok(json!(self.trunk.floor(call, false).await?)),
                Question::Revoke { call, member_key, cause } => {
                    let talker = member_key.map(participant);
                    let cause = RevokeCause(cause);
                    let revoked = self.trunk.command(call, move |core, now| core.revoke(now, talker, cause));
                    revoked.await.map_err(|error| refused_revoke(error, talker.is_some()))?;
                }
                Question::Dequeue { call, member_key, cause } => {
                    let id = participant(member_key);
                    let cause = DenyCause(cause);
                    self.trunk.command(call, move |core, now| core.dequeue(now, id, cause)).await?;
                }
                Question::Trace(call) => {
                    let handle = self.state().call(call.as_str())?.handle.clone();
                    return Ok(json!(handle.ok_or_else(Error::no_call)?.trace(0).await?));
                }
                Question::Departed(call, key, departures) => self.drop_departed(&call, key, departures).await,
                Question::Conversations(tmgi) => return Ok(json!(self.common.plane.conversations(tmgi.0))),
                Question::CheckBearer(tmgi, settings) => {
                    self.own.role.check_mbms(ErrorKind::Invalid, "node")?;
                    let bearer = ProvisionedBearer { tmgi, settings: *settings, keys: Keys::default() };
                    self.common.open_bearer(&bearer)?;
                }
                Question::Create(new) => return Ok(json!(self.create_here(*new, None).await?)),
                Question::Put { call, id, settings } => {
                    return Ok(json!(self.put_here(&call, id, *settings).await?));
                }
                Question::Inquiry(message) => {
                    let (reply, answer) = oneshot::channel();
                    let inquiry = Inquiry { message, reply };
                    drop(lock(&self.peers.inquiries).as_ref().map(move |queue| queue.try_send(inquiry)));
                    return answer.await.map_err(|_| Error::unavailable("it has no call control"));
                }
            }
            Ok(Value::Null)
        })
    }

    async fn inspect_here(&self, call: &Id, only: Option<Vec<Id>>) -> Result<Inspection, Error> {
        let (key, is_controlled_here, handle, (ids, legs)) = {
            let state = self.state();
            let record = state.call(call.as_str())?;
            let legs: (Vec<_>, Vec<_>) = match only {
                Some(ids) => ids.iter().filter_map(|id| Some((id.shared(), record.leg(id)?))).unzip(),
                None => record.legs.iter().map(|(id, (leg, _))| (id.shared(), *leg)).unzip(),
            };
            (record.doc.key, record.is_controlled_here, record.handle.clone(), legs)
        };
        let mut inspection = Inspection::default();
        // A new call has no floor until its serving nodes have attached to the controller, so this waits for them.
        let deadline = Instant::now() + ANSWER_TIMEOUT / 2;
        while is_controlled_here && inspection.floor.is_none() && Instant::now() < deadline {
            match self.trunk.floor(key, true).await {
                Err(mcptt_media::Error::Uncontrolled(Unavailable::Gathering)) => {
                    sleep(Duration::from_millis(1)).await;
                }
                Err(_) => break,
                Ok(floor) => inspection.floor = Some(floor),
            }
        }
        if let Some(handle) = handle.filter(|_| !legs.is_empty()) {
            let statuses = ids.into_iter().zip(handle.statuses(legs).await.unwrap_or_default());
            inspection.statuses.extend(statuses.filter(|(_, status)| *status != Status::default()));
        }
        Ok(inspection)
    }

    pub(crate) fn inquiries(&self) -> mpsc::Receiver<Inquiry> {
        let (sender, inquiries) = mpsc::channel(MAX_INQUIRIES);
        *lock(&self.peers.inquiries) = Some(sender);
        inquiries
    }
}

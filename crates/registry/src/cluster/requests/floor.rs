//! The floor of a call, which its controller has, and its trace, of which each node has its own legs'.

use std::collections::HashSet;
use std::time::{Duration, UNIX_EPOCH};

use futures_util::future::join_all;
use mcptt_media::{Peer, Traced};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep};

use crate::cluster::Cluster;
use crate::cluster::peers::Question;
use crate::cluster::state::Record;
use crate::model::{Denial, Floor, Revocation, Trace};
use crate::{Error, ErrorKind};

/// How long a request waits for a call to get its next controller.
const SUCCESSION: Duration = Duration::from_secs(4);

impl Cluster {
    pub(crate) async fn floor(&self, call: &str) -> Result<Floor, Error> {
        self.ask_controller(call, |record| Ok(Question::Floor(record.doc.key))).await.map(Floor::new)
    }

    pub(crate) async fn revoke(&self, call: &str, order: &Revocation) -> Result<(), Error> {
        let question = |record: &Record| {
            let seat = order.participant.as_ref().map(|id| record.participant(id.as_str())).transpose()?;
            Ok(Question::Revoke {
                call: record.doc.key,
                seat: seat.map(|(_, doc)| doc.seat),
                cause: order.cause().0,
            })
        };
        self.ask_controller(call, question).await
    }

    pub(crate) async fn dequeue(&self, call: &str, id: &str, denial: Denial) -> Result<(), Error> {
        let question = |record: &Record| {
            Ok(Question::Dequeue {
                call: record.doc.key,
                seat: record.participant(id)?.1.seat,
                cause: denial.cause().0,
            })
        };
        self.ask_controller(call, question).await
    }

    async fn ask_controller<T: DeserializeOwned>(
        &self,
        call: &str,
        question: impl Fn(&Record) -> Result<Question, Error>,
    ) -> Result<T, Error> {
        let deadline = Instant::now() + SUCCESSION;
        loop {
            let (question, node) = {
                let state = self.state();
                let record = state.call(call)?;
                (question(record)?, record.owner.as_ref().ok_or(mcptt_media::Error::Remote)?.node.clone())
            };
            match self.ask(&node, question).await {
                Err(error) if error.kind() == ErrorKind::Unavailable && Instant::now() < deadline => {}
                outcome => return outcome,
            }
            sleep(Duration::from_millis(10)).await;
        }
    }

    /// The nodes count on their own, so an entry's number is its time in microseconds.
    pub(crate) async fn trace(&self, call: &str, after: u64) -> Result<Trace, Error> {
        let (id, nodes) = {
            let state = self.state();
            let (id, record) = state.calls.get_key_value(call).ok_or_else(Error::no_call)?;
            (id.clone(), record.served.keys().cloned().collect::<Vec<_>>())
        };
        let asked: Vec<_> =
            nodes.iter().map(|node| self.ask::<Vec<Traced>>(node, Question::Trace(id.clone()))).collect();
        let mut entries: Vec<_> = join_all(asked).await.into_iter().flatten().flatten().collect();
        entries.sort_by_key(|entry| entry.time);
        let (mut fan_outs, mut number) = (HashSet::new(), 0);
        // Each node has sent its own copy of a fan-out, with its own SSRC.
        entries.retain(|entry| {
            let is_numbered = |packet: mcptt_wire::Packet<'_>| {
                packet.floor_kind() != Some(mcptt_wire::mcpt::Kind::ReleaseMultiTalker)
            };
            let is_fan_out = matches!(entry.peer, Peer::Participants { .. })
                && mcptt_wire::packets(&entry.datagram).flatten().all(is_numbered);
            !is_fan_out || fan_outs.insert(entry.datagram.get(8..).map(<[u8]>::to_vec))
        });
        for entry in &mut entries {
            let micros = entry.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
            number = u64::try_from(micros).unwrap_or(0).max(number + 1);
            entry.number = number;
        }
        entries.retain(|entry| entry.number > after);
        Ok(Trace(entries))
    }
}

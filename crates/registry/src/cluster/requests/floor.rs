//! The floor of a call, which its controlling node has, and its trace, of which each serving node has a part.

use std::collections::HashSet;
use std::time::{Duration, UNIX_EPOCH};

use async_trait::async_trait;
use futures_util::future::join_all;
use mcptt_media::{FloorState, Peer, Traced};
use mcptt_wire::mcpt::{DenyCause, Kind, RevokeCause};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep};

use super::calls::call_id;
use crate::backend::Floors;
use crate::cluster::handle::Cluster;
use crate::cluster::messages::Question;
use crate::cluster::state::Record;
use crate::model::Id;
use crate::{Error, ErrorKind};

/// How long a request waits for a call to get its next controlling node.
const FAILOVER_WAIT: Duration = Duration::from_secs(4);

#[async_trait]
impl Floors for Cluster {
    async fn floor(&self, call: &str, waits: bool) -> Result<FloorState, Error> {
        let wait = if waits { FAILOVER_WAIT } else { Duration::ZERO };
        self.ask_controller(call, wait, &|record| Ok(Question::Floor(record.doc.key))).await
    }

    async fn revoke(&self, call: &str, talker: Option<&Id>, cause: RevokeCause) -> Result<(), Error> {
        let question = |record: &Record| {
            let member_key =
                talker.map(|id| record.participant(id.as_str())).transpose()?.map(|(_, doc)| doc.member_key);
            Ok(Question::Revoke { call: record.doc.key, member_key, cause: cause.0 })
        };
        self.ask_controller(call, FAILOVER_WAIT, &question).await
    }

    async fn dequeue(&self, call: &str, id: &str, cause: DenyCause) -> Result<(), Error> {
        let question = |record: &Record| {
            let member_key = record.participant(id)?.1.member_key;
            Ok(Question::Dequeue { call: record.doc.key, member_key, cause: cause.0 })
        };
        self.ask_controller(call, FAILOVER_WAIT, &question).await
    }

    /// Each node counts its own entries, so in a cluster an entry's number is its time in microseconds.
    async fn trace(&self, call: &str, after: u64) -> Result<Vec<Traced>, Error> {
        let id = call_id(call)?;
        let nodes: Vec<_> = self.state().call(call)?.served.keys().cloned().collect();
        let asked: Vec<_> =
            nodes.iter().map(|node| self.ask::<Vec<Traced>>(node, Question::Trace(id.clone()))).collect();
        let mut entries: Vec<_> = join_all(asked).await.into_iter().flatten().flatten().collect();
        entries.sort_by_key(|entry| entry.time);
        let mut fan_outs = HashSet::new();
        // Each node has sent its own copy of a fan-out, with its own SSRC. One copy is kept.
        entries.retain(|entry| {
            let is_numbered = |it: mcptt_wire::Packet<'_>| it.floor_kind() != Some(Kind::ReleaseMultiTalker);
            let is_fan_out = matches!(entry.peer, Peer::Participants { .. })
                && mcptt_wire::packets(&entry.datagram).flatten().all(is_numbered);
            !is_fan_out || fan_outs.insert(entry.datagram.get(8..).map(<[u8]>::to_vec))
        });
        let mut number = 0;
        for entry in &mut entries {
            let micros = entry.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
            number = u64::try_from(micros).unwrap_or(0).max(number + 1);
            entry.number = number;
        }
        entries.retain(|entry| entry.number > after);
        Ok(entries)
    }
}

impl Cluster {
    async fn ask_controller<T: DeserializeOwned>(
        &self,
        call: &str,
        wait: Duration,
        question: &(dyn Fn(&Record) -> Result<Question, Error> + Sync),
    ) -> Result<T, Error> {
        let deadline = Instant::now() + wait;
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
}

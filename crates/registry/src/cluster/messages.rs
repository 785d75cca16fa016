//! What nodes say to each other beside floor control, as JSON over the trunk. Nodes of the previous release read the
//! same names during a rolling upgrade.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mcptt_media::{EventKind, FloorState, Status};
use mcptt_trunk::{CallKey, MemberKey, NodeId};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use crate::Error;
use crate::model::{BearerSettings, Id, NewCall, ParticipantSettings, Tmgi};

/// The longest that a live node takes to answer a question which needs no commit.
pub(super) const ANSWER_TIMEOUT: Duration = Duration::from_millis(1500);

pub(super) type Answer = Result<Value, Error>;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Message {
    /// The node answers once it has followed the store as far as `revision`.
    Question {
        number: u64,
        revision: i64,
        question: Question,
    },
    Answer {
        number: u64,
        answer: Answer,
    },
    Events(EventBatch),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Question {
    /// The answer shows only that the node has followed the store.
    Nothing,
    /// Asks for an [`Inspection`] of all the node's participants in a call, or `only` of these.
    Inspect {
        call: Id,
        only: Option<Vec<Id>>,
    },
    Floor(CallKey),
    Revoke {
        call: CallKey,
        #[serde(rename = "seat")]
        member_key: Option<MemberKey>,
        cause: u16,
    },
    Dequeue {
        call: CallKey,
        #[serde(rename = "seat")]
        member_key: MemberKey,
        cause: u16,
    },
    Trace(Id),
    Departed(Id, CallKey, Departures),
    Conversations(Tmgi),
    /// Asks whether the node could send on this bearer.
    CheckBearer(Tmgi, Box<BearerSettings>),
    /// A request, passed on to the node that is to serve its participants.
    Create(Box<NewCall>),
    Put {
        call: Id,
        id: Id,
        settings: Box<ParticipantSettings>,
    },
    /// A message for the node's call control.
    Inquiry(Value),
}

impl Question {
    pub(super) fn timeout(&self) -> Duration {
        match self {
            Self::Create(_) => 20 * ANSWER_TIMEOUT,
            Self::Put { .. } => 4 * ANSWER_TIMEOUT,
            _ => ANSWER_TIMEOUT,
        }
    }
}

/// What a node knows of a call at this moment.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Inspection {
    /// The floor, if the node controls the call.
    pub(super) floor: Option<FloorState>,
    /// The node's own participants, without those that have the default status.
    pub(super) statuses: BTreeMap<Arc<str>, Status>,
}

/// Which participants are no longer in a call.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Departures {
    These(Vec<(Id, MemberKey)>),
    /// Every participant with a lower key than the second field, but those in the set.
    AllBut(BTreeSet<MemberKey>, MemberKey),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct EventBatch {
    /// The sending node's SSRC, which is new at each start.
    pub(super) ssrc: u32,
    /// Counts the sending node's batches, so that a loss shows.
    pub(super) number: u64,
    /// The events are published once the receiver has followed the store this far.
    pub(super) revision: i64,
    /// Each event's kind, call and data.
    pub(super) events: Vec<(EventKind, Arc<str>, Arc<str>)>,
}

/// A message from call control on another node.
#[derive(Debug)]
#[non_exhaustive]
pub struct Inquiry {
    /// The message, as that node gave it.
    pub message: Value,
    /// Takes the answer.
    pub reply: oneshot::Sender<Value>,
}

/// This node's side of the exchange.
#[derive(Debug, Default)]
pub(super) struct Peers {
    /// The number of the next question.
    pub(super) next: AtomicU64,
    /// The questions that await an answer. Each is removed when its asker stops waiting.
    pub(super) open: Mutex<HashMap<(NodeId, u64), oneshot::Sender<Answer>>>,
    /// The latest revision that this node has begun to follow.
    pub(super) revision: AtomicI64,
    /// The queue to call control, if this node has SIP.
    pub(super) inquiries: Mutex<Option<mpsc::Sender<Inquiry>>>,
}

//! What the workers tell the control plane, without ever waiting for it.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use mcptt_wire::mcmc::{Subchannel, Tmgi};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::Channel;

/// One item from a worker. The reports of one call keep their order.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Report {
    /// Something happened.
    Event(Event),
    /// Events are missing here, because the reader fell behind. [`EventKind::CallReleased`] is never lost.
    Lost,
    /// The call with this ID has learnt something. It reports this once until [asked](crate::CallHandle::take_learnt).
    Learnt(Arc<str>),
    /// In a cluster, a call that is controlled here has counted to this Message Sequence Number.
    Numbered(Arc<str>, u16),
    /// In a cluster, the controller of the call with this ID has met a bug, and has stopped.
    Failed(Arc<str>),
}

/// Something that happened in a call.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub kind: EventKind,
    /// When it happened.
    pub time: SystemTime,
    /// The ID of the call.
    pub call: Arc<str>,
    /// Tells this call from an earlier or later call with the same ID; see
    /// [`CallHandle::serial`](crate::CallHandle::serial).
    pub serial: u64,
    /// The participant that the event concerns.
    pub party: Option<Party>,
    /// The effective priority of a granted or queued request.
    pub priority: Option<u8>,
    /// The place of a queued request; 1 is the head.
    pub position: Option<usize>,
    /// The Reject Cause of a denial or a revoke, with its phrase.
    pub cause: Option<(u16, &'static str)>,
    /// The bearer and the subchannel of a conversation.
    pub subchannel: Option<(Tmgi, Subchannel)>,
    /// Why a conversation has ended, or a call if that was a failure, in `snake_case`.
    pub reason: Option<&'static str>,
    /// The address that a leg has been found at.
    pub latched: Option<(Channel, SocketAddr)>,
}

/// A participant.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Party {
    /// The participant's ID in the call.
    pub id: Arc<str>,
    /// The participant's MCPTT ID.
    pub user: Arc<str>,
}

/// The types of [`Event`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum EventKind {
    /// The first event of a call.
    CallCreated,
    /// T4 has expired.
    CallInactive,
    /// The last event of a call.
    CallReleased,
    /// A participant has joined.
    ParticipantJoined,
    /// A participant has left a call that goes on.
    ParticipantLeft,
    /// The address of a participant behind NAT has been learnt.
    ParticipantLatched,
    /// A participant has stopped its unicast voice.
    ParticipantPaused,
    /// A participant has resumed its unicast voice.
    ParticipantResumed,
    /// A participant has got the floor.
    FloorGranted,
    /// A request has entered the queue.
    FloorQueued,
    /// A request was refused, or removed from the queue.
    FloorDenied,
    /// A participant was told to stop sending.
    FloorRevoked,
    /// A grant has ended while another goes on.
    FloorEnded,
    /// The last grant has ended and nobody is waiting.
    FloorIdle,
    /// A conversation has taken a subchannel.
    MbmsMapped,
    /// A conversation has given its subchannel back.
    MbmsUnmapped,
}

impl EventKind {
    /// The name on the event stream.
    pub fn name(self) -> &'static str {
        match self {
            Self::CallCreated => "call.created",
            Self::CallInactive => "call.inactive",
            Self::CallReleased => "call.released",
            Self::ParticipantJoined => "participant.joined",
            Self::ParticipantLeft => "participant.left",
            Self::ParticipantLatched => "participant.latched",
            Self::ParticipantPaused => "participant.paused",
            Self::ParticipantResumed => "participant.resumed",
            Self::FloorGranted => "floor.granted",
            Self::FloorQueued => "floor.queued",
            Self::FloorDenied => "floor.denied",
            Self::FloorRevoked => "floor.revoked",
            Self::FloorEnded => "floor.ended",
            Self::FloorIdle => "floor.idle",
            Self::MbmsMapped => "mbms.mapped",
            Self::MbmsUnmapped => "mbms.unmapped",
        }
    }
}

impl Event {
    pub(crate) fn new(kind: EventKind, call: Arc<str>, serial: u64) -> Self {
        Self {
            kind,
            time: SystemTime::now(),
            call,
            serial,
            party: None,
            priority: None,
            position: None,
            cause: None,
            subchannel: None,
            reason: None,
            latched: None,
        }
    }
}

/// A worker's end of the channel of reports.
#[derive(Debug)]
pub(crate) struct Reporter {
    channel: mpsc::Sender<Report>,
    /// Reports that wait for room in the channel: per call one release and one `Learnt`, and a `Lost` per gap.
    held: VecDeque<Report>,
}

impl Reporter {
    pub(crate) fn new(channel: mpsc::Sender<Report>) -> Self {
        Self { channel, held: VecDeque::new() }
    }

    pub(crate) fn report(&mut self, event: Event) {
        self.retry();
        if self.held.is_empty()
            && let Ok(permit) = self.channel.try_reserve()
        {
            permit.send(Report::Event(event));
        } else if event.kind == EventKind::CallReleased {
            self.held.push_back(Report::Event(event));
        } else if !matches!(self.held.back(), Some(Report::Lost)) {
            self.held.push_back(Report::Lost);
        }
    }

    /// Sends a report that must not be lost, and of which a call makes few.
    pub(crate) fn report_reliably(&mut self, report: Report) {
        self.held.push_back(report);
        self.retry();
    }

    /// Sends what is held, as far as there is room.
    pub(crate) fn retry(&mut self) {
        while let Some(report) = self.held.pop_front() {
            if let Err(mpsc::error::TrySendError::Full(report)) = self.channel.try_send(report) {
                return self.held.push_front(report);
            }
        }
    }

    pub(crate) fn is_behind(&self) -> bool {
        !self.held.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_channel_marks_the_gap_and_keeps_every_release() {
        use EventKind::{CallCreated, CallReleased, FloorGranted, FloorIdle};
        let (channel, mut reports) = mpsc::channel(1);
        let mut reporter = Reporter::new(channel);
        for kind in [CallCreated, FloorGranted, FloorIdle, CallReleased] {
            reporter.report(Event::new(kind, "call".into(), 1));
        }
        let received = std::iter::from_fn(|| {
            reporter.retry();
            reports.try_recv().ok()
        });
        let kinds =
            received.map(|report| if let Report::Event(event) = report { Some(event.kind) } else { None });
        assert_eq!(kinds.collect::<Vec<_>>(), [Some(CallCreated), None, Some(CallReleased)]);
        assert!(!reporter.is_behind());
    }
}

//! Turns the decisions of a controlling function into metrics and events.

use mcptt_controlling::{Event as Decision, ParticipantId, Who};

use crate::metrics::Metrics;
use crate::{Event, EventKind, Party};

/// `None` for the end of a grant whose leg has left, since `participant.left` has reported that.
pub(crate) fn describe(
    decision: Decision,
    event: impl Fn(EventKind) -> Event,
    party: impl Fn(ParticipantId) -> Option<Party>,
    metrics: &Metrics,
) -> Option<Event> {
    let about = |kind, Who { participant, user, .. }| {
        Some(Event { party: Some(Party { user, ..party(participant)? }), ..event(kind) })
    };
    Some(match decision {
        Decision::Granted { who, priority, waited } => {
            if let Some(waited) = waited {
                metrics.queue_wait_seconds.observe(waited.as_secs_f64());
            }
            Event { priority: Some(priority), ..about(EventKind::FloorGranted, who)? }
        }
        Decision::Queued { who, priority, position } => Event {
            priority: Some(priority),
            position: Some(position),
            ..about(EventKind::FloorQueued, who)?
        },
        Decision::Denied { who, cause } => {
            metrics.denies.add(cause, 1);
            Event {
                cause: Some((cause.0, cause.phrase().unwrap_or_default())),
                ..about(EventKind::FloorDenied, who)?
            }
        }
        Decision::Revoked { who, cause } => {
            metrics.revokes.add(cause, 1);
            Event {
                cause: Some((cause.0, cause.phrase().unwrap_or_default())),
                ..about(EventKind::FloorRevoked, who)?
            }
        }
        Decision::Ended { who } => about(EventKind::FloorEnded, who)?,
        Decision::Idle => event(EventKind::FloorIdle),
        Decision::MediaFlow { participant, resumes } => {
            let kind = if resumes { EventKind::ParticipantResumed } else { EventKind::ParticipantPaused };
            Event { party: party(participant), ..event(kind) }
        }
        Decision::Inactive => event(EventKind::CallInactive),
        _ => return None,
    })
}

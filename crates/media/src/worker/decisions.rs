//! Turns the decisions of a controlling function into metrics and events.

use mcptt_controlling::{Event as Decision, ParticipantId};

use super::Worker;
use crate::{Event, EventKind};

impl Worker {
    pub(super) fn report(&mut self, index: usize, decision: Decision) {
        if let Decision::MediaFlow { participant: ParticipantId(leg), resumes } = decision
            && let Some(leg) = self.calls[index].legs.get_mut(leg)
        {
            leg.is_paused = !resumes;
        }
        if let Some(event) = self.describe(index, decision) {
            self.reporter.report(event);
        }
    }

    /// `None` for the end of a grant whose leg has left, which `participant.left` has told.
    fn describe(&self, index: usize, decision: Decision) -> Option<Event> {
        let (call, metrics) = (&self.calls[index], &self.shared.metrics);
        let about = |kind, who| Some(Event { party: Some(call.party_of(who)?), ..call.event(kind, None) });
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
            Decision::Idle => call.event(EventKind::FloorIdle, None),
            Decision::MediaFlow { participant, resumes: true } => {
                call.event(EventKind::ParticipantResumed, Some(participant.0))
            }
            Decision::MediaFlow { participant, .. } => {
                call.event(EventKind::ParticipantPaused, Some(participant.0))
            }
            Decision::Inactive => call.event(EventKind::CallInactive, None),
            _ => return None,
        })
    }
}

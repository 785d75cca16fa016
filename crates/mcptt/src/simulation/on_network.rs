//! A radio that has a server: what the steps do to it, and what it reports.

use std::time::Instant;

use mcptt_client::{Activity, FloorParticipant, Notification, Via};
use mcptt_wire::{mcmc, mcpt};
use serde_json::json;

use super::line::{Direction, Line, with_details};
use super::radio::Report;
use super::{Observation, Step};

pub(super) fn act(participant: &mut FloorParticipant, step: Step) {
    let now = Instant::now();
    match step {
        Step::Toggle if participant.wants_floor() => participant.release(now),
        Step::Press | Step::Toggle => participant.press(now),
        Step::Release => participant.release(now),
        Step::Position => participant.ask_position(now),
        Step::MediaFlow { resume } => participant.set_media_flow(resume),
        Step::Cancel(users) => participant.cancel_queued(users),
        Step::Revoke(user) => participant.request_revoke(user),
        Step::Wait(_) | Step::Expect(..) | Step::Listen | Step::Unlisten | Step::ToggleListening => {}
    }
}

pub(super) fn report(activity: &Activity) -> Report {
    Report { line: line(activity), observation: observation(activity) }
}

fn line(activity: &Activity) -> Option<Line> {
    let incoming = |via: &Via| if *via == Via::Mbms { Direction::Mbms } else { Direction::In };
    Some(match activity {
        Activity::Sent(message) => Line::floor(Direction::Out, message),
        Activity::Received(message, via) => Line::floor(incoming(via), message),
        Activity::Retuned(message) => Line {
            direction: Direction::Mbms,
            text: with_details(
                message.kind.name(),
                message.subchannel().map(|it| it.media_address().to_string()),
            ),
            object: mcptt_wire::Message::Mbms(message.clone()).to_json(),
        },
        Activity::Speaking(ssrc) => Line::voice(Direction::Out, *ssrc),
        Activity::Hearing(ssrc, via) => Line::voice(incoming(via), *ssrc),
        Activity::Notified(Notification::TimedOut) => {
            Line::told("no answer from the server", json!({"message": "timeout"}))
        }
        Activity::Refused(error, via) => Line {
            direction: incoming(via),
            text: format!("refused: {error}"),
            object: json!({"message": "refused", "reason": error.to_string()}),
        },
        _ => return None,
    })
}

fn observation(activity: &Activity) -> Option<Observation> {
    match activity {
        Activity::Notified(notification) => Observation::of(notification),
        // The message counts, since a Floor Taken that comes both by unicast and by MBMS notifies only once.
        Activity::Received(message, _) if message.kind == mcpt::Kind::Taken => Some(Observation::Taken),
        Activity::Hearing(..) => Some(Observation::Voice),
        Activity::Retuned(message) if message.kind == mcmc::Kind::UnmapGroupToBearer => {
            Some(Observation::Unmapped)
        }
        Activity::Retuned(_) => Some(Observation::Mapped),
        _ => None,
    }
}

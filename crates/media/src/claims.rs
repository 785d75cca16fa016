//! What a client's Floor Request means beyond what it can say.

use mcptt_controlling::Urgency;
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};

use crate::Leg;

/// The serving node completes each request, so a controlling function on any node reads it as any other.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claims {
    /// For a request without a Floor Indicator.
    indicator: Option<FloorIndicator>,
    full_priority_at: Option<u8>,
}

impl Claims {
    pub(crate) fn of(leg: &Leg) -> Self {
        let indicator = match leg.participant.urgency {
            Urgency::Normal => None,
            Urgency::ImminentPeril => Some(FloorIndicator::IMMINENT_PERIL),
            Urgency::Emergency => Some(FloorIndicator::EMERGENCY),
        };
        Self { indicator: indicator.filter(|_| leg.implicit_urgency), full_priority_at: leg.full_priority_at }
    }

    /// Returns whether the message has changed. The participant's rights still cap what it then claims.
    pub(crate) fn complete(self, message: &mut Message) -> bool {
        if message.kind != Kind::Request {
            return false;
        }
        let indicator = self.indicator.filter(|_| message.indicator().is_none());
        message.fields.extend(indicator.map(Field::FloorIndicator));
        let is_full =
            message.priority().zip(self.full_priority_at).is_some_and(|(asked, least)| asked >= least);
        for field in message.fields.iter_mut().filter(|_| is_full) {
            if let Field::FloorPriority(priority) = field {
                *priority = u8::MAX;
            }
        }
        is_full || indicator.is_some()
    }
}

//! Reading a call, and turning it into the documents of the API.

use std::collections::BTreeMap;

use mcptt_media::{CallHandle, FloorState, LegKey, Policy, Status};
use serde::{Deserialize, Serialize};

use super::now_micros;
use crate::Error;
use crate::model::{Call, CallSettings, Id, Location, Page, Paging, Participant, Summary, Urgency};
use crate::store::format::StoredParticipant;

/// A call as a backend has it in memory. The defaults are those of a single node.
pub(crate) trait CallState {
    fn id(&self) -> &Id;

    fn settings(&self) -> &CallSettings;

    /// In the order of their IDs.
    fn participants(&self) -> Box<dyn ExactSizeIterator<Item = (&Id, &StoredParticipant)> + '_>;

    fn page(&self, paging: &Paging) -> Page<Id>;

    fn participant(&self, id: &str) -> Option<(&Id, &StoredParticipant)>;

    fn location(&self, id: &Id) -> Option<Location>;

    /// The participant's leg, if this node serves it.
    fn leg(&self, id: &Id) -> Option<(&CallHandle, LegKey)>;

    /// The controlling node, with its epoch.
    fn controller(&self) -> Option<(Id, u64)> {
        None
    }

    /// The urgency in effect on this node, and the API's setting of it unless call control has changed that since.
    fn urgency(&self) -> (Urgency, Option<UrgencyOverride>) {
        (self.settings().urgency(), None)
    }

    /// Call control has ended the call, and the store does not have that yet.
    fn has_ended(&self) -> bool {
        false
    }
}

/// The urgency that the API has given a call in a cluster. Call control on any node may change a call's urgency too, so
/// a changed urgency alone does not show who has changed it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UrgencyOverride {
    /// The urgency that was given.
    pub urgency: Urgency,
    /// When it was given, in microseconds since 1970.
    pub at: u64,
    /// The call was created with this urgency.
    pub is_initial: bool,
}

impl UrgencyOverride {
    /// An override with these fields.
    pub fn new(urgency: Urgency, at: u64, is_initial: bool) -> Self {
        Self { urgency, at, is_initial }
    }

    /// An override that is later than `before`, whatever the nodes' clocks say.
    pub(crate) fn now(urgency: Urgency, before: Option<Self>, is_initial: bool) -> Self {
        let earliest = before.map_or(0, |before| before.at.saturating_add(1));
        Self::new(urgency, now_micros().max(earliest), is_initial)
    }
}

/// Which participants a view has.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Selection<'a> {
    All,
    Nobody,
    One(&'a str),
    Page(&'a Paging),
}

/// A call at one moment, with some of its participants.
pub(crate) struct View {
    id: Id,
    settings: CallSettings,
    controller: Option<(Id, u64)>,
    /// How many participants the call has, selected or not.
    count: usize,
    /// Boxed, since a tree that is filled in order leaves its nodes half empty.
    participants: BTreeMap<Id, Box<Participant>>,
    next: Option<Id>,
}

impl View {
    /// Each participant is shown as a listener until [`set_status`](Self::set_status) says more.
    pub(crate) fn of(call: &dyn CallState, selection: Selection<'_>) -> Result<Self, Error> {
        let (selected, next): (Vec<_>, _) = match selection {
            Selection::All => (call.participants().collect(), None),
            Selection::Nobody => (Vec::new(), None),
            Selection::One(id) => (vec![call.participant(id).ok_or_else(Error::no_participant)?], None),
            Selection::Page(paging) => {
                let Page { items, next } = call.page(paging);
                (items.iter().filter_map(|id| call.participant(id.as_str())).collect(), next)
            }
        };
        let mut participants = BTreeMap::new();
        for (id, stored) in selected {
            let location = call.location(id).ok_or_else(Error::no_participant)?;
            let settings =
                stored.settings.within(call.settings()).unwrap_or_else(|_| stored.settings.clone());
            let view = Participant::new(id.clone(), settings, location, stored.listening, &stored.keys);
            participants.insert(id.clone(), Box::new(view));
        }
        Ok(Self {
            id: call.id().clone(),
            settings: call.settings().clone(),
            controller: call.controller(),
            count: call.participants().len(),
            participants,
            next,
        })
    }

    pub(crate) fn selected(&self) -> impl Iterator<Item = &Id> {
        self.participants.keys()
    }

    pub(crate) fn set_status(&mut self, id: &str, status: Status) {
        if let Some(participant) = self.participants.get_mut(id) {
            participant.set_status(status);
        }
    }

    pub(crate) fn into_call(self, defaults: Policy) -> Call {
        Call::new(self.id, &self.settings, defaults, self.controller, self.participants)
    }

    pub(crate) fn into_summary(self, defaults: Policy, floor: Option<FloorState>) -> Summary {
        let count = self.count;
        Summary::new(self.into_call(defaults), count, floor)
    }

    pub(crate) fn into_page(self) -> Page<Participant> {
        Page { items: self.participants.into_values().map(|view| *view).collect(), next: self.next }
    }

    pub(crate) fn into_participant(self) -> Result<Participant, Error> {
        self.into_page().items.pop().ok_or_else(Error::no_participant)
    }
}

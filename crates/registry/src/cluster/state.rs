//! This node's copy of the cluster's nodes and calls.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use mcptt_media::{Berth, CallHandle, LegKey, Plan, Ports};
use mcptt_trunk::{CallKey, NodeId, NodeSet, Owner, Seat};

use super::store::layout::{CallDoc, LiveDoc, NodeDoc, OwnerDoc, ParticipantDoc};
use crate::model::{Id, Urgency};
use crate::store::format::{StoredPlacement, StoredPorts};
use crate::{Error, Role};

#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) nodes: BTreeMap<Id, NodeDoc>,
    pub(super) live: BTreeMap<Id, LiveDoc>,
    pub(super) loads: BTreeMap<Id, Load>,
    pub(super) calls: BTreeMap<Id, Record>,
    /// Each group's calls.
    pub(super) of_groups: BTreeSet<(Id, Id)>,
    /// This node's, while it has one.
    pub(super) lease: Option<i64>,
    pub(super) is_stopping: bool,
    /// The ports that this node has opened for a change which it is committing, and the revision of its plan.
    pub(super) prepared: HashMap<CallKey, (Prepared, i64)>,
    /// The revision of the latest change of a group.
    pub(super) regrouped: i64,
    /// The calls that have something [unsaved](Record::unsaved).
    pub(super) chores: BTreeSet<Id>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    /// The calls that it controls, and those that this node is about to give it.
    pub(super) calls: usize,
    pub(super) promised: usize,
    pub(super) participants: usize,
}

#[derive(Debug)]
pub(super) enum Prepared {
    /// For this node's first participants in a call.
    First(Plan),
    Further(Vec<Berth>),
}

#[derive(Debug)]
pub(super) struct Record {
    pub(super) doc: CallDoc,
    /// `None` in a remote call.
    pub(super) owner: Option<OwnerDoc>,
    pub(super) participants: BTreeMap<Id, Arc<ParticipantDoc>>,
    /// How many of them each node serves.
    pub(super) served: BTreeMap<Id, usize>,
    /// The worker's call, while this node serves any, and its legs.
    pub(super) handle: Option<CallHandle>,
    pub(super) legs: BTreeMap<Id, LegKey>,
    /// The shared ports that it has on this node, or that a client has been told it will have.
    pub(super) ports: Option<Ports>,
    pub(super) is_controlled_here: bool,
    pub(super) unsaved: Unsaved,
}

/// What has happened on this node, and the store is still to have.
#[derive(Debug, Default)]
pub(super) struct Unsaved {
    /// Those that have changed or left.
    pub(super) participants: BTreeMap<Id, Seat>,
    /// How its legs are served, where that has come to differ: each with its worker's shared ports.
    pub(super) placements: BTreeMap<Id, (StoredPlacement, StoredPorts)>,
    /// It has got its group's URI.
    pub(super) has_settings: bool,
    pub(super) urgency: Option<Urgency>,
    pub(super) next_sequence_number: Option<u16>,
    /// T4 has expired, and the policy says to end the call. That is tried once.
    pub(super) is_inactive: bool,
    pub(super) has_ended: bool,
}

impl State {
    pub(super) fn call(&self, id: &str) -> Result<&Record, Error> {
        self.calls.get(id).ok_or_else(Error::no_call)
    }

    pub(super) fn load(&mut self, node: &Id) -> &mut Load {
        self.loads.entry(node.clone()).or_default()
    }

    pub(super) fn calls_of(&self, group: &Id) -> impl Iterator<Item = &Id> {
        let all = self.of_groups.range((group.clone(), Id::trusted(String::new()))..);
        all.take_while(move |(of, _)| of == group).map(|(_, call)| call)
    }

    pub(super) fn number(&self, node: &Id) -> Option<NodeId> {
        self.nodes.get(node).map(|doc| doc.number)
    }

    pub(super) fn serving(&self, call: &Record) -> NodeSet {
        call.served.keys().filter_map(|node| self.number(node)).collect()
    }

    pub(super) fn on_trunk(&self, owner: &OwnerDoc) -> Option<Owner> {
        Some(Owner { node: self.number(&owner.node)?, epoch: owner.epoch })
    }

    /// Whether the lease that it has the call under still runs.
    pub(super) fn holds(&self, owner: &OwnerDoc) -> bool {
        self.live.get(&owner.node).is_some_and(|live| live.lease == owner.lease)
    }

    /// The nodes that take new work of this function, each with its lease and its load.
    pub(super) fn able(&self, function: Role) -> impl Iterator<Item = (&Id, i64, Load)> {
        let has_it = move |node: &Id| self.nodes.get(node).is_some_and(|doc| doc.role.has(function));
        let able = self.live.iter().filter(move |(node, live)| !live.is_stopping && has_it(node));
        able.map(|(node, live)| (node, live.lease, self.loads.get(node).copied().unwrap_or_default()))
    }

    /// Notes that a call has something to store.
    pub(super) fn unsaved(&mut self, id: &str) -> Option<&mut Unsaved> {
        self.chores.insert(self.calls.get_key_value(id)?.0.clone());
        self.calls.get_mut(id).map(|call| &mut call.unsaved)
    }
}

impl Record {
    pub(super) fn new(doc: CallDoc) -> Self {
        let (owner, participants, served, handle, legs, ports, is_controlled_here, unsaved) =
            Default::default();
        Self { doc, owner, participants, served, handle, legs, ports, is_controlled_here, unsaved }
    }

    pub(super) fn participant(&self, id: &str) -> Result<(&Id, &Arc<ParticipantDoc>), Error> {
        self.participants.get_key_value(id).ok_or_else(Error::no_participant)
    }

    /// A participant as it is, which the store may not have yet.
    pub(super) fn actual(&self, id: &Id) -> Option<Arc<ParticipantDoc>> {
        let mut doc = Arc::clone(self.participants.get(id)?);
        if let Some(actual) = self.unsaved.placements.get(id) {
            let doc = Arc::make_mut(&mut doc);
            (doc.stored.placement, doc.shared_ports) = *actual;
        }
        Some(doc)
    }

    /// Its controller, and the nodes that serve its participants.
    pub(super) fn nodes(&self) -> BTreeSet<Id> {
        self.served.keys().chain(self.owner.as_ref().map(|owner| &owner.node)).cloned().collect()
    }
}

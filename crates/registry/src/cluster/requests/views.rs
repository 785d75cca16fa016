//! Reading calls and participants: the settings from this node's copy, and what is happening from the nodes that know.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;

use futures_util::future::join_all;
use mcptt_media::{Addresses, Ports, Status};

use crate::Error;
use crate::cluster::Cluster;
use crate::cluster::peers::{Findings, Question};
use crate::cluster::state::{Record, State};
use crate::cluster::store::layout::ParticipantDoc;
use crate::model::{Call, CallSettings, Id, PAGE_WEIGHT, Page, Paging, Participant, Summary};

/// A call at one moment, with some of its participants.
struct Excerpt {
    id: Id,
    settings: CallSettings,
    /// With its epoch.
    owner: Option<(Id, u64)>,
    participants: Vec<(Id, Arc<ParticipantDoc>)>,
    is_whole: bool,
}

impl Excerpt {
    fn of<'a>(id: &Id, record: &Record, chosen: impl Iterator<Item = &'a Id>) -> Self {
        let participants: Vec<_> = chosen.filter_map(|id| Some((id.clone(), record.actual(id)?))).collect();
        Self {
            id: id.clone(),
            settings: record.doc.settings.clone(),
            owner: record.owner.as_ref().map(|owner| (owner.node.clone(), owner.epoch)),
            is_whole: participants.len() == record.participants.len(),
            participants,
        }
    }
}

impl State {
    fn entry(&self, id: &str) -> Result<(&Id, &Record), Error> {
        self.calls.get_key_value(id).ok_or_else(Error::no_call)
    }

    /// Where a peer with these addresses reaches these ports of a node.
    pub(super) fn addresses(&self, node: &Id, Ports { floor, media }: Ports, peer: Addresses) -> Addresses {
        let own = self.nodes.get(node).map_or(&[][..], |doc| &doc.media);
        let at = |peer: SocketAddr, port| {
            let alike =
                own.iter().find(|ip| ip.is_ipv4() == peer.ip().to_canonical().is_ipv4()).or(own.first());
            SocketAddr::new(alike.copied().unwrap_or([0_u8; 4].into()), port)
        };
        Addresses { floor: at(peer.floor, floor), media: at(peer.media, media) }
    }

    /// Where a participant's client is to send.
    pub(super) fn server_of(&self, doc: &ParticipantDoc) -> Addresses {
        let ports = doc.stored.placement.own_ports.unwrap_or(doc.shared_ports);
        self.addresses(&doc.node, ports.into(), doc.stored.settings.peers().0)
    }
}

impl Cluster {
    pub(crate) async fn view_call(&self, id: &str) -> Result<Call, Error> {
        let excerpt =
            self.state().entry(id).map(|(id, record)| Excerpt::of(id, record, record.participants.keys()))?;
        let participants = self.views(&excerpt).await.into_iter().map(Box::new);
        let participants = excerpt.participants.iter().map(|(id, _)| id.clone()).zip(participants).collect();
        Ok(Call::new(excerpt.id, &excerpt.settings, self.node().defaults, participants)
            .controlled_by(excerpt.owner))
    }

    pub(crate) async fn view_calls(&self, paging: &Paging) -> Page<Call> {
        let weight = |record: &Record| record.participants.len().min(PAGE_WEIGHT);
        let Page { items, next } = paging.select_by_weight(&self.state().calls, weight, |id, _| id.clone());
        Page {
            items: join_all(items.iter().map(|id| self.view_call(id.as_str())))
                .await
                .into_iter()
                .flatten()
                .collect(),
            next,
        }
    }

    pub(crate) async fn overview(&self, paging: &Paging) -> Page<Summary> {
        let excerpt =
            |id: &Id, it: &Record| (Excerpt::of(id, it, [].iter()), it.doc.key, it.participants.len());
        let Page { items, next } = paging.select(&self.state().calls, excerpt);
        let summary = async |(Excerpt { id, settings, owner, .. }, key, participants)| {
            let floor = match &owner {
                Some((node, _)) => self.ask(node, Question::Floor(key)).await.ok(),
                None => None,
            };
            Summary::new(id, &settings, self.node().defaults, participants, floor).controlled_by(owner)
        };
        Page { items: join_all(items.into_iter().map(summary).collect::<Vec<_>>()).await, next }
    }

    pub(crate) async fn view_participant(&self, call: &str, id: &str) -> Result<Participant, Error> {
        let excerpt = {
            let state = self.state();
            let (call, record) = state.entry(call)?;
            Excerpt::of(call, record, [record.participant(id)?.0].into_iter())
        };
        self.views(&excerpt).await.pop().ok_or_else(Error::no_participant)
    }

    pub(crate) async fn view_participants(
        &self,
        call: &str,
        paging: &Paging,
    ) -> Result<Page<Participant>, Error> {
        let (excerpt, next) = {
            let state = self.state();
            let (call, record) = state.entry(call)?;
            let Page { items, next } = paging.select(&record.participants, |id, _| id);
            (Excerpt::of(call, record, items.into_iter()), next)
        };
        Ok(Page { items: self.views(&excerpt).await, next })
    }

    /// A node that does not answer leaves its participants as listeners about whom nothing has been learnt.
    async fn views(
        &self,
        Excerpt { id, settings, owner, participants, is_whole }: &Excerpt,
    ) -> Vec<Participant> {
        let serving = participants.iter().map(|(_, doc)| &doc.node);
        let nodes: BTreeSet<_> = serving.chain(owner.as_ref().map(|(node, _)| node)).collect();
        let inspect = |node: &Id| {
            let own = participants.iter().filter(|(_, doc)| doc.node == *node).map(|(id, _)| id.clone());
            Question::Inspect { call: id.clone(), only: (!is_whole).then(|| own.collect()) }
        };
        let asked: Vec<_> = nodes.into_iter().map(|node| self.ask::<Findings>(node, inspect(node))).collect();
        let mut statuses: BTreeMap<Arc<str>, Status> = BTreeMap::new();
        let findings: Vec<_> = join_all(asked).await.into_iter().flatten().collect();
        statuses.extend(findings.iter().flat_map(|it| it.statuses.clone()));
        for (id, standing) in
            findings.iter().flat_map(|it| &it.floor).flat_map(mcptt_media::FloorState::standings)
        {
            statuses.entry(Arc::clone(id)).or_default().standing = Some(standing);
        }
        let state = self.state();
        let view = |(id, doc): &(Id, Arc<ParticipantDoc>)| {
            let (stored, (client, upstream)) = (&doc.stored, doc.stored.settings.peers());
            let towards = |ports: crate::store::format::StoredPorts| {
                state.addresses(&doc.node, ports.into(), upstream.unwrap_or(client))
            };
            let addresses = (state.server_of(doc), stored.placement.upstream_ports.map(towards));
            let status = statuses.get(id.as_str()).copied().unwrap_or_default();
            stored
                .view(id, settings, addresses, status)
                .served_by(doc.node.clone(), state.live.contains_key(&doc.node))
        };
        participants.iter().map(view).collect()
    }
}

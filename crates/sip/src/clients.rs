//! The clients that are bound to a user: where each is, and what it has published (TS 24.379 7, 9). All of that is stored.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use mcptt_registry::Registry;
use mcptt_registry::model::{AmrWb, Tmgi};
use prometheus::IntGauge;
use serde::{Deserialize, Serialize};

use crate::message::Reply;
use crate::random;
use crate::stack::{Flow, Path};

/// The kind under which the registry stores each [`Client`].
pub(crate) const STORE_KIND: &str = "clients";

const MAX_CLIENTS: usize = 500_000;

/// A further client replaces a client that has not registered, or else the client that would expire first.
const MAX_PER_IDENTITY: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Access {
    Direct,
    /// The client's Via names another address than its packets come from.
    BehindNat,
    /// A SIP core counts as one client for each identity, and forks requests by itself.
    BehindCore,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Client {
    pub(crate) party: Party,
    /// The MCPTT client ID, and `+sip.instance`.
    pub(crate) id: Option<String>,
    pub(crate) instance: Option<String>,
    pub(crate) path: Path,
    /// The Call-ID of the client's REGISTER, which is new after a reboot. `None` if the client has not registered.
    pub(crate) registration: Option<String>,
    /// The expiry, in seconds since 1970.
    pub(crate) expires: u64,
    pub(crate) answers_manually: Option<bool>,
    /// The IDs of the groups that the client is affiliated to.
    pub(crate) groups: BTreeSet<String>,
    /// The entity tag of each event that the client has published (RFC 3903).
    pub(crate) etags: BTreeMap<String, String>,
    /// The bearers that concern the client, and a digest of their latest announcement.
    pub(crate) bearers: BTreeMap<String, Bearer>,
    pub(crate) announcement: Option<String>,
    /// The client's User-Agent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) agent: Option<String>,
    /// The form of AMR-WB in the client's latest call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) amr_wb: Option<AmrWb>,
}

/// What a bearer is to a client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Bearer {
    /// The bearer does not exist at present.
    Missing,
    Announced,
    /// The client has reported that it hears the bearer's general purpose subchannel.
    Heard,
}

/// Who is at the other end of a dialog.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Party {
    /// The key of the [`Client`].
    pub(crate) client: String,
    pub(crate) impu: String,
    /// The MCPTT ID.
    pub(crate) user: String,
    pub(crate) access: Access,
}

impl Client {
    pub(crate) fn new(impu: String, user: String, access: Access, path: Path) -> Self {
        Self {
            party: Party { client: random(), impu, user, access },
            id: None,
            instance: None,
            path,
            registration: None,
            expires: 0,
            answers_manually: None,
            groups: BTreeSet::new(),
            etags: BTreeMap::new(),
            bearers: BTreeMap::new(),
            announcement: None,
            agent: None,
            amr_wb: None,
        }
    }

    /// The client after `user` has logged on at it, which inherits only the registration.
    pub(crate) fn for_user(&self, user: String) -> Self {
        let Self { instance, registration, expires, agent, party, path, .. } = self.clone();
        Self { instance, registration, expires, agent, ..Self::new(party.impu, user, party.access, path) }
    }

    /// Forgets what a client that has rebooted no longer knows.
    pub(crate) fn reset_after_reboot(&mut self) {
        self.etags.clear();
        self.announcement = None;
        self.agent = None;
        self.bearers.values_mut().for_each(|bearer| *bearer = Bearer::Announced.min(*bearer));
    }

    pub(crate) fn covered_by(&self) -> Vec<Tmgi> {
        let heard = self.bearers.iter().filter(|(_, it)| **it == Bearer::Heard);
        heard.filter_map(|(tmgi, _)| tmgi.parse().ok()).collect()
    }

    fn entries(&self) -> impl Iterator<Item = (By, String, String)> {
        let Party { client, impu, user, .. } = &self.party;
        let groups = self.groups.iter().map(|it| (By::Group, it));
        let bearers = self.bearers.keys().map(|it| (By::Bearer, it));
        let names = [(By::Identity, impu), (By::User, user)].into_iter().chain(groups).chain(bearers);
        names.map(|(by, it)| (by, it.clone(), client.clone()))
    }
}

/// What clients can be looked up by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum By {
    Identity,
    User,
    Group,
    Bearer,
}

pub(crate) struct Clients {
    all: HashMap<String, Arc<Client>>,
    index: BTreeSet<(By, String, String)>,
    expiries: BTreeSet<(u64, String)>,
    registry: Registry,
    count: IntGauge,
}

impl Clients {
    pub(crate) fn new(registry: Registry, count: IntGauge, stored: Vec<Client>) -> Self {
        let mut clients =
            Self { all: HashMap::new(), index: BTreeSet::new(), expiries: BTreeSet::new(), registry, count };
        for client in stored {
            clients.link(client);
        }
        clients
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Arc<Client>> {
        self.all.get(key)
    }

    pub(crate) fn find(&self, by: By, name: &str) -> impl Iterator<Item = &Arc<Client>> {
        let from = self.index.range((by, name.into(), String::new())..);
        let entries = from.take_while(move |(kind, it, _)| *kind == by && it == name);
        entries.filter_map(|(.., key)| self.all.get(key))
    }

    pub(crate) fn has(&self, by: By, name: &str) -> bool {
        self.find(by, name).next().is_some()
    }

    pub(crate) fn keys(&self, by: By, name: &str) -> Vec<String> {
        self.find(by, name).map(|client| client.party.client.clone()).collect()
    }

    pub(crate) fn is_registered_at(&self, impu: &str, flow: Flow) -> bool {
        let mut direct = self.find(By::Identity, impu).filter(|it| it.party.access != Access::BehindCore);
        direct.any(|client| client.registration.is_some() && client.path.flow == flow)
    }

    /// Returns the client that has been removed to make room, if any.
    pub(crate) fn add(&mut self, client: Client) -> Result<Option<Arc<Client>>, Reply> {
        let others = || self.find(By::Identity, &client.party.impu);
        let rank = |client: &Client| (client.registration.is_some(), client.expires);
        let oldest = others().min_by_key(|it| rank(it)).filter(|_| others().count() >= MAX_PER_IDENTITY);
        if oldest.is_some_and(|oldest| oldest.registration.is_some() && client.registration.is_none()) {
            return Err(Reply::because(403, "the identity has too many clients"));
        }
        let oldest = oldest.map(|it| it.party.client.clone());
        if oldest.is_none() && self.all.len() >= MAX_CLIENTS {
            return Err(Reply::overloaded(format_args!("the server has its limit of {MAX_CLIENTS} clients")));
        }
        self.registry.sip_state().put(STORE_KIND, &client.party.client, &client);
        self.link(client);
        Ok(oldest.and_then(|key| self.remove(&key)))
    }

    pub(crate) fn change<T>(&mut self, key: &str, change: impl FnOnce(&mut Client) -> T) -> Option<T> {
        let before = self.all.get(key)?;
        let mut client = Client::clone(before);
        let outcome = change(&mut client);
        if client != **before {
            self.unlink(key);
            self.registry.sip_state().put(STORE_KIND, key, &client);
            self.link(client);
        }
        Some(outcome)
    }

    pub(crate) fn remove(&mut self, key: &str) -> Option<Arc<Client>> {
        let client = self.unlink(key)?;
        self.registry.sip_state().delete(STORE_KIND, key);
        Some(client)
    }

    /// Removes one client whose time is over.
    pub(crate) fn expire(&mut self, now: u64) -> Option<Arc<Client>> {
        let (_, key) = self.expiries.first().filter(|(expires, _)| *expires < now)?.clone();
        self.remove(&key)
    }

    fn link(&mut self, client: Client) {
        self.index.extend(client.entries());
        self.expiries.insert((client.expires, client.party.client.clone()));
        self.all.insert(client.party.client.clone(), client.into());
        self.count.inc();
    }

    fn unlink(&mut self, key: &str) -> Option<Arc<Client>> {
        let client = self.all.remove(key)?;
        client.entries().for_each(|entry| _ = self.index.remove(&entry));
        self.expiries.remove(&(client.expires, key.into()));
        self.count.dec();
        Some(client)
    }
}

//! The keys of the store, and the JSON document under each.
//!
//! What a release has stored must open in every later one. A change that an earlier release could not read
//! takes a new [`VERSION`], and a new fixture beside the old.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;

use mcptt_media::{FormerPorts, KeyChanges, KeyMemories, Placement, Ports};
use mcptt_wire::srtcp::Memory;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Batch, Contents, damaged};
use crate::model::{CallSettings, Id, Keys, Listening, ParticipantSettings, Provisioning, Tmgi};

/// Each format has only added keys and optional fields, so the earlier ones read as they are.
const VERSION: u32 = 6;
const VERSION_KEY: &str = "format";

#[derive(Debug, Clone, Copy)]
pub(crate) enum Key<'a> {
    Group(&'a Id),
    User(&'a Id),
    Bearer(&'a Id),
    BearerKeys(&'a Id),
    Call(&'a Id),
    /// The call's ID, and the participant's.
    Participant(&'a Id, &'a Id),
    /// What an SRTCP key with this fingerprint has sent and heard.
    Srtcp(u128),
    FirstIndex,
    /// A document of call control, by its kind and its name.
    Sip(&'a str, &'a str),
    Reserved(&'a str),
}

impl Key<'_> {
    fn text(self) -> String {
        match self {
            Self::Group(id) => format!("groups/{id}"),
            Self::User(id) => format!("users/{id}"),
            Self::Bearer(id) => format!("bearers/{id}"),
            Self::BearerKeys(id) => format!("bearers/{id}/keys"),
            Self::Srtcp(fingerprint) => format!("srtcp/{fingerprint:032x}"),
            Self::FirstIndex => "srtcp/first_index".into(),
            Self::Sip(kind, name) => format!("sip/{kind}/{name}"),
            Self::Reserved(name) => format!("reserved/{name}"),
            Self::Call(id) => format!("calls/{id}"),
            Self::Participant(call, id) => format!("participants/{call}/{id}"),
        }
    }
}

impl Batch {
    /// A batch that marks a store as being of this format.
    pub(crate) fn version() -> Self {
        Self([(VERSION_KEY.into(), Some(VERSION.to_string().as_bytes().into()))].into())
    }

    pub(crate) fn putting(key: Key<'_>, document: &impl Serialize) -> Self {
        let mut batch = Self::default();
        batch.put(key, document);
        batch
    }

    pub(crate) fn deleting<'a>(keys: impl IntoIterator<Item = Key<'a>>) -> Self {
        Self(keys.into_iter().map(|key| (key.text(), None)).collect())
    }

    pub(crate) fn of_keys(KeyChanges { keys, first_index, .. }: &KeyChanges) -> Self {
        let mut batch = Self::default();
        for (fingerprint, memory) in keys {
            if let Some(Memory { next_index, sent, heard, .. }) = memory.clone() {
                batch.put(Key::Srtcp(*fingerprint), &StoredMemory { next_index, sent, heard });
            } else {
                batch.append(Batch::deleting([Key::Srtcp(*fingerprint)]));
                batch.put(Key::FirstIndex, first_index);
            }
        }
        batch
    }

    pub(crate) fn put(&mut self, key: Key<'_>, document: &impl Serialize) {
        self.set(key, Some(document));
    }

    /// Puts a document, or with `None` deletes its key.
    pub(crate) fn set(&mut self, key: Key<'_>, document: Option<&impl Serialize>) {
        self.0.insert(key.text(), document.map(|document| write(document).into()));
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredCall {
    pub(crate) settings: CallSettings,
    pub(crate) shared_ports: StoredPorts,
    pub(crate) ssrc: u32,
    /// Higher than any Message Sequence Number that the call has sent.
    pub(crate) next_sequence_number: u16,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredParticipant {
    /// The settings as they were requested, before the group caps them.
    pub(crate) settings: ParticipantSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) listening: Option<Listening>,
    pub(crate) placement: StoredPlacement,
    #[serde(default, skip_serializing_if = "Keys::is_empty")]
    pub(crate) keys: Keys,
}

impl StoredParticipant {
    /// The ports that the participant does not share with others.
    pub(crate) fn own_ports(&self) -> impl Iterator<Item = Ports> {
        [self.placement.own_ports, self.placement.upstream_ports].into_iter().flatten().map(Ports::from)
    }

    /// Forgets the bearer that the participant listens to, if it is among `bearers` or no list is given. Returns whether
    /// that has changed anything.
    pub(crate) fn stop_listening(&mut self, bearers: Option<&BTreeSet<String>>) -> bool {
        self.listening.take_if(|it| bearers.is_none_or(|all| all.contains(&it.tmgi.to_string()))).is_some()
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredMemory {
    next_index: u32,
    sent: Vec<u64>,
    heard: Vec<(u64, u32)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredPorts {
    floor: u16,
    media: u16,
}

impl From<Ports> for StoredPorts {
    fn from(Ports { floor, media }: Ports) -> Self {
        Self { floor, media }
    }
}

impl From<StoredPorts> for Ports {
    fn from(StoredPorts { floor, media }: StoredPorts) -> Self {
        Self { floor, media }
    }
}

/// The addresses are boxed, since every participant has a placement and few have latched.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredPlacement {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) own_ports: Option<StoredPorts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) upstream_ports: Option<StoredPorts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    latched_floor: Option<Box<SocketAddr>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    latched_media: Option<Box<SocketAddr>>,
    /// For floor control and for voice: what the latched address rests on.
    #[serde(default, skip_serializing_if = "is_by_messages")]
    latched_by: [mcptt_media::LatchedBy; 2],
    /// For floor control and for voice: whether the leg is told from others by its SSRC.
    by_ssrc: [bool; 2],
}

fn is_by_messages(latched_by: &[mcptt_media::LatchedBy; 2]) -> bool {
    *latched_by == <[mcptt_media::LatchedBy; 2]>::default()
}

impl From<Placement> for StoredPlacement {
    fn from(
        Placement { own, upstream, latched_floor, latched_media, latched_by, by_ssrc, .. }: Placement,
    ) -> Self {
        let [own_ports, upstream_ports] = [own, upstream].map(|ports| ports.map(Into::into));
        let [latched_floor, latched_media] = [latched_floor, latched_media].map(|it| it.map(Box::new));
        Self { own_ports, upstream_ports, latched_floor, latched_media, latched_by, by_ssrc }
    }
}

impl From<&StoredPlacement> for Placement {
    fn from(stored: &StoredPlacement) -> Self {
        let mut placement = Self::default();
        placement.own = stored.own_ports.map(Into::into);
        placement.upstream = stored.upstream_ports.map(Into::into);
        placement.latched_floor = stored.latched_floor.as_deref().copied();
        placement.latched_media = stored.latched_media.as_deref().copied();
        placement.latched_by = stored.latched_by;
        placement.by_ssrc = stored.by_ssrc;
        placement
    }
}

/// For each kind of call control's documents, the keys and the values.
pub(crate) type StoredSipState = BTreeMap<String, Vec<(String, Vec<u8>)>>;

/// Everything that a store holds, checked.
#[derive(Debug, Default)]
pub struct Snapshot {
    pub(crate) provisioning: Provisioning,
    pub(crate) bearer_keys: BTreeMap<Tmgi, Keys>,
    pub(crate) srtcp: KeyMemories,
    pub(crate) sip_state: StoredSipState,
    pub(crate) reserved: BTreeMap<String, StoredPorts>,
    pub(crate) calls: BTreeMap<Id, (StoredCall, BTreeMap<Id, StoredParticipant>)>,
}

impl Snapshot {
    /// The ports that the stored calls and reservations need again.
    pub(crate) fn former_ports(&self) -> FormerPorts {
        let mut ports = FormerPorts::default();
        for (call, participants) in self.calls.values() {
            ports.shared.insert(call.shared_ports.into());
            ports.own.extend(participants.values().flat_map(StoredParticipant::own_ports));
        }
        ports.own.extend(self.reserved.values().copied().map(Ports::from));
        ports
    }

    /// Reads a store, and leaves it as it is. It fails on anything that this release does not understand.
    pub fn load(store: &mut dyn super::Store) -> io::Result<Self> {
        Self::parse(store.load()?)
    }

    /// The store's groups, users and bearers, with the passwords and the keys.
    pub fn into_provisioning(mut self) -> Provisioning {
        for (tmgi, keys) in self.bearer_keys {
            self.provisioning.bearers.entry(tmgi).and_modify(|bearer| bearer.put_keys(&keys));
        }
        self.provisioning
    }

    fn parse(mut contents: Contents) -> io::Result<Self> {
        let mut snapshot = Self::default();
        match contents.remove(VERSION_KEY).map(|version| document(VERSION_KEY, &version)).transpose()? {
            None if contents.is_empty() => {}
            Some(1..=VERSION) => {}
            None | Some(0) => return Err(damaged("it has no format version")),
            Some(newer) => {
                let problem =
                    format!("it has format {newer}, from a newer release; this one reads up to {VERSION}");
                return Err(io::Error::new(io::ErrorKind::Unsupported, problem));
            }
        }
        // In the order of their keys, calls come before participants, and bearers before their keys.
        for (key, value) in &contents {
            snapshot.add(key, value)?;
        }
        Ok(snapshot)
    }

    fn add(&mut self, key: &str, value: &[u8]) -> io::Result<()> {
        let stray = || damaged(format_args!("{key:?} belongs to nothing"));
        let id = |text: &str| text.parse::<Id>().map_err(|_| stray());
        let Provisioning { groups, users, bearers, .. } = &mut self.provisioning;
        match key.split('/').collect::<Vec<_>>()[..] {
            ["groups", name] => drop(groups.insert(id(name)?, document(key, value)?)),
            ["users", name] => drop(users.insert(id(name)?, document(key, value)?)),
            ["bearers", name] => {
                drop(bearers.insert(name.parse().map_err(|_| stray())?, document(key, value)?));
            }
            ["bearers", name, "keys"] => {
                let tmgi = name.parse().ok().filter(|tmgi| bearers.contains_key(tmgi)).ok_or_else(stray)?;
                self.bearer_keys.insert(tmgi, document(key, value)?);
            }
            ["srtcp", "first_index"] => self.srtcp.first_index = document(key, value)?,
            ["srtcp", fingerprint] => {
                let fingerprint = u128::from_str_radix(fingerprint, 16).map_err(|_| stray())?;
                let memory = self.srtcp.keys.entry(fingerprint).insert_entry(Memory::default()).into_mut();
                StoredMemory { next_index: memory.next_index, sent: memory.sent, heard: memory.heard } =
                    document(key, value)?;
            }
            ["calls", name] => drop(self.calls.insert(id(name)?, (document(key, value)?, BTreeMap::new()))),
            ["participants", call, name] => {
                let (_, participants) = self.calls.get_mut(call).ok_or_else(stray)?;
                participants.insert(id(name)?, document(key, value)?);
            }
            ["sip", kind, _] => {
                self.sip_state.entry(kind.into()).or_default().push((key.into(), value.into()));
            }
            ["reserved", name] => drop(self.reserved.insert(name.into(), document(key, value)?)),
            _ => return Err(stray()),
        }
        Ok(())
    }
}

pub(crate) fn write(document: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(document).expect("the keys of every document are text")
}

pub(crate) fn document<T: DeserializeOwned>(key: &str, value: &[u8]) -> io::Result<T> {
    serde_json::from_slice(value).map_err(|error| damaged(format_args!("{key:?}: {error}")))
}

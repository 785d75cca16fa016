//! The keys of a cluster in etcd, after its prefix, and the JSON document under each.
//!
//! Every node watches `registry/`. Groups, users and bearers have the keys and the documents of the embedded store there.
//! What a release has stored must open in every later one: a change that an earlier one could not read takes a new [`FORMAT`].

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use mcptt_trunk::{CallKey, MemberKey, NodeId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::mirror::Changes;
use crate::Role;
use crate::common::UrgencyOverride;
use crate::model::{BearerSettings, CallSettings, GroupSettings, Id, Keys, Tmgi, UserSettings};
use crate::store::format::{self, StoredParticipant, StoredPorts};

pub(crate) const FORMAT: u32 = 4;

pub(crate) const WATCHED: &str = "registry/";

/// The key of the [`ClusterDoc`].
pub(crate) const CLUSTER: &str = "cluster";

/// Every change writes a random value to this key. So a reader has caught up once it has followed the key's revision, and
/// a restore from a backup shows as another value.
pub(crate) const HEAD: &str = "head";

/// Every change of the provisioning writes this key.
pub(crate) const PROVISIONING: &str = "turns/provisioning";

/// Every removal of a group writes this key.
pub(crate) const GROUP_REMOVALS: &str = "turns/removals";

/// Every start of a call for the group writes this key.
pub(crate) fn group_calls(group: &Id) -> String {
    format!("turns/groups/{group}")
}

pub(crate) fn node(name: &Id) -> String {
    format!("nodes/{name}")
}

/// This key is under the node's lease, so it exists while the node is up.
pub(crate) fn live(name: &Id) -> String {
    format!("live/{name}")
}

pub(crate) fn call_prefix(call: &Id) -> String {
    format!("calls/{call}/")
}

/// Every change of the call or of a participant writes this key.
pub(crate) fn call(call: &Id) -> String {
    format!("calls/{call}/call")
}

pub(crate) fn owner(call: &Id) -> String {
    format!("calls/{call}/owner")
}

pub(crate) fn participant(call: &Id, id: &Id) -> String {
    format!("calls/{call}/participants/{id}")
}

/// The prefix, outside [`WATCHED`], of what only the node with this number reads.
pub(crate) fn local(node: NodeId) -> String {
    format!("local/{}/", u8::from(node))
}

pub(crate) fn write(document: &impl Serialize) -> Bytes {
    format::write(document).into()
}

pub(crate) fn read<T: DeserializeOwned>(value: &[u8]) -> Result<T, String> {
    // Serde's own words may quote a password.
    serde_json::from_slice(value).map_err(|error| format!("cannot be read from column {}", error.column()))
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ClusterDoc {
    pub(crate) format: u32,
    /// The highest SSRC that any node has had.
    pub(crate) ssrc: u32,
}

/// A node, as of its latest start. It stays when the node stops.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct NodeDoc {
    pub(crate) number: NodeId,
    pub(crate) role: Role,
    pub(crate) version: String,
    /// The address of the node's trunk.
    pub(crate) address: SocketAddr,
    /// The addresses that the node's clients are told, at most one per IP version.
    pub(crate) media: Vec<IpAddr>,
    #[serde(with = "hex_number")]
    pub(crate) run: u128,
    /// The fingerprint of the node's secret, by which a new node finds that its own differs.
    #[serde(with = "hex_number")]
    pub(crate) fingerprint: u128,
    /// The SSRC of all the node's floor messages. No other start of any node has it.
    pub(crate) ssrc: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LiveDoc {
    pub(crate) lease: i64,
    pub(crate) is_stopping: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CallDoc {
    pub(crate) key: CallKey,
    pub(crate) settings: CallSettings,
    /// Counts the changes of `settings`.
    pub(crate) edition: u64,
    #[serde(rename = "next_seat")]
    pub(crate) next_member_key: MemberKey,
    /// Call control's description of the call, for the other nodes.
    #[serde(rename = "note", default, skip_serializing_if = "Option::is_none")]
    pub(crate) sip: Option<serde_json::Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) order: Option<UrgencyOverride>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct OwnerDoc {
    pub(crate) call: CallKey,
    pub(crate) node: Id,
    /// The call is the node's for as long as the node has this lease.
    pub(crate) lease: i64,
    pub(crate) epoch: u64,
    /// Higher than any Message Sequence Number that the call has sent.
    pub(crate) next_sequence_number: u16,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ParticipantDoc {
    pub(crate) call: CallKey,
    pub(crate) node: Id,
    #[serde(rename = "seat")]
    pub(crate) member_key: MemberKey,
    /// Counts the participant's changes, apart from those of its placement.
    pub(crate) edition: u64,
    /// The shared ports of the worker that serves the participant.
    pub(crate) shared_ports: StoredPorts,
    #[serde(flatten, with = "later_settings")]
    pub(crate) stored: StoredParticipant,
}

impl ParticipantDoc {
    /// The ports that the client is told.
    pub(crate) fn server_ports(&self) -> StoredPorts {
        self.stored.placement.own_ports.unwrap_or(self.shared_ports)
    }

    /// A copy to make a change in.
    pub(crate) fn next_edition(&self) -> Self {
        Self { edition: self.edition + 1, ..self.clone() }
    }
}

/// Changes of the store, parsed. `None` is for a key that has been deleted.
#[derive(Debug, Default)]
pub(crate) struct Update {
    pub(crate) nodes: BTreeMap<Id, Option<NodeDoc>>,
    pub(crate) live: BTreeMap<Id, Option<LiveDoc>>,
    pub(crate) groups: BTreeMap<Id, Option<GroupSettings>>,
    pub(crate) users: BTreeMap<Id, Option<UserSettings>>,
    pub(crate) bearers: BTreeMap<Tmgi, Option<BearerSettings>>,
    pub(crate) bearer_keys: BTreeMap<Tmgi, Option<Keys>>,
    pub(crate) calls: BTreeMap<Id, CallUpdate>,
}

#[derive(Debug, Default)]
pub(crate) struct CallUpdate {
    pub(crate) has_ended: bool,
    /// The call's group or one of its bearers has changed.
    pub(crate) has_rules: bool,
    pub(crate) call: Option<CallDoc>,
    pub(crate) owner: Option<OwnerDoc>,
    pub(crate) participants: ParticipantUpdates,
}

pub(crate) type ParticipantUpdates = BTreeMap<Id, Option<ParticipantDoc>>;

impl Update {
    pub(crate) fn read(changes: Changes) -> io::Result<Self> {
        let mut update = Self::default();
        for (key, value) in changes {
            let unreadable = |problem| io::Error::other(format!("cluster: the key {key:?} {problem}"));
            update.add(&key, value.as_deref()).map_err(unreadable)?;
        }
        Ok(update)
    }

    /// A key that this release does not know is passed over, since a later release may be running beside it.
    pub(crate) fn add(&mut self, key: &str, value: Option<&[u8]>) -> Result<(), String> {
        fn put<K: Ord + std::str::FromStr, T: DeserializeOwned>(
            all: &mut BTreeMap<K, Option<T>>,
            name: &str,
            value: Option<&[u8]>,
        ) -> Result<(), String> {
            all.insert(name.parse().map_err(|_| "has no valid ID")?, value.map(read).transpose()?);
            Ok(())
        }
        match key.split('/').collect::<Vec<_>>()[..] {
            ["nodes", name] => put(&mut self.nodes, name, value),
            ["live", name] => put(&mut self.live, name, value),
            ["groups", name] => put(&mut self.groups, name, value),
            ["users", name] => put(&mut self.users, name, value),
            ["bearers", name] => put(&mut self.bearers, name, value),
            ["bearers", name, "keys"] => put(&mut self.bearer_keys, name, value),
            ["calls", name, ref rest @ ..] => {
                let call = self.calls.entry(name.parse()?).or_default();
                match rest {
                    ["call"] => (call.has_ended, call.call) = (value.is_none(), value.map(read).transpose()?),
                    ["owner"] => call.owner = value.map(read).transpose()?,
                    ["participants", name] => put(&mut call.participants, name, value)?,
                    _ => {}
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

/// A node of format 1 passes over a participant with settings that it does not know, and SIP gives these to most. So
/// they stand beside `stored`, where such a node ignores them during a rolling upgrade.
mod later_settings {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
    use serde_json::{Map, Value, json};

    use crate::store::format::StoredParticipant;

    const NAMES: [&str; 8] = [
        "amr_wb",
        "full_priority_at",
        "implicit_urgency",
        "keep_alive",
        "latch_host",
        "on_hold",
        "rtcp",
        "single_user",
    ];

    #[derive(Serialize, Deserialize)]
    struct Apart {
        stored: Value,
        #[serde(default, skip_serializing_if = "Map::is_empty")]
        later_settings: Map<String, Value>,
        /// The field of this name in the placement.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        latched_by: Option<Value>,
    }

    pub(super) fn serialize<S: Serializer>(stored: &StoredParticipant, to: S) -> Result<S::Ok, S::Error> {
        let mut stored = json!(stored);
        let take = |name| stored["settings"].as_object_mut()?.shift_remove_entry(name);
        let later_settings = NAMES.into_iter().filter_map(take).collect();
        let latched_by = stored["placement"].as_object_mut().and_then(|it| it.shift_remove("latched_by"));
        Apart { stored, later_settings, latched_by }.serialize(to)
    }

    /// This release likewise ignores the later settings that it does not know.
    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<StoredParticipant, D::Error> {
        let Apart { mut stored, later_settings, latched_by } = Apart::deserialize(from)?;
        if let Some(settings) = stored.get_mut("settings").and_then(Value::as_object_mut) {
            settings.extend(later_settings.into_iter().filter(|(name, _)| NAMES.contains(&name.as_str())));
        }
        if let Some(placement) = stored.get_mut("placement").and_then(Value::as_object_mut) {
            placement.extend(latched_by.map(|value| ("latched_by".into(), value)));
        }
        serde_json::from_value(stored).map_err(de::Error::custom)
    }
}

/// Few readers of JSON take a number of 128 bits.
mod hex_number {
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub(super) fn serialize<S: Serializer>(number: &u128, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{number:032x}"))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u128, D::Error> {
        u128::from_str_radix(&String::deserialize(deserializer)?, 16).map_err(de::Error::custom)
    }
}

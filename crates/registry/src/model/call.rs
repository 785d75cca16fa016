//! A call.

use std::collections::BTreeMap;
use std::sync::Arc;

use mcptt_controlling::CallKind;
use mcptt_media::FloorState;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::bearer::{check_count, check_list};
use super::json::{from_json, object, objects_by_key, without_nulls};
use super::policy::Mode;
use super::values::{Urgency, Uri};
use super::{Floor, GroupSettings, Id, Participant, ParticipantSettings, Policy, Tmgi};
use crate::provisioning::Directory;
use crate::{Error, ErrorKind, Limits};

/// A call to be created. Every field is optional.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NewCall {
    /// The server makes one if none is given.
    id: Option<Id>,
    /// Only its members may join. It also gives `uri`, `policy` and `bearers`, as far as the call has none.
    group: Option<Id>,
    /// The MCPTT group ID, which `bearers` needs.
    uri: Option<Uri>,
    kind: Kind,
    /// The participant who may talk in a broadcast or an ambient listening call. It need not have joined.
    initiator: Option<Id>,
    controlling: Controlling,
    #[serde(skip_serializing_if = "Option::is_none")]
    numbering: Option<Numbering>,
    /// Sets the Floor Indicator of the server's messages. It gives no participant any right.
    urgency: Urgency,
    #[serde(deserialize_with = "object")]
    #[schema(value_type = Option<Policy>)]
    policy: Policy,
    /// The MBMS bearers that it may be sent on.
    bearers: Option<Vec<Tmgi>>,
    /// They join with the call, all or none.
    #[serde(deserialize_with = "objects_by_key::<{ Limits::LARGEST_CALL }, _, _, _>")]
    participants: BTreeMap<Id, ParticipantSettings>,
}

/// In a `group` call everyone may talk, and so may the two of a `private` call. In the others only the initiator may.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Kind {
    #[default]
    Group,
    Private,
    Broadcast,
    Ambient,
}

/// Where the controlling function is. In a `remote` call this node, or this cluster, is only the participating function.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Controlling {
    #[default]
    Local,
    Remote,
}

/// How the controlling function of a `remote` call numbers Floor Taken and Floor Idle: with one count `per_call`, one
/// `per_type` of message, or so that the copies of one may differ, as `per_participant`. The default is to `detect` it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Numbering {
    Detect,
    PerCall,
    PerType,
    PerParticipant,
}

impl NewCall {
    pub(crate) fn has_participants(&self) -> bool {
        !self.participants.is_empty()
    }

    pub(crate) fn into_parts(self) -> (Id, CallSettings, BTreeMap<Id, ParticipantSettings>) {
        let Self {
            id,
            group,
            uri,
            kind,
            initiator,
            controlling,
            numbering,
            urgency,
            policy,
            bearers,
            participants,
        } = self;
        let changeable = Changeable { urgency: Some(urgency), policy, bearers, numbering };
        (
            id.unwrap_or_else(Id::random),
            CallSettings { group, rules: None, uri, kind, initiator, controlling, changeable },
            participants,
        )
    }
}

/// What was asked for a call. Its policy has only the keys that the call itself sets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CallSettings {
    group: Option<Id>,
    /// The settings of that group.
    #[serde(skip)]
    pub(super) rules: Option<Arc<GroupSettings>>,
    uri: Option<Uri>,
    kind: Kind,
    initiator: Option<Id>,
    controlling: Controlling,
    changeable: Changeable,
}

/// A JSON merge patch (RFC 7396). Null puts a key back to the group's value, or the server's.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Changeable {
    urgency: Option<Urgency>,
    #[serde(deserialize_with = "object", serialize_with = "without_nulls")]
    #[schema(value_type = Option<Policy>)]
    policy: Policy,
    bearers: Option<Vec<Tmgi>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    numbering: Option<Numbering>,
}

impl CallSettings {
    pub(crate) fn is_remote(&self) -> bool {
        self.controlling == Controlling::Remote
    }

    pub(crate) fn has_uri(&self) -> bool {
        self.uri.is_some()
    }

    pub(crate) fn ends_at_t4(&self, defaults: mcptt_media::Policy) -> bool {
        self.policy(defaults).floor.on_inactivity == mcptt_controlling::OnInactivity::Release
    }

    pub(crate) fn is_for_group(&self) -> bool {
        matches!(self.kind, Kind::Group | Kind::Broadcast)
    }

    pub(crate) fn urgency(&self) -> Urgency {
        self.changeable.urgency.unwrap_or_default()
    }

    /// In a cut-in call no request waits (TS 24.380 14.3.2).
    pub(crate) fn has_queue(&self, defaults: mcptt_media::Policy) -> bool {
        let policy = self.policy(defaults).floor;
        policy.queue_depth > 0 && policy.mode != mcptt_controlling::Mode::CutIn
    }

    pub(crate) fn is_initiator(&self, participant: &Id, is_broadcaster: bool) -> bool {
        self.initiator.as_ref() == Some(participant) || is_broadcaster && self.kind == Kind::Broadcast
    }

    pub(crate) fn max_participants(&self, limits: &Limits) -> usize {
        limits.participants_per_call.min(if self.kind == Kind::Private { 2 } else { usize::MAX })
    }

    pub(crate) fn check_uri(&self, uri_bytes: usize) -> Result<(), Error> {
        Uri::check_lengths(uri_bytes, [("uri", self.uri.as_ref())])
    }

    pub(crate) fn bearers(&self) -> &[Tmgi] {
        self.changeable.bearers.as_deref().unwrap_or_else(|| self.inherited_bearers())
    }

    /// Those of its group, if this call can use them.
    pub(crate) fn inherited_bearers(&self) -> &[Tmgi] {
        let can_use = self.uri.is_some() && self.is_for_group();
        self.rules.as_ref().filter(|_| can_use).map_or(&[], |group| &group.bearers)
    }

    pub(crate) fn group(&self) -> Option<&Id> {
        self.group.as_ref()
    }

    /// `None` without a group.
    pub(crate) fn has_member(&self, user: &str) -> Option<bool> {
        self.rules.as_ref().map(|group| group.rights(user).is_some())
    }

    /// Looks up its group, if it names one.
    pub(crate) fn join_group(&mut self, groups: &Directory<GroupSettings>) -> Result<(), Error> {
        if let Some(id) = &self.group {
            let missing =
                || Error::new(ErrorKind::Invalid, "group", format_args!("no group has the ID {id}"));
            self.follow_group(Arc::clone(groups.get(id).ok_or_else(missing)?));
        }
        Ok(())
    }

    /// Once it has a URI it keeps it, since radios know it by that.
    pub(crate) fn follow_group(&mut self, group: Arc<GroupSettings>) {
        self.uri = self.uri.take().or_else(|| group.uri.clone());
        self.rules = Some(group);
    }

    fn policy(&self, defaults: mcptt_media::Policy) -> mcptt_media::Policy {
        self.changeable.policy.over(self.rules.as_ref().map_or(defaults, |group| group.policy.over(defaults)))
    }

    /// Checks the fields against each other.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let (bearers, invalid) =
            (self.bearers(), |field, problem: &str| Err(Error::new(ErrorKind::Invalid, field, problem)));
        match (self.kind, &self.initiator) {
            (Kind::Broadcast | Kind::Ambient, None) if !self.is_remote() => {
                return invalid("initiator", "is needed in this kind of call");
            }
            (Kind::Group | Kind::Private, Some(_)) => {
                return invalid("initiator", "is only for a broadcast or an ambient call");
            }
            (Kind::Private | Kind::Ambient, _) if !bearers.is_empty() => {
                return invalid("bearers", "are only for a group or a broadcast call");
            }
            _ if self.changeable.numbering.is_some() && !self.is_remote() => {
                return invalid("numbering", "is only for a call whose controlling is remote");
            }
            _ => {}
        }
        check_list(bearers, self.uri.as_ref())
    }

    pub(crate) fn for_plane(&self, defaults: mcptt_media::Policy) -> mcptt_media::Settings {
        let mut settings = mcptt_media::Settings::default();
        settings.is_remote = self.is_remote();
        settings.kind = match self.kind {
            Kind::Group | Kind::Private => CallKind::Open,
            Kind::Broadcast => CallKind::Broadcast,
            Kind::Ambient => CallKind::Ambient,
        };
        settings.numbering = match self.changeable.numbering {
            None | Some(Numbering::Detect) => mcptt_participating::Numbering::Detect,
            Some(Numbering::PerCall) => mcptt_participating::Numbering::PerCall,
            Some(Numbering::PerType) => mcptt_participating::Numbering::PerType,
            Some(Numbering::PerParticipant) => mcptt_participating::Numbering::PerParticipant,
        };
        settings.urgency = self.urgency().into();
        settings.policy = self.policy(defaults);
        settings.group = self.uri.clone().map(|uri| uri.0).unwrap_or_default();
        settings.bearers = self.bearers().iter().map(|tmgi| tmgi.0).collect();
        settings
    }

    pub(crate) fn patched(&self, patch: &CallPatch) -> Result<Self, Error> {
        let mut document = json!(self.changeable);
        json_patch::merge(&mut document, &patch.0);
        Ok(Self { changeable: from_json(document.to_string().as_bytes())?, ..self.clone() })
    }
}

/// A change to a call's urgency, policy, bearers or numbering, as a JSON merge patch (RFC 7396).
#[derive(Debug, Clone)]
pub struct CallPatch(Value);

impl CallPatch {
    pub(crate) fn of_urgency(urgency: Urgency) -> Self {
        Self(json!({"urgency": urgency}))
    }

    /// Reads a patch. It is checked before merging, which would swallow an unknown field set to null.
    pub fn from_json(body: &[u8]) -> Result<Self, Error> {
        // Only a list can be long, and as a `Value` it would take ten times its text.
        check_count(&from_json::<Changeable>(body)?.bearers.unwrap_or_default())?;
        from_json(body).map(Self)
    }
}

impl utoipa::PartialSchema for CallPatch {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        Changeable::schema()
    }
}

impl ToSchema for CallPatch {}

/// A call, with its effective policy and its participants.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Call {
    id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uri: Option<Uri>,
    kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    initiator: Option<Id>,
    controlling: Controlling,
    /// In a cluster, its controlling node.
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<Id>,
    /// It rises each time that the call gets another.
    #[serde(skip_serializing_if = "Option::is_none")]
    epoch: Option<u64>,
    urgency: Urgency,
    policy: Policy,
    bearers: Vec<Tmgi>,
    #[serde(skip_serializing_if = "Option::is_none")]
    numbering: Option<Numbering>,
    participants: BTreeMap<Id, Box<Participant>>,
}

impl Call {
    pub(crate) fn new(
        id: Id,
        settings: &CallSettings,
        defaults: mcptt_media::Policy,
        participants: BTreeMap<Id, Box<Participant>>,
    ) -> Self {
        let CallSettings { group, uri, kind, initiator, controlling, changeable, .. } = settings.clone();
        let (policy, bearers) = (Policy::describing(&settings.policy(defaults)), settings.bearers().into());
        let urgency = changeable.urgency.unwrap_or_default();
        let (node, epoch) = (None, None);
        Self {
            id,
            group,
            uri,
            kind,
            initiator,
            controlling,
            node,
            epoch,
            urgency,
            policy,
            bearers,
            numbering: changeable.numbering,
            participants,
        }
    }

    pub(crate) fn controlled_by(self, owner: Option<(Id, u64)>) -> Self {
        let (node, epoch) = owner.unzip();
        Self { node, epoch, ..self }
    }

    pub(crate) fn participants(&self) -> usize {
        self.participants.len()
    }

    /// Its ID.
    pub fn id(&self) -> &Id {
        &self.id
    }
}

/// A call with its floor, and without its participants.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Summary {
    id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    uri: Option<Uri>,
    kind: Kind,
    controlling: Controlling,
    /// In a cluster, its controlling node.
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<Id>,
    /// It rises each time that the call gets another.
    #[serde(skip_serializing_if = "Option::is_none")]
    epoch: Option<u64>,
    urgency: Urgency,
    mode: Mode,
    bearers: Vec<Tmgi>,
    /// How many it has.
    participants: usize,
    /// A remote call has none here, and nor has one whose controlling node does not answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    floor: Option<Floor>,
}

impl Summary {
    pub(crate) fn new(
        id: Id,
        settings: &CallSettings,
        defaults: mcptt_media::Policy,
        participants: usize,
        floor: Option<FloorState>,
    ) -> Self {
        let Call { id, group, uri, kind, controlling, node, epoch, urgency, bearers, .. } =
            Call::new(id, settings, defaults, BTreeMap::new());
        let (mode, floor) = (settings.policy(defaults).floor.mode.into(), floor.map(Floor::new));
        Self { id, group, uri, kind, controlling, node, epoch, urgency, mode, bearers, participants, floor }
    }

    pub(crate) fn controlled_by(self, owner: Option<(Id, u64)>) -> Self {
        let (node, epoch) = owner.unzip();
        Self { node, epoch, ..self }
    }
}

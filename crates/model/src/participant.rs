//! A participant of a call.

use std::net::SocketAddr;

use mcptt_media::{Keyring, Leg, Status};
use mcptt_participating::MAX_BEARERS;
use mcptt_wire::amr::Form;
use mcptt_wire::{mcpt, srtcp};
use serde::{Deserialize, Serialize};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::floor::State;
use crate::json::optional_object;
use crate::key::{GivenKey, KeySettings};
use crate::values::{Address, Hosts, PayloadType, Span, Urgency, Uri};
use crate::{CallSettings, Error, ErrorKind, GroupSettings, Id, Keys, Listening, Tmgi, schema};

/// Who a participant is, where its client is, and what it may do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[expect(clippy::struct_excessive_bools, reason = "they are the fields of the document")]
pub struct ParticipantSettings {
    /// The MCPTT ID, which Floor Taken names.
    pub user: Uri,
    /// Where the client sends floor messages from, and listens for them.
    pub floor: Address,
    /// Where the client sends voice from, and listens for it. It may equal `floor`.
    pub media: Address,
    /// The SSRC of the client's voice. Participants that share an address and a server port are told apart by it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295_u32)]
    pub ssrc: Option<u32>,
    /// The client's `mc_floor_ssrc`: the SSRC that the server writes in the header of floor messages to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295_u32)]
    pub floor_ssrc: Option<u32>,
    /// If false, the client is sent no floor message, and its `implicit_request` is made again after a restart.
    #[serde(default = "yes", skip_serializing_if = "Clone::clone")]
    #[schema(default = true)]
    pub floor_control: bool,
    /// `mc_priority`. Without it, every request has the default priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    pub max_priority: Option<u8>,
    /// A request with this priority or more counts as `max_priority`, for a client that cannot state one so high.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    pub full_priority_at: Option<u8>,
    /// `mc_queueing`.
    #[serde(default = "yes")]
    #[schema(default = true)]
    pub queueing: bool,
    /// Joining, or raising `urgency`, also asks for the floor.
    #[serde(default)]
    pub implicit_request: bool,
    /// The participant may listen but never talk.
    #[serde(default)]
    pub receive_only: bool,
    /// In a broadcast the participant may talk as the initiator may.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub broadcaster: bool,
    /// The highest urgency that the participant's requests may claim.
    #[serde(default)]
    pub urgency: Urgency,
    /// A request without a Floor Indicator claims `urgency`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub implicit_urgency: bool,
    /// Which fields of floor messages the client knows.
    #[serde(default)]
    pub profile: Profile,
    /// The participant may cancel queued requests and have talkers revoked.
    #[serde(default)]
    pub dispatcher: bool,
    /// Floor Taken has neither the participant's ID, its alias nor its location.
    #[serde(default)]
    pub anonymous: bool,
    /// The client is behind NAT: its first packets show where it really is.
    #[serde(default)]
    pub latch: bool,
    /// With `latch`, the host or network that the client's packets may come from, besides the hosts of `floor` and `media`.
    /// Within it, the server follows a client whose ports change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latch_host: Option<Hosts>,
    /// The client is sent a keep-alive on each of its ports this often: 100ms to 1h.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep_alive: Option<Span>,
    /// Where the client listens for the RTCP of its voice, if not at `media`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rtcp: Option<Box<Address>>,
    /// The client is sent no unicast voice. Floor control goes on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub on_hold: bool,
    /// The client's Floor Acks repeat the ack bit in Message Type, as releases before 19 do.
    #[serde(default)]
    pub ack_bit: bool,
    /// The participant is a non-controlling function, so Floor Taken names the User ID in its requests.
    #[serde(default)]
    pub non_controlling: bool,
    /// The client is one user, so Track Info in its floor messages is ignored. SIP sets this. If a PUT omits it, it stays.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub single_user: Option<bool>,
    /// The alias that Floor Taken names. Without it, that is the member's alias, or else the one in the Floor Request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub functional_alias: Option<Uri>,
    /// The RTP payload type of speech. It is rewritten between participants whose types differ; omit it for SRTP.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload_type: Option<PayloadType>,
    /// The form of AMR-WB that the client sends and expects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amr_wb: Option<AmrWb>,
    /// The bearers whose general purpose subchannel the client hears. The call is mapped to them, so that it can listen.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub covered_by: Vec<Tmgi>,
    /// In a remote call, the controlling function's addresses for this participant. They may follow later.
    #[serde(default, deserialize_with = "optional_object", skip_serializing_if = "Option::is_none")]
    upstream: Option<Box<Upstream>>,
    /// SRTCP between the client and this server.
    #[serde(default, skip_serializing_if = "GivenKey::is_absent")]
    #[schema(value_type = Option<KeySettings>, write_only)]
    key: GivenKey,
}

/// The controlling function's end of a leg.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Upstream {
    floor: Address,
    media: Address,
    /// SRTCP between this server and the controlling function.
    #[serde(default, skip_serializing_if = "GivenKey::is_absent")]
    #[schema(value_type = Option<KeySettings>, write_only)]
    key: GivenKey,
}

const HOPS: [&str; 2] = ["client", "upstream"];

/// One end of a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Addresses {
    floor: Address,
    media: Address,
}

impl From<mcptt_media::Addresses> for Addresses {
    fn from(addresses: mcptt_media::Addresses) -> Self {
        Self { floor: Address(addresses.floor), media: Address(addresses.media) }
    }
}

fn yes() -> bool {
    true
}

/// The release whose fields the client knows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Profile {
    /// Every field.
    #[default]
    Rel19,
    /// Only those of Release 13.
    Rel13,
    /// With the field IDs from 102.
    Rel13_0,
}

/// The form of AMR-WB (RFC 4867). Voice is repacked between participants whose forms differ; omit it for SRTP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AmrWb {
    /// Only the whole payload is padded.
    BandwidthEfficient,
    /// As with `octet-align=1`.
    OctetAligned,
}

impl From<AmrWb> for Form {
    fn from(form: AmrWb) -> Self {
        match form {
            AmrWb::BandwidthEfficient => Self::BandwidthEfficient,
            AmrWb::OctetAligned => Self::OctetAligned,
        }
    }
}

impl ParticipantSettings {
    /// A participant whose client is at these addresses, with the defaults of the API in every other field.
    pub fn new(user: Uri, floor: SocketAddr, media: SocketAddr) -> Self {
        Self {
            user,
            floor: Address(floor),
            media: Address(media),
            ssrc: None,
            floor_ssrc: None,
            floor_control: yes(),
            max_priority: None,
            full_priority_at: None,
            queueing: yes(),
            implicit_request: false,
            receive_only: false,
            broadcaster: false,
            urgency: Urgency::default(),
            implicit_urgency: false,
            profile: Profile::default(),
            dispatcher: false,
            anonymous: false,
            latch: false,
            latch_host: None,
            keep_alive: None,
            rtcp: None,
            on_hold: false,
            ack_bit: false,
            non_controlling: false,
            single_user: None,
            functional_alias: None,
            payload_type: None,
            amr_wb: None,
            covered_by: Vec::new(),
            upstream: None,
            key: GivenKey::Absent,
        }
    }
}

#[doc(hidden)]
impl ParticipantSettings {
    /// Checks the settings, and takes their keys out. `before` has the keys that stay if none are given.
    pub fn admit(&mut self, uri_bytes: usize, before: &Keys) -> Result<Keys, Error> {
        let uris = [("user", Some(&self.user)), ("functional_alias", self.functional_alias.as_ref())];
        Uri::check_lengths(uri_bytes, uris)?;
        if self.covered_by.len() > MAX_BEARERS {
            return Err(Error::invalid("covered_by", format_args!("must be at most {MAX_BEARERS}")));
        }
        if self.latch_host.is_some() && !self.latch {
            return Err(Error::invalid("latch_host", "is only for a participant with latch"));
        }
        if self.latch_host.map(|it| it.0.addr()).is_some_and(|it| it.is_unspecified() || it.is_multicast()) {
            return Err(Error::invalid("latch_host", "must be neither unspecified nor multicast"));
        }
        if self.keep_alive.is_some_and(|interval| !Leg::KEEP_ALIVE.contains(&interval.0)) {
            return Err(Error::invalid("keep_alive", "must be 100ms to 1h"));
        }
        let upstream = self.upstream.as_mut().map(|upstream| std::mem::take(&mut upstream.key));
        let keys =
            before.after([std::mem::take(&mut self.key), upstream.unwrap_or_default()], srtcp::Key::UNICAST);
        if keys.are_the_same() {
            let problem = "must differ from key, or the client could speak for the controlling function";
            return Err(Error::invalid("upstream.key", problem));
        }
        Ok(keys)
    }

    /// Whether the participant may talk in a call in which only the initiator and the broadcasters may.
    pub fn broadcasts(&self, id: &Id, call: &CallSettings) -> bool {
        call.is_initiator(id, self.broadcaster) && self.within(call).is_ok_and(|it| !it.receive_only)
    }

    /// The addresses of the client, and in a remote call those of the controlling function.
    pub fn peers(&self) -> (mcptt_media::Addresses, Option<mcptt_media::Addresses>) {
        let end = |floor: Address, media: Address| mcptt_media::Addresses { floor: floor.0, media: media.0 };
        (end(self.floor, self.media), self.upstream.as_ref().map(|it| end(it.floor, it.media)))
    }

    pub fn is_member_of(&self, group: &GroupSettings) -> bool {
        group.members.contains_key(&self.user)
    }

    /// These settings, as far as the call's group allows them, and with the member's alias.
    pub fn within(&self, call: &CallSettings) -> Result<Self, Error> {
        let Some(group) = &call.rules else { return Ok(self.clone()) };
        let stranger = || Error::new(ErrorKind::Forbidden, "user", "is no member of the call's group");
        let rights = group.members.get(&self.user).ok_or_else(stranger)?;
        // The users behind a non-controlling function are not the member, and state their own aliases.
        let alias = rights.functional_alias.as_ref().filter(|_| !self.non_controlling);
        Ok(Self {
            max_priority: self.max_priority.zip(rights.max_priority).map(|(asked, most)| asked.min(most)),
            receive_only: self.receive_only || rights.receive_only,
            dispatcher: self.dispatcher && rights.dispatcher,
            urgency: rights.max_urgency.map_or(self.urgency, |most| self.urgency.min(most)),
            functional_alias: self.functional_alias.as_ref().or(alias).cloned(),
            ..self.clone()
        })
    }

    /// What the data plane must know to serve the participant.
    pub fn leg(&self, id: &Id, call: &CallSettings, keys: &Keys, ring: &Keyring) -> Result<Leg, Error> {
        let Self { max_priority, receive_only, dispatcher, urgency, functional_alias, .. } =
            self.within(call)?;
        if self.upstream.is_some() && !call.is_remote() {
            return Err(Error::invalid("upstream", "is only for a call whose controlling is remote"));
        }
        let mut participant = mcptt_controlling::Participant::new(self.user.0.clone());
        participant.ssrc = self.ssrc;
        participant.max_priority = max_priority;
        participant.queueing = self.queueing;
        participant.implicit_request = self.implicit_request;
        participant.receive_only = receive_only;
        participant.urgency = urgency.into();
        participant.initiator = call.is_initiator(id, self.broadcaster);
        participant.dispatcher = dispatcher;
        participant.anonymous = self.anonymous;
        participant.functional_alias = functional_alias.map(|alias| alias.0);
        participant.non_controlling = self.non_controlling;
        participant.ack_bit = self.ack_bit;
        participant.profile = match self.profile {
            Profile::Rel19 => mcpt::Profile::Rel19,
            Profile::Rel13 => mcpt::Profile::Rel13,
            Profile::Rel13_0 => mcpt::Profile::Rel13_0,
        };
        let (client, upstream) = self.peers();
        let mut leg = Leg::new(id.shared(), client, participant);
        leg.upstream = upstream;
        [leg.protection, leg.upstream_protection] = keys.hold(ring);
        leg.latch = self.latch;
        leg.latch_host = self.latch_host.map(|it| it.0);
        leg.keep_alive = self.keep_alive.map(Into::into);
        leg.rtcp = self.rtcp.as_ref().map(|address| address.0);
        leg.is_on_hold = self.on_hold;
        leg.payload_type = self.payload_type.map(|number| number.0);
        leg.floor_ssrc = self.floor_ssrc;
        leg.has_floor_control = self.floor_control;
        leg.implicit_urgency = self.implicit_urgency;
        leg.full_priority_at = self.full_priority_at;
        leg.is_single_user = self.single_user == Some(true);
        leg.amr_wb = self.amr_wb.map(Into::into);
        leg.covered_by = self.covered_by.iter().map(|tmgi| tmgi.0).collect();
        Ok(leg)
    }
}

/// A participant's settings, with where it is to send and what it is doing.
#[derive(Debug, Clone, Serialize)]
pub struct Participant {
    id: Id,
    #[serde(flatten)]
    settings: ParticipantSettings,
    /// Where the client sends, and what it hears from.
    server: Addresses,
    /// Where a remote controlling function is to send.
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream_local: Option<Addresses>,
    #[serde(skip_serializing_if = "Option::is_none")]
    listening: Option<Listening>,
    #[serde(skip_serializing_if = "Option::is_none")]
    latched: Option<Latched>,
    /// The client has stopped its unicast voice.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    paused: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    protected: Vec<&'static str>,
    state: State,
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<Id>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unreachable: bool,
}

/// The addresses that have been learnt so far.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
struct Latched {
    floor: Option<Address>,
    media: Option<Address>,
}

/// Where a participant is served.
#[derive(Debug)]
#[doc(hidden)]
pub struct Location {
    /// Where the client sends.
    pub server: mcptt_media::Addresses,
    /// Where the controlling function of a relayed call sends.
    pub upstream_local: Option<mcptt_media::Addresses>,
    /// In a cluster, the serving node and whether it is up.
    pub node: Option<(Id, bool)>,
}

#[doc(hidden)]
impl Participant {
    pub fn new(
        id: Id,
        settings: ParticipantSettings,
        at: Location,
        listening: Option<Listening>,
        keys: &Keys,
    ) -> Self {
        let (node, is_up) = at.node.unzip();
        Self {
            id,
            latched: settings.latch.then_some(Latched { floor: None, media: None }),
            settings,
            server: at.server.into(),
            upstream_local: at.upstream_local.map(Into::into),
            listening,
            paused: false,
            protected: keys.named(HOPS),
            state: State::default(),
            node,
            unreachable: is_up == Some(false),
        }
    }

    pub fn set_status(&mut self, status: Status) {
        if let Some(latched) = &mut self.latched {
            latched.floor = status.latched_floor.map(Address);
            latched.media = status.latched_media.map(Address);
        }
        self.paused = status.is_paused;
        self.state = status.standing.map(Into::into).unwrap_or_default();
    }
}

impl PartialSchema for Participant {
    fn schema() -> RefOr<Schema> {
        schema::extended::<ParticipantSettings>(
            "A participant's settings, with where it is to send and what it is doing.",
            [("id", Id::schema()), ("server", Addresses::schema()), ("state", State::schema())],
            [
                ("upstream_local", Addresses::schema()),
                ("listening", Listening::schema()),
                ("latched", Latched::schema()),
                ("paused", bool::schema()),
                ("node", Id::schema()),
                ("unreachable", bool::schema()),
                ("protected", schema::words(HOPS, "The hops that have an SRTCP key.")),
            ],
        )
    }
}

impl ToSchema for Participant {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        ParticipantSettings::schemas(schemas);
        schemas.push((Tmgi::name().into(), Tmgi::schema()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_constructor_has_the_defaults_of_the_api() {
        let read = crate::from_json(br#"{"user": "sip:a", "floor": "127.0.0.1:1", "media": "127.0.0.1:2"}"#);
        let [floor, media] = [1, 2].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        assert_eq!(read, Ok(ParticipantSettings::new("sip:a".parse().unwrap(), floor, media)));
    }
}

//! An MBMS bearer, and a participant's report that it listens to one.

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::num::{NonZeroU8, NonZeroU16};
use std::sync::Arc;

use mcptt_participating::MAX_BEARERS;
use mcptt_wire::{mcmc, srtcp};
use serde::{Deserialize, Serialize, Serializer};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::json::objects;
use crate::key::{GivenKey, KeySettings};
use crate::values::{Address, Ip, PayloadType};
use crate::{Error, Id, Keys, Uri, schema};

const MAX_SUBCHANNELS: usize = 1024;
const MAX_SERVICE_AREAS: usize = 256;

/// The QCI of mission critical voice (TS 23.203 6.1.7).
const QCI: u8 = 65;

/// The identity of a bearer: 6 hex digits, or 12 with the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, pattern = "^([0-9A-Fa-f]{6}){1,2}$", example = "00000100f110")]
pub struct Tmgi(pub mcmc::Tmgi);

#[doc(hidden)]
impl Tmgi {
    /// The TMGI in lower case, as the key under which its bearer is kept.
    pub fn id(self) -> Id {
        Id::trusted(self.0.to_string())
    }
}

impl std::str::FromStr for Tmgi {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        mcmc::Tmgi::from_hex(text).map(Self).ok_or("a TMGI must be 6 or 12 hex digits")
    }
}

impl TryFrom<String> for Tmgi {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Tmgi {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl Serialize for Tmgi {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// Checks the `bearers` of a call or a group against each other and its `uri`.
pub(crate) fn check_list(bearers: &[Tmgi], uri: Option<&Uri>) -> Result<(), Error> {
    check_count(bearers)?;
    if (1..bearers.len()).any(|index| bearers[..index].contains(&bearers[index])) {
        return Err(Error::invalid("bearers", "a TMGI is repeated"));
    }
    if !bearers.is_empty() && uri.is_none() {
        return Err(Error::invalid("uri", "is needed with bearers, as the group ID in Map Group To Bearer"));
    }
    Ok(())
}

pub(crate) fn check_count(bearers: &[Tmgi]) -> Result<(), Error> {
    if bearers.len() > MAX_BEARERS {
        return Err(Error::invalid("bearers", format_args!("a call has at most {MAX_BEARERS}")));
    }
    Ok(())
}

/// The bearer that a participant hears whenever its call is mapped to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Listening {
    /// The bearer's TMGI.
    pub tmgi: Tmgi,
}

impl Listening {
    /// A report that the participant hears this bearer.
    pub fn new(tmgi: Tmgi) -> Self {
        Self { tmgi }
    }
}

/// A bearer that has been activated by other means, how to send on it, and how it is announced to SIP clients.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BearerSettings {
    /// The multicast address and port for Map Group To Bearer.
    general_purpose: Address,
    /// One subchannel for each conversation that the bearer can carry at once.
    #[serde(deserialize_with = "objects")]
    subchannels: Vec<Subchannel>,
    /// In a cluster, the one node that sends on the bearer. By default the node stays, or is the one that gets the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<Id>,
    /// The local address to send from; by default `media.bind`.
    #[serde(skip_serializing_if = "Option::is_none")]
    interface: Option<Ip>,
    /// The TTL or hop limit of the multicast packets.
    #[serde(default = "one_hop")]
    #[schema(value_type = u8, minimum = 1, maximum = 255, default = 1)]
    ttl: NonZeroU8,
    /// The BM-SC that takes each packet as a whole IP datagram inside UDP. Without it they go as IP multicast.
    #[serde(skip_serializing_if = "Option::is_none")]
    tunnel: Option<Address>,
    /// The payload type of speech in the bearer's announcement. Without it, a packet keeps its type.
    #[serde(skip_serializing_if = "Option::is_none")]
    payload_type: Option<PayloadType>,
    /// The MBMS service areas of its announcement; by default 0, which is the whole network.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    service_areas: Vec<u16>,
    /// The QCI of its announcement; by default 65.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    qci: Option<u8>,
    /// The EARFCN of its announcement, if the bearer is not on the clients' frequency.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295_u32)]
    frequency: Option<u32>,
    /// SRTCP for the floor messages on its subchannels.
    #[serde(default, skip_serializing_if = "GivenKey::is_absent")]
    #[schema(value_type = Option<KeySettings>, write_only)]
    floor_key: GivenKey,
    /// SRTCP for Map Group To Bearer and Unmap Group To Bearer.
    #[serde(default, skip_serializing_if = "GivenKey::is_absent")]
    #[schema(value_type = Option<KeySettings>, write_only)]
    control_key: GivenKey,
}

const PROTOCOLS: [&str; 2] = ["floor", "control"];

fn one_hop() -> NonZeroU8 {
    NonZeroU8::MIN
}

/// Where on a bearer one conversation is sent.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Subchannel {
    /// A multicast group.
    address: Ip,
    #[schema(value_type = u16, minimum = 1, maximum = 65535)]
    media_port: NonZeroU16,
    /// Without it, floor messages share `media_port`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u16>, minimum = 1, maximum = 65535)]
    floor_port: Option<NonZeroU16>,
    /// The number of the audio m-line in the bearer's announcement; by default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    audio_m_line: Option<MLine>,
    /// The number of the floor control m-line, with `floor_port`; by default 2.
    #[serde(skip_serializing_if = "Option::is_none")]
    floor_m_line: Option<MLine>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "i64")]
#[schema(minimum = 1, maximum = 15)]
struct MLine(u8);

impl TryFrom<i64> for MLine {
    type Error = &'static str;

    fn try_from(number: i64) -> Result<Self, Self::Error> {
        let number = u8::try_from(number).ok().filter(|number| (1..=15).contains(number));
        number.map(Self).ok_or("must be 1 to 15")
    }
}

impl Subchannel {
    fn to_wire(self) -> mcmc::Subchannel {
        let number = |m_line: Option<MLine>, default| m_line.map_or(default, |m_line| m_line.0);
        mcmc::Subchannel {
            audio_m_line: number(self.audio_m_line, 1),
            floor: self.floor_port.map(|port| (number(self.floor_m_line, 2), port.get())),
            media_port: self.media_port.get(),
            address: self.address.0,
        }
    }
}

#[doc(hidden)]
impl BearerSettings {
    /// Takes the keys out of the settings. `before` has the keys that stay if none are given.
    pub fn take_keys(&mut self, before: &Keys) -> Keys {
        before.after([&mut self.floor_key, &mut self.control_key].map(std::mem::take), srtcp::Key::MBMS)
    }

    /// Puts the keys back, for an export that has the secrets.
    pub fn put_keys(&mut self, keys: &Keys) {
        [self.floor_key, self.control_key] = keys.expose();
    }

    pub fn subchannels(&self) -> usize {
        self.subchannels.len()
    }

    pub fn announcement(&self, tmgi: Tmgi) -> Announcement {
        let subchannels = || self.subchannels.iter().map(|it| it.to_wire());
        Announcement {
            tmgi: tmgi.to_string(),
            general_purpose: self.general_purpose.0,
            ttl: self.ttl.get(),
            service_areas: if self.service_areas.is_empty() { vec![0] } else { self.service_areas.clone() },
            qci: self.qci.unwrap_or(QCI),
            frequency: self.frequency,
            payload_type: self.payload_type.map(|number| number.0),
            audio_m_lines: subchannels().map(|it| it.audio_m_line).collect(),
            floor_m_lines: subchannels().filter_map(|it| Some(it.floor?.0)).collect(),
        }
    }

    /// Checks the fields against each other, and returns the bearer as the data plane takes it.
    pub fn bearer(&self) -> Result<mcptt_media::Bearer, Error> {
        let invalid = |field: &str, problem: &str| Err(Error::invalid(field, problem));
        let general_purpose = SocketAddr::new(self.general_purpose.0.ip(), self.general_purpose.0.port());
        if !general_purpose.ip().is_multicast() || general_purpose.port() == 0 {
            return invalid("general_purpose", "must be a multicast address, with a port other than 0");
        }
        if !(1..=MAX_SUBCHANNELS).contains(&self.subchannels.len()) {
            return invalid("subchannels", &format!("must be 1 to {MAX_SUBCHANNELS}"));
        }
        if self.service_areas.len() > MAX_SERVICE_AREAS {
            return invalid("service_areas", &format!("must be at most {MAX_SERVICE_AREAS}"));
        }
        if self.interface.is_some_and(|Ip(ip)| ip.is_multicast() || ip.is_unspecified()) {
            return invalid("interface", "must be an address of this host");
        }
        let mut used = HashSet::from([general_purpose]);
        for (index, settings) in self.subchannels.iter().enumerate() {
            let field = |name| format!("subchannels[{index}].{name}");
            let media = settings.to_wire().media_address();
            let floor = settings.to_wire().floor_address();
            if !media.ip().is_multicast() || media.is_ipv4() != general_purpose.is_ipv4() {
                let problem = "must be a multicast address, of the IP version of general_purpose";
                return invalid(&field("address"), problem);
            }
            if settings.floor_m_line.is_some() && settings.floor_port.is_none() {
                return invalid(&field("floor_m_line"), "needs floor_port");
            }
            let taken = "another subchannel of the bearer has this address and port";
            if !used.insert(media) {
                return invalid(&field("media_port"), taken);
            }
            if floor != media && !used.insert(floor) {
                return invalid(&field("floor_port"), taken);
            }
        }
        let subchannels = self.subchannels.iter().map(|it| it.to_wire()).collect();
        let mut bearer = mcptt_media::Bearer::new(general_purpose, subchannels);
        bearer.interface = self.interface.map(|interface| interface.0);
        bearer.payload_type = self.payload_type.map(|number| number.0);
        bearer.ttl = self.ttl.get();
        bearer.tunnel = self.tunnel.map(|tunnel| tunnel.0);
        Ok(bearer)
    }
}

/// What clients are told of a bearer (TS 24.379 14.2.2).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Announcement {
    /// The TMGI, in lower case.
    pub tmgi: String,
    /// Where Map Group To Bearer is sent.
    pub general_purpose: SocketAddr,
    /// The TTL of the multicast packets.
    pub ttl: u8,
    /// The MBMS service areas; at least one.
    pub service_areas: Vec<u16>,
    /// The quality class.
    pub qci: u8,
    /// The EARFCN.
    pub frequency: Option<u32>,
    /// The payload type of speech, if the bearer fixes it.
    pub payload_type: Option<u8>,
    /// The m-line numbers that Map Group To Bearer gives for voice.
    pub audio_m_lines: BTreeSet<u8>,
    /// The m-line numbers that Map Group To Bearer gives for floor control.
    pub floor_m_lines: BTreeSet<u8>,
}

/// A bearer's settings, with the conversations on it.
#[derive(Debug, Clone, Serialize)]
pub struct Bearer {
    id: Tmgi,
    #[serde(flatten)]
    settings: BearerSettings,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    protected: Vec<&'static str>,
    conversations: Vec<Conversation>,
}

/// A subchannel that a call holds.
#[derive(Debug, Clone, Serialize, ToSchema)]
struct Conversation {
    call: Arc<str>,
    #[schema(value_type = String)]
    address: IpAddr,
    media_port: u16,
}

#[doc(hidden)]
impl Bearer {
    pub fn new(
        id: Tmgi,
        settings: BearerSettings,
        keys: &Keys,
        held: Vec<(mcmc::Subchannel, Arc<str>)>,
    ) -> Self {
        let conversation =
            |(mcmc::Subchannel { address, media_port, .. }, call)| Conversation { call, address, media_port };
        let conversations = held.into_iter().map(conversation).collect();
        Self { id, settings, protected: keys.named(PROTOCOLS), conversations }
    }
}

impl PartialSchema for Bearer {
    fn schema() -> RefOr<Schema> {
        let conversations = utoipa::openapi::ArrayBuilder::new().items(Conversation::schema()).into();
        let more = [("id", Tmgi::schema()), ("conversations", conversations)];
        schema::extended::<BearerSettings>(
            "A bearer's settings, with the conversations on it.",
            more,
            [("protected", schema::words(PROTOCOLS, "What has an SRTCP key."))],
        )
    }
}

impl ToSchema for Bearer {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        BearerSettings::schemas(schemas);
    }
}

//! The SDP of an off-network call (TS 24.379 10.2.1.1.2).

use std::cmp::Reverse;
use std::net::IpAddr;

use ring::digest;
use sdp_types::Session;

use crate::off_network::{Ignored, Ports, Settings, Target};
use crate::radio::PAYLOAD_TYPE;

/// There are no more payload types than this.
const MAX_FORMATS: usize = 128;

/// What a radio must know of a call to take part in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::off_network) struct Media {
    pub(in crate::off_network) ports: Ports,
    pub(in crate::off_network) payload_type: u8,
}

/// Writes the SDP of this radio's calls, and reads that of the calls it can take part in.
#[derive(Debug, Clone)]
pub(in crate::off_network) struct Sdp {
    /// Of the calls that this radio starts.
    pub(in crate::off_network) own: Media,
    /// The group's address, or in a private call this radio's.
    own_address: IpAddr,
    profile: &'static str,
    /// The APP name of the floor messages.
    format: &'static str,
    has_queue: bool,
}

impl Sdp {
    pub(in crate::off_network) fn new(settings: &Settings, local: IpAddr, has_key: bool) -> Self {
        let profile = if has_key { "RTP/SAVP" } else { "RTP/AVP" };
        let format = if matches!(settings.target, Target::RankedGroup { .. }) { "MCRK" } else { "MCPTT" };
        let ports = settings.ports.unwrap_or_else(|| preset_ports(settings, profile, format));
        let group = Some(settings.address.ip()).filter(IpAddr::is_multicast);
        Self {
            own: Media { ports, payload_type: PAYLOAD_TYPE },
            own_address: group.unwrap_or(local),
            profile,
            format,
            has_queue: settings.floor.depth() > 0,
        }
    }

    pub(super) fn write(&self, Media { ports, payload_type }: Media) -> String {
        let Self { own_address: address, profile, format, .. } = self;
        let (family, nowhere) = if address.is_ipv4() { ("IP4", "0.0.0.0") } else { ("IP6", "::") };
        // RFC 4566 5.7 wants a TTL after an IPv4 multicast address.
        let ttl = if address.is_ipv4() && address.is_multicast() { "/255" } else { "" };
        let queueing =
            if self.has_queue { format!("a=fmtp:{format} mc_queueing\r\n") } else { String::new() };
        format!(
            "v=0\r\no=- 0 0 IN {family} {nowhere}\r\ns=-\r\nc=IN {family} {address}{ttl}\r\nt=0 0\r\n\
             m=audio {} {profile} {payload_type}\r\ni=speech\r\n\
             a=rtpmap:{payload_type} AMR-WB/16000\r\na=fmtp:{payload_type} octet-align=1\r\n\
             m=application {} udp {format}\r\n{queueing}",
            ports.media, ports.floor
        )
    }

    /// A call is foreign if it has another system, another protection or another address: whatever an SDP says, a radio
    /// sends only to the address that it was given.
    pub(super) fn read(&self, settings: &Settings, text: &str) -> Result<Offer, Ignored> {
        let session = Session::parse(text.as_bytes()).or(Err(Ignored::Malformed))?;
        let lines = |name: &'static str| session.medias.iter().filter(move |media| media.media == name);
        let audio = lines("audio").find(|media| media.port != 0).ok_or(Ignored::Malformed)?;
        let floor = lines("application").find(|media| media.fmt.eq_ignore_ascii_case(self.format));
        let floor = floor.ok_or(if lines("application").next().is_some() {
            Ignored::Foreign
        } else {
            Ignored::Malformed
        })?;
        let is_at_address = [audio, floor].iter().all(|media| {
            let connection = media.connections.first().or(session.connection.as_ref());
            let address = connection.and_then(|it| it.connection_address.split('/').next()?.parse().ok());
            address == Some(settings.address.ip())
        });
        if !is_at_address || audio.proto.starts_with("RTP/SAVP") != (self.profile == "RTP/SAVP") {
            return Err(Ignored::Foreign);
        }
        let payload_type = payload_type(audio).ok_or(Ignored::Malformed)?;
        let ports = Ports { media: audio.port, floor: floor.port };
        let has_queue = has_attribute(floor, "fmtp", &floor.fmt, "mc_queueing");
        let offer = Offer { media: Media { ports, payload_type }, has_queue };
        settings.allows(ports).then_some(offer).ok_or(Ignored::Malformed)
    }
}

/// Another radio's SDP.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub(super) media: Media,
    /// It has `mc_queueing`.
    pub(super) has_queue: bool,
}

/// Octet-aligned AMR-WB if it is offered, or else any AMR-WB, or else the first type. A radio joins whatever the codec,
/// since a second call would split the group.
fn payload_type(audio: &sdp_types::Media) -> Option<u8> {
    let fitness = |format: &&str| {
        let is_wideband = has_attribute(audio, "rtpmap", format, "amr-wb/");
        (is_wideband, is_wideband && has_attribute(audio, "fmtp", format, "octet-align=1"))
    };
    let best =
        audio.fmt.split_whitespace().take(MAX_FORMATS).min_by_key(|format| Reverse(fitness(format)))?;
    // From 64 to 95 a voice packet could pass for RTCP (RFC 5761 4).
    best.parse().ok().filter(|it| matches!(it, ..64 | 96..128))
}

/// Whether there is a line `a=name:format …` that contains `text`, which is in lower case.
fn has_attribute(media: &sdp_types::Media, name: &str, format: &str, text: &str) -> bool {
    let values =
        media.attributes.iter().filter(|it| it.attribute == name).filter_map(|it| it.value.as_deref());
    values
        .filter_map(|value| value.split_once(' '))
        .any(|(of, rest)| of == format && rest.to_ascii_lowercase().contains(text))
}

/// Ports from 10000 to 19999 that every radio with these settings works out alike. Each pair leaves room for RTCP.
fn preset_ports(settings: &Settings, profile: &str, format: &str) -> Ports {
    let mut ids = vec![settings.target.id()];
    ids.extend(matches!(settings.target, Target::User(_)).then_some(settings.floor.user.as_str()));
    ids.sort_unstable();
    let text = format!("{} {} {profile} {format}", ids.join(" "), settings.address.port());
    let hash = digest::digest(&digest::SHA256, text.as_bytes());
    let slot = hash.as_ref().first_chunk().map_or(0, |octets| u16::from_be_bytes(*octets)) % 2500;
    let pair = |media| Ports { media, floor: media + 2 };
    let ports = pair(10_000 + 4 * slot);
    if settings.allows(ports) { ports } else { pair(10_000 + 4 * ((slot + 1) % 2500)) }
}

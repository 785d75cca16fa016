//! The latest floor messages of a call, as JSON or as a capture.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use etherparse::PacketBuilder;
use mcptt_media::{Peer, Traced};
use mcptt_wire::mcpt::Profile;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::values::Address;
use crate::{Page, Tmgi, timestamp};

/// The latest floor messages of a call, oldest first.
#[derive(Debug, Clone)]
pub struct Trace(Vec<Traced>);

/// A message that the server has received or sent. A message that went to many is listed once.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct TracedMessage {
    /// The number of the datagram. Pass it as `after` to get the later messages.
    number: u64,
    #[schema(format = DateTime)]
    time: String,
    direction: Direction,
    peer: PeerKind,
    /// The participant, if the message was on one leg only.
    #[serde(skip_serializing_if = "Option::is_none")]
    participant: Option<Arc<str>>,
    /// The talker that a message for all has left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    except: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tmgi: Option<Tmgi>,
    /// The source of the first copy, whose destination is `to`.
    from: Address,
    to: Address,
    /// The message's name in TS 24.380.
    #[schema(value_type = String, example = "Floor Request")]
    message: Value,
    #[schema(value_type = bool)]
    ack_required: Value,
    /// Each field has `id`, `name` and `value`.
    #[schema(value_type = Vec<Object>)]
    fields: Value,
}

#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Direction {
    In,
    Out,
}

/// The other end: one participant or many, the controlling function of a relayed call, or a bearer.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum PeerKind {
    Participant,
    Participants,
    Controlling,
    Subchannel,
    GeneralPurpose,
}

impl Trace {
    #[doc(hidden)]
    pub fn new(entries: Vec<Traced>) -> Self {
        Self(entries)
    }

    /// The messages that this release knows. A relayed call may carry others, which only the capture has.
    pub fn messages(&self) -> Page<TracedMessage> {
        let messages = self.0.iter().flat_map(|entry| {
            // The earliest profile is the most lenient in what it reads.
            let packets = mcptt_wire::packets(&entry.datagram).flatten();
            packets.filter_map(|packet| {
                TracedMessage::new(entry, packet.decode_from(Profile::Rel13_0).ok()?.to_json())
            })
        });
        Page { items: messages.collect(), next: None }
    }

    /// A pcap file of raw IP packets.
    pub fn pcap(&self) -> io::Result<Vec<u8>> {
        let header = PcapHeader { datalink: DataLink::RAW, ..PcapHeader::default() };
        let mut file = PcapWriter::with_header(Vec::new(), header).map_err(io::Error::other)?;
        for entry in &self.0 {
            let packet = ip_packet(entry)?;
            let time = entry.time.duration_since(UNIX_EPOCH).unwrap_or_default();
            let length = u32::try_from(packet.len()).map_err(io::Error::other)?;
            let packet = PcapPacket::new(time, length, &packet).map_err(io::Error::other)?;
            file.write_packet(&packet).map_err(io::Error::other)?;
        }
        Ok(file.into_inner())
    }
}

impl TracedMessage {
    fn new(entry: &Traced, mut message: Value) -> Option<Self> {
        let (peer, participant, except, tmgi) = match entry.peer.clone() {
            Peer::Participant(id) => (PeerKind::Participant, Some(id), None, None),
            Peer::Participants { except } => (PeerKind::Participants, None, except, None),
            Peer::Controlling(id) => (PeerKind::Controlling, id, None, None),
            Peer::Subchannel(tmgi) => (PeerKind::Subchannel, None, None, Some(Tmgi(tmgi))),
            Peer::GeneralPurpose(tmgi) => (PeerKind::GeneralPurpose, None, None, Some(Tmgi(tmgi))),
            _ => return None,
        };
        let (from, to) = ends(entry);
        Some(Self {
            number: entry.number,
            time: timestamp(entry.time),
            direction: if entry.is_incoming { Direction::In } else { Direction::Out },
            peer,
            participant,
            except,
            tmgi,
            from: Address(from),
            to: Address(to),
            message: message["message"].take(),
            ack_required: message["ack_required"].take(),
            fields: message["fields"].take(),
        })
    }
}

fn ends(&Traced { is_incoming, addresses: (own, peer), .. }: &Traced) -> (SocketAddr, SocketAddr) {
    if is_incoming { (peer, own) } else { (own, peer) }
}

fn ip_packet(entry: &Traced) -> io::Result<Vec<u8>> {
    const HOPS: u8 = 64;
    let (from, to) = ends(entry);
    let as_v6 = |ip| match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    };
    let builder = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), HOPS),
        (from, to) => PacketBuilder::ipv6(as_v6(from), as_v6(to), HOPS),
    };
    let mut packet = Vec::new();
    builder.udp(from.port(), to.port()).write(&mut packet, &entry.datagram).map_err(io::Error::other)?;
    Ok(packet)
}

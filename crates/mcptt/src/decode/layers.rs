//! The headers of links and tunnels. Each is read only as far as it tells where the next layer starts.

use mcptt_wire::rtp::Datagram;

use super::monp;
use super::summary::Skip;

/// The most headers in one packet.
pub(super) const MAX_LAYERS: usize = 64;

/// What some octets start with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Layer {
    /// Nothing has said what they are, as in a hex dump.
    Unknown,
    /// By its `LINKTYPE_` number in pcap.
    Link(u32),
    EtherType(u16),
    /// IPv4 or IPv6.
    Ip,
    /// By its protocol number in IP.
    Protocol(u8),
    /// The payload of UDP, with the destination port.
    Payload(u16),
}

const NULL: Layer = Layer::Link(0);
const ETHERNET: Layer = Layer::Link(1);
const PPP: Layer = Layer::Link(9);
const WIFI: Layer = Layer::Link(105);
const LINUX_SLL: Layer = Layer::Link(113);
const NFLOG: Layer = Layer::Link(239);
const LINUX_SLL2: Layer = Layer::Link(276);
/// Linux has this number for the LLC header that follows the length of an IEEE 802.3 frame.
const LLC: Layer = Layer::EtherType(4);
const MPLS: Layer = Layer::EtherType(0x8847);
const PPPOE: Layer = Layer::EtherType(0x8864);
const NSH: Layer = Layer::EtherType(0x894f);
const GRE: Layer = Layer::Protocol(47);
pub(super) const UDP: Layer = Layer::Protocol(17);
pub(super) const IPV6_FRAGMENT: Layer = Layer::Protocol(44);

/// The layer after a header, and the length of that header.
type Next = Result<(Layer, usize), Skip>;

pub(super) fn field<const N: usize>(octets: &[u8], at: usize) -> Result<[u8; N], Skip> {
    octets.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(Skip::Cut)
}

pub(super) fn be16(octets: &[u8], at: usize) -> Result<u16, Skip> {
    field(octets, at).map(u16::from_be_bytes)
}

fn le16(octets: &[u8], at: usize) -> Result<u16, Skip> {
    field(octets, at).map(u16::from_le_bytes)
}

fn octet(octets: &[u8], at: usize) -> Result<u8, Skip> {
    field(octets, at).map(u8::from_be_bytes)
}

/// The length of an optional field, which is there if any of these flags is set.
fn optional(flags: u8, mask: u8, length: usize) -> usize {
    if flags & mask == 0 { 0 } else { length }
}

/// Takes one header off. IP, UDP and fragments are left to the caller, which needs their addresses.
pub(super) fn inner(layer: Layer, octets: &[u8]) -> Result<(Layer, &[u8]), Skip> {
    let (next, length) = match layer {
        Layer::Unknown => (guess(octets), 0),
        Layer::Link(kind) => link(kind, octets)?,
        Layer::EtherType(kind) => ether_type(kind, octets)?,
        Layer::Protocol(number) => protocol(number, octets)?,
        Layer::Payload(port) => udp_tunnel(port, octets).map_err(|_| Skip::OtherUdp)?,
        Layer::Ip => (layer, 0),
    };
    Ok((next, octets.get(length..).ok_or(Skip::Cut)?))
}

fn link(kind: u32, octets: &[u8]) -> Next {
    // An interface without a link layer may give no EtherType.
    let cooked = |at| match be16(octets, at)? {
        kind @ (4 | 0x600..) => Ok(Layer::EtherType(kind)),
        _ => Ok(Layer::Ip),
    };
    Ok(match kind {
        // BSD loopback
        0 | 108 => (Layer::Ip, 4),
        1 => (Layer::EtherType(be16(octets, 12)?), 14),
        // Cisco HDLC
        50 | 104 if octet(octets, 0)? & 0x7f == 0x0f => (Layer::EtherType(be16(octets, 2)?), 4),
        9 | 50 | 104 => ppp(octets)?,
        // Raw IP
        12 | 14 | 101 | 228 | 229 => (Layer::Ip, 0),
        51 => (PPPOE, 0),
        105 => wifi(octets)?,
        // Linux cooked capture, in its two versions
        113 => (cooked(14)?, 16),
        276 => (cooked(0)?, 20),
        // The log of OpenBSD's packet filter
        117 => (Layer::Ip, usize::from(octet(octets, 0)?).next_multiple_of(4)),
        // Radiotap
        127 => (WIFI, le16(octets, 2)?.into()),
        // Per-Packet Information
        192 => (Layer::Link(le16(octets, 4)?.into()), le16(octets, 2)?.into()),
        // Apple's PKTAP, which macOS writes under a number for private use
        149 | 258 if octets.get(2..8) == Some(&[0, 0, 1, 0, 0, 0]) => {
            (Layer::Link(le16(octets, 8)?.into()), le16(octets, 0)?.into())
        }
        // For private use
        147..=162 => (Layer::Unknown, 0),
        219 => (MPLS, 0),
        239 => nflog(octets)?,
        252 => exported_pdu(octets)?,
        _ => return Err(Skip::Link(kind)),
    })
}

fn ppp(octets: &[u8]) -> Next {
    let start = if octets.starts_with(&[0xff, 3]) { 2 } else { 0 };
    match octets[start..] {
        [0x21 | 0x57, ..] => Ok((Layer::Ip, start + 1)),
        [0, 0x21 | 0x57, ..] => Ok((Layer::Ip, start + 2)),
        [2, 0x81 | 0x83, ..] => Ok((MPLS, start + 2)),
        _ => Err(Skip::NotIp),
    }
}

/// IEEE 802.11.
fn wifi(octets: &[u8]) -> Next {
    let [kind, flags] = field(octets, 0)?;
    let is_data = kind & 0x4c == 0x08;
    if !is_data {
        return Err(Skip::NotIp);
    } else if flags & 0x40 != 0 {
        return Err(Skip::Encrypted("Wi-Fi"));
    }
    let fourth_address = if flags & 3 == 3 { 6 } else { 0 };
    let quality_of_service = optional(kind, 0x80, 2 + optional(flags, 0x80, 4));
    Ok((LLC, 24 + fourth_address + quality_of_service))
}

/// The attributes are in the byte order of the capturing host, which the small type of the first one shows.
fn nflog(octets: &[u8]) -> Next {
    const PAYLOAD: u16 = 9;
    let number = if octet(octets, 6)? == 0 { be16 } else { le16 };
    let mut at = 4;
    while number(octets, at + 2)? != PAYLOAD {
        at += usize::from(number(octets, at)?).max(4).next_multiple_of(4);
    }
    Ok((Layer::Ip, at + 4))
}

/// What Wireshark's "Export PDUs" and "Strip Headers" write: tags, of which the last is 0.
fn exported_pdu(octets: &[u8]) -> Next {
    let mut at = 0;
    loop {
        let tag = be16(octets, at)?;
        at += 4 + usize::from(be16(octets, at + 2)?);
        if tag == 0 {
            return Ok((Layer::Unknown, at));
        }
    }
}

fn ether_type(kind: u16, octets: &[u8]) -> Next {
    let named_at = |at| Ok((Layer::EtherType(be16(octets, at)?), at + 2));
    match kind {
        // LLC with SNAP
        ..=1500 if octets.starts_with(&[0xaa, 0xaa, 3]) => named_at(6),
        0x0800 | 0x86dd => Ok((Layer::Ip, 0)),
        // VLAN, and the outer tags of QinQ
        0x8100 | 0x88a8 | 0x9100 | 0x9200 => named_at(2),
        0x8847 | 0x8848 => mpls(octets),
        0x8864 => Ok((PPP, 6)),
        0x880b => Ok((PPP, 0)),
        // Transparent Ethernet bridging
        0x6558 => Ok((ETHERNET, 0)),
        // ERSPAN of type II, and of type III
        0x88be => Ok((ETHERNET, 8)),
        0x22eb => Ok((Layer::Unknown, 12 + optional(octet(octets, 11)?, 1, 8))),
        // Provider backbone bridging
        0x88e7 => Ok((ETHERNET, 4)),
        0x88e5 if octet(octets, 0)? & 0x0c != 0 => Err(Skip::Encrypted("MACsec")),
        0x88e5 => named_at(6 + optional(octet(octets, 0)?, 0x20, 8)),
        0x894f => Ok((next_protocol(octet(octets, 3)?)?, usize::from(octet(octets, 1)? & 0x3f) * 4)),
        _ => Err(Skip::NotIp),
    }
}

/// The numbers that VXLAN-GPE and the Network Service Header share (RFC 8300 2.2).
fn next_protocol(number: u8) -> Result<Layer, Skip> {
    match number {
        1 | 2 => Ok(Layer::Ip),
        3 => Ok(ETHERNET),
        4 => Ok(NSH),
        5 => Ok(MPLS),
        _ => Err(Skip::NotIp),
    }
}

/// MPLS does not name its payload. Ethernet may follow a control word, whose first four bits are 0 (RFC 4385).
fn mpls(octets: &[u8]) -> Next {
    let is_last_label = octet(octets, 2)? & 1 == 1;
    let rest = octets.get(4..).unwrap_or_default();
    Ok(match be16(rest, 12) {
        _ if !is_last_label => (MPLS, 4),
        _ if ip_length(rest).is_some_and(|length| length <= rest.len()) => (Layer::Ip, 4),
        Ok(0x0800 | 0x86dd | 0x8100) => (ETHERNET, 4),
        _ if octet(rest, 0)? >> 4 == 0 => (ETHERNET, 8),
        _ => (Layer::Unknown, 4),
    })
}

fn protocol(number: u8, octets: &[u8]) -> Next {
    let extension = |length: fn(usize) -> usize| {
        let [next, units] = field(octets, 0)?;
        Ok((Layer::Protocol(next), length(units.into())))
    };
    match number {
        // IPv6's hop-by-hop, routing and destination options
        0 | 43 | 60 => extension(|units| (units + 1) * 8),
        // The authentication header
        51 => extension(|units| (units + 2) * 4),
        4 | 41 => Ok((Layer::Ip, 0)),
        47 => gre(octets),
        50 => Err(Skip::Encrypted("IPsec")),
        // EtherIP
        97 => Ok((ETHERNET, 2)),
        137 => Ok((MPLS, 0)),
        143 => Ok((ETHERNET, 0)),
        _ => Err(Skip::Protocol(number)),
    }
}

/// RFC 2890, and PPTP's acknowledgment number (RFC 2637 4.1).
fn gre(octets: &[u8]) -> Next {
    let [flags, version] = field(octets, 0)?;
    let sequence_number = optional(flags, 0x10, 4);
    let length = 4
        + optional(flags, 0xc0, 4)
        + optional(flags, 0x20, 4)
        + sequence_number
        + optional(version, 0x80, 4);
    match be16(octets, 2)? {
        // ERSPAN of type I has no header.
        0x88be if sequence_number == 0 => Ok((ETHERNET, length)),
        kind => Ok((Layer::EtherType(kind), length)),
    }
}

/// GTP-U and plain IP are known by their lengths, so they are found on any port.
fn udp_tunnel(port: u16, octets: &[u8]) -> Next {
    let flags = octet(octets, 0)?;
    match port {
        _ if ip_length(octets) == Some(octets.len()) => Ok((Layer::Ip, 0)),
        _ if is_gtp(octets) && (port == 2152 || usize::from(be16(octets, 2)?) + 8 == octets.len()) => {
            gtp(octets)
        }
        1701 if flags & 0x80 == 0 && octet(octets, 1)? & 0x0f == 2 => l2tp(octets),
        4754 => Ok((GRE, 0)),
        // VXLAN, on its own port and on the default of Linux
        4789 | 8472 => Ok((ETHERNET, 8)),
        4790 => Ok((next_protocol(octet(octets, 3)?)?, 8)),
        // Geneve
        6081 => Ok((Layer::EtherType(be16(octets, 2)?), 8 + usize::from(flags & 0x3f) * 4)),
        6635 => Ok((MPLS, 0)),
        37008 => tzsp(octets),
        _ => Err(Skip::OtherUdp),
    }
}

/// Whether this is a G-PDU of GTP version 1, which carries a user's packet.
fn is_gtp(octets: &[u8]) -> bool {
    matches!(octets, [0x30..=0x3f, 0xff, ..])
}

/// TS 29.281 5.1 and 5.2.
fn gtp(octets: &[u8]) -> Next {
    /// The header of user data in SYNC, which MBMS puts between GTP-U and IP (TS 25.446 5.5.2.2).
    const SYNC: usize = 11;
    let flags = octet(octets, 0)?;
    let mut length = 8 + optional(flags, 0x07, 4);
    // The last octet of each header gives the type of the next.
    while flags & 0x04 != 0 && octet(octets, length - 1)? != 0 {
        length += usize::from(octet(octets, length)?).max(1) * 4;
    }
    let is_ip_at = |at| octets.get(at..).is_some_and(|rest| ip_length(rest) == Some(rest.len()));
    let has_sync = octet(octets, length)? >> 4 == 1 && is_ip_at(length + SYNC);
    Ok(if has_sync { (Layer::Ip, length + SYNC) } else { (Layer::Unknown, length) })
}

/// A data message (RFC 2661 3.1).
fn l2tp(octets: &[u8]) -> Next {
    let flags = octet(octets, 0)?;
    let length = 6 + optional(flags, 0x40, 2) + optional(flags, 0x08, 4);
    let padding = if flags & 0x02 == 0 { 0 } else { 2 + usize::from(be16(octets, length)?) };
    Ok((PPP, length + padding))
}

/// The protocol in which some routers stream a capture. Tag 0 is padding, and tag 1 is the last.
fn tzsp(octets: &[u8]) -> Next {
    let mut at = 4;
    loop {
        at += match octet(octets, at)? {
            0 => 1,
            1 => return Ok((ETHERNET, at + 1)),
            _ => 2 + usize::from(octet(octets, at + 1)?),
        };
    }
}

/// The length that the header states, if the octets start like an IP packet.
fn ip_length(octets: &[u8]) -> Option<usize> {
    match octets.first()? {
        0x45..=0x4f => be16(octets, 2).ok().map(usize::from).filter(|length| *length >= 20),
        0x60..=0x6f => be16(octets, 4).ok().map(|length| 40 + usize::from(length)),
        _ => None,
    }
}

/// Each layer as which the octets lead to IP, with the number of octets after that packet. It is `None` for a cut packet.
fn readings(octets: &[u8]) -> impl Iterator<Item = (Layer, Option<usize>)> {
    let reading = move |first| {
        let (mut layer, mut rest) = (first, octets);
        for _ in 0..MAX_LAYERS {
            match layer {
                Layer::Ip => return Some((first, rest.len().checked_sub(ip_length(rest)?))),
                Layer::Unknown => break,
                _ => (layer, rest) = inner(layer, rest).ok()?,
            }
        }
        None
    };
    // Text or RTP would too often pass for the links that have no EtherType.
    let is_possible = move |layer: &Layer| match *layer {
        NULL => matches!(octets, [1..=30, 0, 0, 0, ..] | [0, 0, 0, 1..=30, ..]),
        NFLOG => matches!(octets, [2 | 10, 0, ..]),
        LINUX_SLL => matches!(octets, [0, 0..=7, ..]),
        LINUX_SLL2 => matches!(octets, [_, _, 0, 0, ..]),
        _ => true,
    };
    [ETHERNET, LINUX_SLL, LINUX_SLL2, NULL, NFLOG, Layer::Ip]
        .into_iter()
        .filter(is_possible)
        .filter_map(reading)
}

/// The most likely first layer of a packet.
fn guess(octets: &[u8]) -> Layer {
    let best = readings(octets).min_by_key(|(_, left_over)| left_over.unwrap_or(usize::MAX));
    match best {
        _ if is_rtcp(octets) || monp::is_exact(octets) => Layer::Payload(0),
        Some((layer, Some(_))) => layer,
        _ if starts_with_rtcp(octets) || is_gtp(octets) => Layer::Payload(0),
        _ if be16(octets, 4).map(usize::from) == Ok(octets.len()) => UDP,
        Some((layer, None)) => layer,
        None => Layer::Payload(0),
    }
}

fn starts_with_rtcp(octets: &[u8]) -> bool {
    matches!(Datagram::classify(octets), Datagram::Rtcp { .. })
        && mcptt_wire::packets(octets).next().is_some_and(|it| it.is_ok())
}

fn is_rtcp(octets: &[u8]) -> bool {
    starts_with_rtcp(octets) && mcptt_wire::packets(octets).all(|it| it.is_ok())
}

/// Whether the octets start with a whole frame or RTCP packet, or are MONP.
pub(super) fn starts_with_packet(octets: &[u8]) -> bool {
    starts_with_rtcp(octets)
        || monp::is_exact(octets)
        || readings(octets).any(|(_, left_over)| left_over.is_some())
}

/// Whether the octets are RTCP or MONP, or one frame with no more than padding and a checksum after it.
pub(super) fn is_one_packet(octets: &[u8]) -> bool {
    is_rtcp(octets)
        || monp::is_exact(octets)
        || readings(octets).any(|(_, left_over)| left_over.is_some_and(|it| it < 20))
}

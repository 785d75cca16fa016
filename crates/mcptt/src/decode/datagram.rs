//! Follows a frame through IP, its fragments and its tunnels, to the RTCP or MONP in it.

use std::net::{IpAddr, SocketAddr};

use jiff::Timestamp;
use mcptt_wire::rtp;

use super::fragments::{Fragment, Fragments, Key};
use super::layers::{self, IPV6_FRAGMENT, Layer, MAX_LAYERS, UDP, be16, field};
use super::summary::Skip;
use super::{Frame, monp};

#[derive(Clone, Copy)]
pub(super) enum Protocol {
    Rtcp,
    Monp,
}

/// A UDP payload that may hold messages.
pub(super) struct Datagram {
    pub(super) protocol: Protocol,
    /// The innermost source and destination, if the frame has them.
    pub(super) ends: Option<[SocketAddr; 2]>,
    pub(super) payload: Vec<u8>,
}

/// `None` for a fragment, while its packet lacks others.
pub(super) fn find(frame: Frame<'_>, fragments: &mut Fragments) -> Result<Option<Datagram>, Skip> {
    Search { fragments, time: frame.time, hosts: None, ports: None, depth: 0 }
        .follow(frame.layer, frame.octets)
}

struct Search<'a> {
    fragments: &'a mut Fragments,
    time: Option<Timestamp>,
    hosts: Option<[IpAddr; 2]>,
    ports: Option<[u16; 2]>,
    depth: usize,
}

impl Search<'_> {
    fn follow(&mut self, layer: Layer, octets: &[u8]) -> Result<Option<Datagram>, Skip> {
        self.depth += 1;
        match (layer, rtp::Datagram::classify(octets)) {
            _ if self.depth > MAX_LAYERS => Err(Skip::Malformed),
            (Layer::Ip, _) => match octets.first().ok_or(Skip::Cut)? >> 4 {
                4 => self.ipv4(octets),
                6 => self.ipv6(octets),
                _ => Err(Skip::NotIp),
            },
            (IPV6_FRAGMENT, _) => self.ipv6_fragment(octets),
            (UDP, _) => self.udp(octets),
            // Messages may be on any port, also on that of a tunnel.
            (Layer::Payload(_), rtp::Datagram::Rtcp { .. }) => Ok(Some(self.found(Protocol::Rtcp, octets))),
            (Layer::Payload(_), _) if monp::is_exact(octets) => Ok(Some(self.found(Protocol::Monp, octets))),
            (_, kind) => match (layers::inner(layer, octets), kind) {
                (Ok((layer, octets)), _) => self.follow(layer, octets),
                (Err(Skip::OtherUdp), rtp::Datagram::Voice(_)) => Err(Skip::Rtp),
                (Err(Skip::OtherUdp), _) if monp::is_likely(octets, self.ports.map(|[_, to]| to)) => {
                    Ok(Some(self.found(Protocol::Monp, octets)))
                }
                (Err(Skip::OtherUdp), _) if self.ports.is_none() => Err(Skip::Unknown),
                (Err(skip), _) => Err(skip),
            },
        }
    }

    fn found(&self, protocol: Protocol, payload: &[u8]) -> Datagram {
        let ends =
            self.hosts.zip(self.ports).map(|(hosts, ports)| [0, 1].map(|it| (hosts[it], ports[it]).into()));
        Datagram { protocol, ends, payload: payload.into() }
    }

    fn ipv4(&mut self, octets: &[u8]) -> Result<Option<Datagram>, Skip> {
        let header: [u8; 20] = field(octets, 0)?;
        let hosts = [field::<4>(octets, 12)?, field(octets, 16)?].map(IpAddr::from);
        self.hosts = Some(hosts);
        self.ports = None;
        let header_length = usize::from(header[0] & 0x0f) * 4;
        let length = stated_length(octets, be16(octets, 2)?, 0);
        if header_length < 20 || length < header_length {
            return Err(Skip::Malformed);
        }
        let payload = octets.get(header_length..length.min(octets.len())).ok_or(Skip::Cut)?;
        let protocol = header[9];
        let place = be16(octets, 6)?;
        let offset = usize::from(place & 0x1fff) * 8;
        let is_last = place & 0x2000 == 0;
        if length > octets.len() && (offset > 0 || !is_last) {
            return Err(Skip::Cut);
        }
        let key = Key { hosts, id: u32::from(protocol) << 16 | u32::from(be16(octets, 4)?) };
        self.reassemble(key, &Fragment { protocol, offset, is_last, octets: payload })
    }

    fn ipv6(&mut self, octets: &[u8]) -> Result<Option<Datagram>, Skip> {
        self.hosts = Some([field::<16>(octets, 8)?, field(octets, 24)?].map(IpAddr::from));
        self.ports = None;
        let length = stated_length(octets, be16(octets, 4)?, 40);
        let next = Layer::Protocol(octets[6]);
        if length > octets.len() && next == IPV6_FRAGMENT {
            return Err(Skip::Cut);
        }
        self.follow(next, &octets[40..length.min(octets.len())])
    }

    /// RFC 8200 4.5.
    fn ipv6_fragment(&mut self, octets: &[u8]) -> Result<Option<Datagram>, Skip> {
        let key =
            Key { hosts: self.hosts.ok_or(Skip::Malformed)?, id: u32::from_be_bytes(field(octets, 4)?) };
        let place = be16(octets, 2)?;
        let offset = usize::from(place & !7);
        self.reassemble(
            key,
            &Fragment { protocol: octets[0], offset, is_last: place & 1 == 0, octets: &octets[8..] },
        )
    }

    fn reassemble(&mut self, key: Key, fragment: &Fragment<'_>) -> Result<Option<Datagram>, Skip> {
        if fragment.offset == 0 && fragment.is_last {
            return self.follow(Layer::Protocol(fragment.protocol), fragment.octets);
        }
        match self.fragments.add(key, fragment, self.time)? {
            Some((protocol, whole)) => self.follow(Layer::Protocol(protocol), &whole),
            None => Ok(None),
        }
    }

    /// The checksum is not checked, since a capture on the sending host often comes before it is filled in.
    fn udp(&mut self, octets: &[u8]) -> Result<Option<Datagram>, Skip> {
        let ports = [be16(octets, 0)?, be16(octets, 2)?];
        self.ports = Some(ports);
        let datagram = octets.get(..stated_length(octets, be16(octets, 4)?, 0)).ok_or(Skip::Cut)?;
        self.follow(Layer::Payload(ports[1]), datagram.get(8..).ok_or(Skip::Malformed)?)
    }
}

/// A length of 0 stands for the rest of the frame, as when the network card is left to fill it in.
fn stated_length(octets: &[u8], length: u16, uncounted: usize) -> usize {
    if length == 0 { octets.len() } else { usize::from(length) + uncounted }
}

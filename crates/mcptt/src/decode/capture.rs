//! The UDP datagrams in a pcap or pcapng file.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, bail};
use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use jiff::Timestamp;
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

pub(crate) struct Packet<'a> {
    pub(crate) time: Timestamp,
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) payload: &'a [u8],
}

/// Calls `visit` with each whole UDP datagram. Other traffic is passed over.
pub(crate) fn read(
    mut file: impl Read,
    mut visit: impl FnMut(Packet<'_>) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut magic = [0; 4];
    match file.read_exact(&mut magic) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => bail!("it is too short for a capture"),
        result => result?,
    }
    let file = magic.chain(file);
    let mut frame = |link, time, data: &[u8]| anyhow::Ok(udp(link, time, data)?.map_or(Ok(()), &mut visit)?);
    if magic == PCAPNG_MAGIC {
        let mut reader = PcapNgReader::new(file)?;
        while let Some((block, state)) = reader.next_block().transpose()? {
            let (interface, time, data) = match &block {
                Block::EnhancedPacket(packet) => {
                    (packet.interface_id as usize, packet.timestamp, &packet.data)
                }
                Block::SimplePacket(packet) => (0, Duration::ZERO, &packet.data),
                _ => continue,
            };
            let interface = state.interfaces().get(interface).context("a packet names no interface")?;
            frame(interface.linktype, time, data)?;
        }
    } else {
        let mut reader = PcapReader::new(file).context("it is neither pcap nor pcapng")?;
        let link = reader.header().datalink;
        while let Some(packet) = reader.next_packet().transpose()? {
            frame(link, packet.timestamp(), packet.data())?;
        }
    }
    Ok(())
}

fn udp(link: DataLink, time: Duration, frame: &[u8]) -> anyhow::Result<Option<Packet<'_>>> {
    let after_header = |length| SlicedPacket::from_ip(frame.get(length..).unwrap_or_default());
    let sliced = match link {
        DataLink::ETHERNET => SlicedPacket::from_ethernet(frame),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => after_header(0),
        DataLink::NULL | DataLink::LOOP => after_header(4),
        DataLink::LINUX_SLL => after_header(16),
        DataLink::LINUX_SLL2 => after_header(20),
        other => bail!("its link type {other:?} is not Ethernet, loopback, Linux cooked or raw IP"),
    };
    let Ok(SlicedPacket { net: Some(net), transport: Some(TransportSlice::Udp(udp)), .. }) = sliced else {
        return Ok(None);
    };
    let (from, to): (IpAddr, IpAddr) = match net {
        NetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        NetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        NetSlice::Arp(_) => return Ok(None),
    };
    Ok(Some(Packet {
        time: Timestamp::UNIX_EPOCH.checked_add(time).unwrap_or(Timestamp::MAX),
        from: (from, udp.source_port()).into(),
        to: (to, udp.destination_port()).into(),
        payload: udp.payload(),
    }))
}

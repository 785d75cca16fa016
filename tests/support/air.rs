//! The receiving end of a bearer: real multicast sockets.

use std::net::{IpAddr, UdpSocket};

use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::{Message as AnyMessage, mcmc};
use serde_json::{Value, json};

use super::{Client, TIMEOUT};

pub(crate) const TMGI: &str = "00000100f110";

/// A general purpose subchannel and one other, each on a port of its own.
pub(crate) struct Air {
    general_purpose: UdpSocket,
    floor: UdpSocket,
    media: UdpSocket,
    interface: IpAddr,
}

impl Air {
    pub(crate) fn on_loopback() -> Self {
        Self::new(["239.77.0.1", "239.77.0.2"], "127.0.0.1", 0)
    }

    /// `index` is the interface on which IPv6 groups are joined.
    pub(crate) fn new([general_purpose, subchannel]: [&str; 2], interface: &str, index: u32) -> Self {
        let join = |group: &str| {
            let socket = UdpSocket::bind((group, 0)).unwrap();
            match group.parse().unwrap() {
                IpAddr::V4(group) => socket.join_multicast_v4(&group, &interface.parse().unwrap()),
                IpAddr::V6(group) => socket.join_multicast_v6(&group, index),
            }
            .unwrap();
            socket.set_read_timeout(Some(TIMEOUT)).unwrap();
            socket
        };
        let interface = interface.parse().unwrap();
        Self {
            general_purpose: join(general_purpose),
            floor: join(subchannel),
            media: join(subchannel),
            interface,
        }
    }

    /// The bearer's document.
    pub(crate) fn settings(&self) -> Value {
        let (media, floor) = (self.media.local_addr().unwrap(), self.floor.local_addr().unwrap());
        json!({
            "general_purpose": self.general_purpose.local_addr().unwrap(),
            "subchannels": [{"address": media.ip(), "media_port": media.port(), "floor_port": floor.port()}],
            "interface": self.interface,
        })
    }

    #[track_caller]
    pub(crate) fn next_general_purpose(&self) -> Vec<u8> {
        receive(&self.general_purpose)
    }

    /// The very next message on the general purpose subchannel, which must map this call here. Returns its SSRC.
    #[track_caller]
    pub(crate) fn maps(&self, call: &str) -> u32 {
        let AnyMessage::Mbms(map) = decode(&self.next_general_purpose()) else { panic!("no Map") };
        let subchannel = map.subchannel().unwrap();
        assert_eq!(
            (map.kind, map.group_id()),
            (mcmc::Kind::MapGroupToBearer, Some(&*format!("sip:{call}@example.org")))
        );
        assert!(map.fields.contains(&mcmc::Field::Tmgi(mcmc::Tmgi::from_hex(TMGI).unwrap())));
        assert_eq!(
            [subchannel.media_address(), subchannel.floor_address()],
            [&self.media, &self.floor].map(|socket| socket.local_addr().unwrap())
        );
        map.ssrc.unwrap()
    }

    /// The very next datagram on the subchannel's floor port, which must unmap this call.
    #[track_caller]
    pub(crate) fn unmaps(&self, call: &str) {
        let AnyMessage::Mbms(unmap) = decode(&self.next_floor()) else { panic!("no Unmap") };
        let group = format!("sip:{call}@example.org");
        assert_eq!((unmap.kind, unmap.group_id()), (mcmc::Kind::UnmapGroupToBearer, Some(&*group)));
    }

    /// The very next datagram on the subchannel's floor port, which must be a floor message of this kind.
    #[track_caller]
    pub(crate) fn gets(&self, kind: Kind) -> Message {
        match decode(&self.next_floor()) {
            AnyMessage::Floor(message) if message.kind == kind && !message.ack_required => message,
            other => panic!("the subchannel has {other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn next_floor(&self) -> Vec<u8> {
        receive(&self.floor)
    }

    #[track_caller]
    pub(crate) fn next_voice(&self) -> Vec<u8> {
        receive(&self.media)
    }

    #[track_caller]
    pub(crate) fn hears(&self, talker: &Client, sequence: u16) {
        assert_eq!(self.next_voice(), talker.packet(sequence));
    }
}

#[track_caller]
pub(crate) fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 4096];
    let length = socket.recv(&mut buffer).unwrap();
    buffer[..length].to_vec()
}

fn decode(datagram: &[u8]) -> AnyMessage {
    mcptt_wire::decode(datagram).next().unwrap().unwrap()
}

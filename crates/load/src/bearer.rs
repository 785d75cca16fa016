//! The generator as a BM-SC: it is the end of a bearer's tunnel, so MBMS needs no multicast between it and the server.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use mcptt_client::{BearerKeys, Purpose, Tuner, random_key};
use mcptt_udp::Socket;
use mcptt_wire::Plmn;
use mcptt_wire::mcmc::{self, Tmgi};
use mcptt_wire::srtcp::Key;
use serde_json::{Value, json};

/// The most calls on one bearer.
pub(crate) const CALLS: usize = 32;

/// 001-01, the network for tests (ITU-T E.212).
const TEST_NETWORK: Plmn = Plmn([0x00, 0xf1, 0x10]);

/// A bearer with a subchannel for each of its calls.
#[derive(Debug)]
pub(crate) struct Bearer {
    pub(crate) socket: Socket,
    pub(crate) tmgi: Tmgi,
    /// The keys for floor control and for subchannel control, as the server is given them.
    given: [Option<Key>; 2],
    pub(crate) keys: BearerKeys,
    /// Each call's number, and the subchannel that the call is mapped to.
    tuners: Vec<(u16, Tuner)>,
}

impl Bearer {
    pub(crate) fn new(socket: Socket, calls: &[u16]) -> Self {
        let tmgi = Tmgi { service_id: [(); 3].map(|()| fastrand::u8(..)), plmn: Some(TEST_NETWORK) };
        let tuners = calls.iter().map(|call| (*call, Tuner::new(group(tmgi, *call), tmgi))).collect();
        Self { socket, tmgi, given: [None, None], keys: BearerKeys::default(), tuners }
    }

    /// Gives the bearer random keys.
    pub(crate) fn protect(&mut self) -> io::Result<()> {
        self.given = [Some(random_key(Purpose::MuSiK)?), Some(random_key(Purpose::Mscck)?)];
        self.keys = BearerKeys::new(self.given[0].as_ref(), self.given[1].as_ref());
        Ok(())
    }

    /// The numbers of the bearer's calls, each with its MCPTT group ID.
    pub(crate) fn calls(&self) -> impl Iterator<Item = (u16, String)> {
        self.tuners.iter().map(|(call, _)| (*call, group(self.tmgi, *call)))
    }

    /// The bearer's document for the API. Its multicast addresses only ever appear inside the tunnel.
    pub(crate) fn document(&self) -> io::Result<Value> {
        let tunnel = self.socket.io().local_addr()?;
        let address = |last: u8| match tunnel.ip() {
            IpAddr::V4(_) => IpAddr::from(Ipv4Addr::new(239, 10, 0, last)),
            IpAddr::V6(_) => Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 0, last.into()).into(),
        };
        let subchannel = |last| json!({"address": address(last), "media_port": 7002, "floor_port": 7003});
        let subchannels: Vec<_> = (2..=u8::MAX).take(self.tuners.len()).map(subchannel).collect();
        let [floor_key, control_key] = self.given.each_ref().map(|key| key.as_ref().map(Key::expose));
        Ok(json!({
            "general_purpose": SocketAddr::new(address(1), 7000), "subchannels": subchannels, "tunnel": tunnel,
            "floor_key": floor_key, "control_key": control_key,
        }))
    }

    /// Follows a Map or an Unmap.
    pub(crate) fn retune(&mut self, message: &mcmc::Message) {
        self.tuners.iter_mut().for_each(|(_, tuner)| _ = tuner.handle_message(message));
    }

    /// The call that is mapped to a multicast address and port.
    pub(crate) fn call_at(&self, group: SocketAddr) -> Option<u16> {
        self.tuners.iter().find(|(_, tuner)| tuner.hears(group)).map(|(call, _)| *call)
    }
}

fn group(tmgi: Tmgi, call: u16) -> String {
    format!("sip:call-{call}-{tmgi}@load.example.org")
}

/// The destination and the payload of a tunnelled datagram.
pub(crate) fn unwrap(packet: &[u8]) -> Option<(SocketAddr, &[u8])> {
    let SlicedPacket { net, transport: Some(TransportSlice::Udp(udp)), .. } =
        SlicedPacket::from_ip(packet).ok()?
    else {
        return None;
    };
    let group = match net? {
        NetSlice::Ipv4(ip) => IpAddr::from(ip.header().destination_addr()),
        NetSlice::Ipv6(ip) => ip.header().destination_addr().into(),
        NetSlice::Arp(_) => return None,
    };
    Some((SocketAddr::new(group, udp.destination_port()), udp.payload()))
}

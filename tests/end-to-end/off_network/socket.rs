//! A plain socket on one port of a group, on loopback.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, SockaddrIn, bind, setsockopt, socket, sockopt};
use serde_json::Value;

use crate::support::TIMEOUT;

pub(super) struct Port {
    receiver: UdpSocket,
    sender: UdpSocket,
}

impl Port {
    /// With 0 the system chooses the port.
    pub(super) fn open(group: &str, port: u16) -> Self {
        let group = SocketAddrV4::new(group.parse().unwrap(), port);
        let receiver = socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None).unwrap();
        setsockopt(&receiver, sockopt::ReuseAddr, &true).unwrap();
        bind(receiver.as_raw_fd(), &SockaddrIn::from(group)).unwrap();
        let receiver = UdpSocket::from(receiver);
        receiver.join_multicast_v4(group.ip(), &Ipv4Addr::LOCALHOST).unwrap();
        receiver.set_read_timeout(Some(TIMEOUT)).unwrap();
        // Linux sends multicast on the interface that has the socket's address.
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        sender.connect(receiver.local_addr().unwrap()).unwrap();
        Self { receiver, sender }
    }

    /// The ports for floor control and for voice of the call that a radio has printed.
    pub(super) fn of_call(group: &str, call: &Value) -> [Self; 2] {
        ["floor_port", "media_port"].map(|name| Self::open(group, call[name].to_string().parse().unwrap()))
    }

    pub(super) fn number(&self) -> u16 {
        self.receiver.local_addr().unwrap().port()
    }

    pub(super) fn send(&self, parts: &[&[u8]]) {
        self.sender.send(&parts.concat()).unwrap();
    }

    /// The next datagram of another sender.
    #[track_caller]
    pub(super) fn next(&self) -> Vec<u8> {
        self.receive().unwrap()
    }

    /// The datagrams of other senders that have come already.
    pub(super) fn waiting(&self) -> Vec<Vec<u8>> {
        self.receiver.set_nonblocking(true).unwrap();
        let datagrams = std::iter::from_fn(|| self.receive().ok()).collect();
        self.receiver.set_nonblocking(false).unwrap();
        datagrams
    }

    fn receive(&self) -> std::io::Result<Vec<u8>> {
        let mut buffer = [0; 2048];
        loop {
            let (length, from) = self.receiver.recv_from(&mut buffer)?;
            if from != self.sender.local_addr()? {
                return Ok(buffer[..length].to_vec());
            }
        }
    }
}

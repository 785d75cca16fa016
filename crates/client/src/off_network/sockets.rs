//! The sockets of an off-network radio: one to send from, and one for each port that it receives on.

use std::io;
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use socket2::{Domain, Socket, Type};
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use super::Transmit;
use crate::reception::{index_of, join};

/// TS 24.379 10.2.1.1.1.
const HOP_LIMIT: u32 = 255;

/// More datagrams than a socket's buffer holds.
const MAX_WAITING: usize = 10_000;

#[derive(Debug)]
pub(super) struct Sockets {
    /// The radio's own address, with the scope of its interface if it is IPv6.
    local: SocketAddr,
    /// The index of the interface, unless the system does not list the address.
    interface: Option<u32>,
    /// The group's address. `None` in private calls, which are received at the radio's own.
    group: Option<SocketAddr>,
    /// Not a socket of std's, since a datagram that finds its buffer full is dropped rather than waited with.
    sender: Socket,
    receivers: Vec<(u16, UdpSocket)>,
    /// The receiver that is read next while datagrams keep coming, so that a flood on one port starves no other.
    next: usize,
}

impl Sockets {
    /// `remote` is the group's address or the other radio's.
    pub(super) fn open(ip: IpAddr, remote: SocketAddr) -> io::Result<Self> {
        let invalid = |text| Err(io::Error::new(io::ErrorKind::InvalidInput, text));
        if ip.is_unspecified() || ip.is_multicast() {
            return invalid(format!("the radio needs the address of one interface, and {ip} is none"));
        } else if ip.is_ipv4() != remote.is_ipv4() {
            return invalid(format!("{ip} and {} must both be IPv4 or both IPv6", remote.ip()));
        } else if ip == remote.ip() {
            return invalid(format!("{ip} is the radio's own address, and not the other radio's"));
        }
        let explain_address = |error: io::Error| match error.kind() {
            kind @ io::ErrorKind::AddrNotAvailable => {
                io::Error::new(kind, format!("{ip} is not an address of this host, or is not ready"))
            }
            _ => error,
        };
        let mut local = SocketAddr::new(ip, 0);
        if let SocketAddr::V6(local) = &mut local {
            local.set_scope_id(index_of(ip).map_err(explain_address)?);
        }
        // Connecting shows whether there is a route at all, and sends nothing.
        let route = sender(local).map_err(explain_address)?.connect(&with_scope_of(local, remote).into());
        route.map_err(|error| {
            let hint = match ip {
                IpAddr::V6(ip) if ip.is_loopback() && remote.ip().is_multicast() => {
                    "; loopback has no IPv6 multicast, so use IPv4 or another interface"
                }
                _ => "",
            };
            io::Error::new(error.kind(), format!("cannot reach {} from {ip}: {error}{hint}", remote.ip()))
        })?;
        let sender = sender(local)?;
        local.set_port(sender.local_addr()?.as_socket().map_or(0, |bound| bound.port()));
        let group = Some(remote).filter(|remote| remote.ip().is_multicast());
        Ok(Self { local, interface: index_of(ip).ok(), group, sender, receivers: Vec::new(), next: 0 })
    }

    pub(super) fn ip(&self) -> IpAddr {
        self.local.ip()
    }

    /// Whether the address has moved to another interface, as when a device is plugged in again. These sockets are then of
    /// no more use.
    pub(super) fn has_new_interface(&self) -> bool {
        index_of(self.ip()).is_ok_and(|index| Some(index) != self.interface)
    }

    pub(super) fn discard_waiting(&self) {
        for (_, socket) in &self.receivers {
            let discard =
                |_: &usize| socket2::SockRef::from(socket).recv(&mut [MaybeUninit::uninit()]).is_ok();
            (0..MAX_WAITING).take_while(discard).for_each(drop);
        }
    }

    /// Whether this radio has sent a datagram itself.
    pub(super) fn is_own(&self, from: SocketAddr) -> bool {
        from.ip() == self.local.ip() && from.port() == self.local.port()
    }

    /// Receives on these ports and no others. Of datagrams that wait together, the one on the first port is read first.
    pub(super) fn listen(&mut self, ports: [u16; 3]) -> io::Result<()> {
        self.receivers.retain(|(port, _)| ports.contains(port));
        let mut outcome = Ok(());
        for port in ports {
            if self.receivers.iter().all(|(open, _)| *open != port) {
                match self.receiver(port) {
                    Ok(socket) => self.receivers.push((port, socket)),
                    Err(error) => {
                        outcome = Err(io::Error::new(error.kind(), format!("port {port}: {error}")));
                    }
                }
            }
        }
        self.receivers.sort_by_key(|(open, _)| ports.iter().position(|port| port == open));
        outcome
    }

    pub(super) fn send(&self, transmit: &Transmit) -> io::Result<()> {
        self.sender
            .send_to(&transmit.datagram, &with_scope_of(self.local, transmit.destination).into())
            .map(drop)
    }

    /// Reads one datagram, and returns where it came from and the port that it came to.
    pub(super) fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<(SocketAddr, u16)>> {
        let count = self.receivers.len();
        for index in (self.next..self.next + count).map(|index| index % count) {
            let (port, socket) = &self.receivers[index];
            if let Poll::Ready(from) = socket.poll_recv_from(context, buffer) {
                self.next = index + 1;
                return Poll::Ready(from.map(|from| (from, *port)));
            }
        }
        self.next = 0;
        Poll::Pending
    }

    fn receiver(&self, port: u16) -> io::Result<UdpSocket> {
        let mut address = self.group.unwrap_or(self.local);
        address.set_port(port);
        let socket = if self.group.is_some() {
            join(address, self.local.ip())?
        } else {
            std::net::UdpSocket::bind(address)?
        };
        socket.set_nonblocking(true)?;
        // Linux would also deliver what comes on any other interface where some socket has joined the group.
        #[cfg(target_os = "linux")]
        if address.is_ipv4() {
            socket2::SockRef::from(&socket).set_multicast_all_v4(false)?;
        } else if self.group.is_some()
            && let SocketAddr::V6(local) = self.local
        {
            // Before Linux 5.7 this needs a privilege, and the radio can do without.
            let _ = socket2::SockRef::from(&socket)
                .bind_device_by_index_v6(std::num::NonZero::new(local.scope_id()));
        }
        UdpSocket::from_std(socket)
    }
}

fn sender(local: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&local.into())?;
    match local {
        SocketAddr::V4(local) => {
            socket.set_multicast_if_v4(local.ip())?;
            socket.set_multicast_ttl_v4(HOP_LIMIT)?;
            socket.set_ttl_v4(HOP_LIMIT)?;
        }
        SocketAddr::V6(local) => {
            socket.set_multicast_if_v6(local.scope_id())?;
            socket.set_multicast_hops_v6(HOP_LIMIT)?;
            socket.set_unicast_hops_v6(HOP_LIMIT)?;
        }
    }
    Ok(socket)
}

fn with_scope_of(local: SocketAddr, mut address: SocketAddr) -> SocketAddr {
    if let (SocketAddr::V6(local), SocketAddr::V6(address)) = (local, &mut address) {
        address.set_scope_id(local.scope_id());
    }
    address
}

//! A radio's reception of an MBMS bearer, as IP multicast.
//!
//! A real radio receives the whole bearer and picks its subchannel out of it. So this joins every
//! subchannel beforehand, or it would miss the Floor Taken that follows a Map at once.

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Poll, ready};

use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;

/// The multicast groups of one bearer, joined.
#[derive(Debug)]
pub struct Reception {
    /// The general purpose subchannel is first.
    sockets: Vec<(SocketAddr, UdpSocket)>,
    /// The general purpose socket again, so that a Map can be read before the runtime knows that it has come.
    general_purpose: std::net::UdpSocket,
}

impl Reception {
    /// Joins on the interface that has the address `interface`. Of datagrams that wait together, the
    /// one on the subchannel listed first is read first.
    pub fn join(
        general_purpose: SocketAddr,
        subchannels: impl IntoIterator<Item = SocketAddr>,
        interface: IpAddr,
    ) -> io::Result<Self> {
        let first = join(general_purpose, interface)?;
        let mut sockets = vec![(general_purpose, UdpSocket::from_std(first.try_clone()?)?)];
        for group in subchannels {
            if sockets.iter().all(|(joined, _)| *joined != group) {
                sockets.push((group, UdpSocket::from_std(join(group, interface)?)?));
            }
        }
        Ok(Self { sockets, general_purpose: first })
    }

    /// Waits for a datagram, and returns where it was sent and its length. A Map comes before what follows it.
    pub(crate) async fn receive(&self, buffer: &mut [u8]) -> io::Result<(SocketAddr, usize)> {
        poll_fn(|context| {
            for (group, socket) in &self.sockets {
                let Poll::Ready(peeked) = socket.poll_peek_sender(context) else { continue };
                peeked?;
                if let Ok(length) = self.general_purpose.recv(buffer) {
                    return Poll::Ready(Ok((self.sockets[0].0, length)));
                }
                let mut filled = tokio::io::ReadBuf::new(buffer);
                ready!(socket.poll_recv_from(context, &mut filled))?;
                return Poll::Ready(Ok((*group, filled.filled().len())));
            }
            Poll::Pending
        })
        .await
    }
}

pub(crate) fn join(group: SocketAddr, interface: IpAddr) -> io::Result<std::net::UdpSocket> {
    let socket = Socket::new(Domain::for_address(group), Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    let mut local = group;
    let wildcard = if group.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    match (&mut local, interface) {
        (SocketAddr::V4(group), IpAddr::V4(interface)) => socket.join_multicast_v4(group.ip(), &interface)?,
        (SocketAddr::V4(group), IpAddr::V6(_)) => {
            let index = socket2::InterfaceIndexOrAddress::Index(index_of(interface)?);
            socket.join_multicast_v4_n(group.ip(), &index)?;
        }
        (SocketAddr::V6(group), _) => {
            group.set_scope_id(index_of(interface)?);
            socket.join_multicast_v6(group.ip(), group.scope_id())?;
        }
    }
    // A socket that is bound to the group gets no other group's datagrams for its port. Windows does not allow that.
    socket.bind(&if cfg!(windows) { SocketAddr::new(wildcard, group.port()) } else { local }.into())?;
    Ok(socket.into())
}

pub(crate) fn index_of(address: IpAddr) -> io::Result<u32> {
    let interfaces = if_addrs::get_if_addrs()?;
    let mut indices = interfaces.iter().filter(|it| it.ip() == address).filter_map(|it| it.index);
    match (indices.next(), indices.next(), address) {
        (Some(_), Some(_), IpAddr::V6(address)) if address.is_unicast_link_local() => {
            Err(io::Error::other(format!("several interfaces have the address {address}")))
        }
        (index, ..) => index.ok_or_else(|| io::ErrorKind::AddrNotAvailable.into()),
    }
}

//! The range of UDP ports that all workers draw on.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::socket::Socket;
use crate::{Channel, Config};

#[derive(Debug)]
pub(crate) struct PortPool {
    config: Arc<Config>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    held: HashSet<u16>,
    /// The search goes on from the last port taken, so that a freed one rests while stale packets drain.
    last: u16,
}

/// An open socket. Its port returns to the pool when it is dropped.
#[derive(Debug)]
pub(crate) struct Port {
    pub(crate) socket: Socket,
    pub(crate) number: u16,
    pool: Arc<PortPool>,
}

impl PortPool {
    pub(crate) fn new(config: Arc<Config>) -> Arc<Self> {
        Arc::new(Self { config, state: Mutex::default() })
    }

    /// Opens the next port that neither this process nor another has.
    pub(crate) fn open(self: &Arc<Self>, channel: Channel) -> io::Result<Port> {
        let Config { bind, ref ports, floor_dscp, media_dscp, .. } = *self.config;
        let dscp = if channel == Channel::Floor { floor_dscp } else { media_dscp };
        let State { held, last } = &mut *self.state();
        let (later, earlier) = ((*last).max(*ports.start())..=*ports.end(), *ports.start()..=*last);
        let later = later.filter(|port| port != last);
        let mut attempts = (later.chain(earlier).filter(|port| !held.contains(port)))
            .map(|port| (port, Socket::bind(SocketAddr::new(bind, port), dscp)));
        let (number, socket) = attempts
            .find(|(_, result)| !result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse))
            .ok_or_else(|| io::Error::new(io::ErrorKind::AddrInUse, "every port of media.ports is in use"))?;
        let socket = socket?;
        held.insert(number);
        *last = number;
        Ok(Port { socket, number, pool: Arc::clone(self) })
    }

    /// Why nothing may be sent to a canonical address by unicast, if that is so.
    pub(crate) fn refusal(&self, address: SocketAddr) -> Option<&'static str> {
        let ip = address.ip();
        if address.port() == 0 || ip.is_unspecified() || ip.is_multicast() || ip == IpAddr::from([255; 4]) {
            return Some("must be one host's address, with a port other than 0");
        }
        self.is_own(address).then_some("is one of the server's own ports")
    }

    /// Whether a datagram sent to `address` would come back to this server.
    fn is_own(&self, address: SocketAddr) -> bool {
        let (ip, config) = (address.ip(), &self.config);
        let is_local = ip == config.bind
            || config.advertise.contains(&ip)
            || config.bind.is_unspecified() && ip.is_loopback();
        is_local && self.state().held.contains(&address.port())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.pool.state().held.remove(&self.number);
    }
}

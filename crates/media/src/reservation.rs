//! A pair of ports that outlasts the legs that are served on it, as a pre-established session needs.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::ports::{Port, PortPool};
use crate::{Addresses, Ports};

/// The ports stay open until every clone is dropped and no leg uses them. One leg at a time can be
/// [given](crate::Leg::ports) them.
#[derive(Debug, Clone)]
pub struct Reservation(Arc<Reserved>);

#[derive(Debug)]
struct Reserved {
    ports: [Port; 2],
    pool: Arc<PortPool>,
    is_lent: AtomicBool,
}

/// Held by the ports of the leg that has a reservation.
#[derive(Debug)]
pub(crate) struct Loan(Reservation);

impl Reservation {
    pub(crate) fn new(ports: [Port; 2], pool: &Arc<PortPool>) -> Self {
        pool.count_copies(2);
        Self(Arc::new(Reserved { ports, pool: Arc::clone(pool), is_lent: AtomicBool::new(false) }))
    }

    /// The port numbers.
    pub fn ports(&self) -> Ports {
        Ports::of(&self.0.ports)
    }

    /// Where a client at `peer` is to send.
    pub fn addresses(&self, peer: SocketAddr) -> Addresses {
        self.ports().addresses(self.0.pool.config(), peer)
    }

    /// The sockets for floor control and for voice, to be read while no leg uses them. They never block.
    pub fn sockets(&self) -> io::Result<[UdpSocket; 2]> {
        let [floor, media] = &self.0.ports;
        Ok([floor.socket.try_clone()?.into(), media.socket.try_clone()?.into()])
    }

    pub(crate) fn lend(&self) -> io::Result<[Port; 2]> {
        if self.0.is_lent.swap(true, Ordering::AcqRel) {
            return Err(io::Error::new(io::ErrorKind::AddrInUse, "another leg still has the reserved ports"));
        }
        let loan = Arc::new(Loan(self.clone()));
        let [floor, media] = &self.0.ports;
        Ok([floor.copy(&loan)?, media.copy(&loan)?])
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.0.is_lent.store(false, Ordering::Release);
    }
}

impl Drop for Reserved {
    fn drop(&mut self) {
        self.pool.count_copies(-2);
    }
}

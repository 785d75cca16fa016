//! The addresses of this host's interfaces, which may change while the server runs.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use if_addrs::IfAddr;

/// How long the addresses are cached. Asking the system takes far longer than checking a leg.
const FRESH: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(crate) struct Host {
    addresses: Vec<IfAddr>,
    read: Option<Instant>,
}

impl Host {
    pub(crate) fn has(&mut self, ip: IpAddr) -> bool {
        ip.is_loopback() || self.addresses().any(|own| own.ip() == ip)
    }

    /// Whether `ip` is the broadcast address of all networks, or of a network that an interface is on.
    pub(crate) fn is_broadcast(&mut self, ip: IpAddr) -> bool {
        let IpAddr::V4(ip) = ip else { return false };
        // A network of two addresses has no broadcast address (RFC 3021).
        let is_its = |own: &IfAddr| match own {
            IfAddr::V4(own) => own.prefixlen < 31 && own.ip | !own.netmask == ip,
            IfAddr::V6(_) => false,
        };
        ip == Ipv4Addr::BROADCAST || self.addresses().any(is_its)
    }

    fn addresses(&mut self) -> impl Iterator<Item = &IfAddr> {
        if self.read.is_none_or(|read| read.elapsed() > FRESH) {
            self.read = Some(Instant::now());
            if let Ok(interfaces) = if_addrs::get_if_addrs() {
                self.addresses = interfaces.into_iter().map(|interface| interface.addr).collect();
            }
        }
        self.addresses.iter()
    }
}

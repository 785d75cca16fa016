//! A namespace for each node, on two bridges: one for the trunk and etcd, and one for the radios and the API.

use std::fs::File;
use std::process::Command;

use nix::sched::{CloneFlags, setns, unshare};

use crate::support::run;

/// For the test's own namespace, which has etcd and the radios.
pub(super) const BRIDGES: &str = "
    ip link set lo up
    ip link add name cluster up type bridge
    ip address add 10.1.0.1/24 dev cluster
    ip link add name radios up type bridge
    ip address add 10.2.0.1/24 dev radios";

pub(super) const ETCD: &str = "10.1.0.1";
pub(super) const RADIOS: &str = "10.2.0.1";

/// A node's place in the network, which outlasts its processes.
pub(super) struct Host {
    pub(super) on_cluster: String,
    pub(super) on_radios: String,
    namespace: File,
}

impl Host {
    pub(super) fn new(index: usize) -> Self {
        let namespace = on_a_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let [on_cluster, on_radios] = [1, 2].map(|network| format!("10.{network}.0.{}", 10 + index));
        let (host, outside) = (Self { on_cluster, on_radios, namespace }, std::process::id());
        for (bridge, address) in [("cluster", &host.on_cluster), ("radios", &host.on_radios)] {
            host.within(|| {
                ip(&format!("link add name {bridge} up type veth peer name {bridge}{index} netns {outside}"));
                ip(&format!("address add {address}/24 dev {bridge}"));
            });
            ip(&format!("link set dev {bridge}{index} master {bridge} up"));
        }
        host.within(|| ip("link set lo up"));
        host
    }

    /// The processes that `work` starts are on this host.
    pub(super) fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_a_thread(|| {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        })
    }

    /// Nothing passes either way between this host and those, or etcd, while `meanwhile` runs.
    ///
    /// Each side sends to a hardware address that nobody has. A link that is down would tell the sender.
    pub(super) fn cut_off(&self, peers: &[&Self], from_etcd: bool, meanwhile: impl FnOnce()) {
        let on_both_sides = |command: &str| {
            let neighbour = |address: &str| ip(&format!("neighbour {command} dev cluster to {address}"));
            for peer in peers {
                self.within(|| neighbour(&peer.on_cluster));
                peer.within(|| neighbour(&self.on_cluster));
            }
            if from_etcd {
                self.within(|| neighbour(ETCD));
                neighbour(&self.on_cluster);
            }
        };
        on_both_sides("replace lladdr 02:00:00:00:00:00 nud permanent");
        meanwhile();
        on_both_sides("delete");
    }
}

/// A namespace is a thread's, and the test's own thread must stay where it is.
fn on_a_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}

fn ip(arguments: &str) {
    run(Command::new("ip").args(arguments.split(' ')));
}

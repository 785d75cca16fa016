//! Hosts on one bridge, each in a namespace of its own.

use std::process::Command;

use super::radio::Radio;
use crate::namespace::{Namespace, in_namespace};
use crate::support::{mcptt, run};

/// Its interface `air` has the addresses `10.77.0.N`, `fd77::N` and `fe80::N`.
pub(super) struct Host {
    namespace: Namespace,
    number: usize,
    is_isolated: bool,
}

impl Host {
    fn new(number: usize, is_isolated: bool) -> Self {
        let host = Self { namespace: Namespace::new(), number, is_isolated };
        host.plug_in();
        host
    }

    /// Deletes its interface, and makes a new one with the same addresses.
    pub(super) fn plug_in_again(&self) {
        self.namespace.run("ip link delete air");
        self.plug_in();
    }

    fn plug_in(&self) {
        let Self { namespace, number, is_isolated } = self;
        let isolated = if *is_isolated { "on" } else { "off" };
        let script = format!(
            "ip link add port{number} type veth peer name air netns {}
             ip link set port{number} master ether up
             bridge link set dev port{number} isolated {isolated}",
            namespace.id()
        );
        run(Command::new("sh").args(["-ec", &script]));
        namespace.run(&format!(
            "echo 0 > /proc/sys/net/ipv6/conf/air/accept_dad
             echo 1 > /proc/sys/net/ipv6/conf/air/keep_addr_on_down
             ip address add 10.77.0.{number}/24 dev air
             ip address add fd77::{number}/64 dev air nodad
             ip address add fe80::{number}/64 dev air nodad
             ip link set air up
             until ip -6 route show table local | grep -q 'ff00::/8'; do :; done"
        ));
        let forwards = format!("until bridge link show dev port{number} | grep -q forwarding; do :; done");
        run(Command::new("sh").args(["-ec", &forwards]));
    }

    /// A radio that is in a call. Its own address is of the same family as `address`, and link-local if that is.
    pub(super) fn radio(&self, address: &str, options: &str) -> Radio {
        let mut radio = self.start(address, options);
        radio.joins();
        radio
    }

    pub(super) fn start(&self, address: &str, options: &str) -> Radio {
        let prefix = match address {
            _ if address.starts_with("ff02") => "fe80::",
            _ if address.contains(':') => "fd77::",
            _ => "10.77.0.",
        };
        let options = format!("--bind {prefix}{} {options}", self.number);
        Radio::start(self.namespace.command(mcptt(&[]).get_program()), address, &options)
    }

    pub(super) fn set_link(&self, state: &str) {
        self.namespace.run(&format!("ip link set air {state}"));
    }
}

/// Three hosts in a line: the bridge passes nothing between the first and the last.
pub(super) fn in_a_line(test: impl FnOnce(&[Host; 3])) {
    in_namespace("ip link add ether up type bridge mcast_snooping 0", || {
        test(&[1, 2, 3].map(|number| Host::new(number, number != 2)));
    });
}

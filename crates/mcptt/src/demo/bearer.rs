//! The demo's MBMS bearer, which is plain multicast, and the count of packets that it has saved.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use mcptt_client::Reception;
use mcptt_wire::Plmn;
use mcptt_wire::mcmc::Tmgi;
use serde_json::{Value, json};

pub(super) const TMGI: Tmgi = Tmgi { service_id: [0, 0, 1], plmn: Some(Plmn([0x00, 0xf1, 0x10])) };

pub(super) struct Bearer {
    pub(super) settings: Value,
    /// Holding these sockets keeps another demo from choosing the same ports.
    _ports: [UdpSocket; 2],
}

impl Bearer {
    /// Fails on a host that has no multicast.
    pub(super) fn new(interface: IpAddr) -> io::Result<Self> {
        let ports = [UdpSocket::bind((interface, 0))?, UdpSocket::bind((interface, 0))?];
        let media_port = ports[0].local_addr()?.port();
        let floor_port = ports[1].local_addr()?.port();
        let general_purpose = SocketAddr::from(([239, 10, 0, 1], floor_port));
        Reception::join(general_purpose, [], interface)?;
        let subchannel = json!({"address": "239.10.0.2", "media_port": media_port, "floor_port": floor_port});
        // Off loopback, `interface` stays unset: the server then sends from its own address on that network.
        let settings = json!({"general_purpose": general_purpose, "subchannels": [subchannel], "interface": interface.is_loopback().then_some(interface)});
        Ok(Self { settings, _ports: ports })
    }
}

/// A sentence on what MBMS has saved, from the server's metrics.
pub(super) fn savings(metrics: &str) -> String {
    let total = |name: &str, kinds: &[&str]| -> u64 {
        let value = |kind| {
            metrics.lines().find_map(|line| {
                line.strip_prefix(&format!("{name}{{kind=\"{kind}\"}} "))?.parse::<u64>().ok()
            })
        };
        kinds.iter().filter_map(value).sum()
    };
    let sent = total("mcptt_mbms_packets_total", &["floor", "media"]);
    let saved = total("mcptt_mbms_duplicates_total", &["floor", "media"]);
    let control = total("mcptt_mbms_packets_total", &["control"]);
    format!(
        "So far {sent} packets on the subchannel have stood in for {} by unicast: {saved} packets saved, for {control} of Map and Unmap.",
        sent + saved
    )
}

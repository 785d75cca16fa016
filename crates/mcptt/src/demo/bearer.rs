//! The demo's bearer, which is multicast on loopback, and what it has saved.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};

use mcptt_client::Reception;
use mcptt_wire::Plmn;
use mcptt_wire::mcmc::Tmgi;
use serde_json::{Value, json};

pub(super) const TMGI: Tmgi = Tmgi { service_id: [0, 0, 1], plmn: Some(Plmn([0x00, 0xf1, 0x10])) };

/// Whatever the server's own address is, the demo's multicast does not leave the host.
pub(super) const INTERFACE: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

pub(super) struct Bearer {
    pub(super) settings: Value,
    /// Holding these keeps another demo from choosing the same ports.
    _ports: [UdpSocket; 2],
}

impl Bearer {
    /// Fails on a host that has no multicast.
    pub(super) fn new() -> io::Result<Self> {
        let ports = [UdpSocket::bind((INTERFACE, 0))?, UdpSocket::bind((INTERFACE, 0))?];
        let (media_port, floor_port) = (ports[0].local_addr()?.port(), ports[1].local_addr()?.port());
        let general_purpose = SocketAddr::from(([239, 10, 0, 1], floor_port));
        Reception::join(general_purpose, [], INTERFACE)?;
        let subchannel = json!({"address": "239.10.0.2", "media_port": media_port, "floor_port": floor_port});
        let settings =
            json!({"general_purpose": general_purpose, "subchannels": [subchannel], "interface": INTERFACE});
        Ok(Self { settings, _ports: ports })
    }
}

/// One sentence from the server's metrics.
pub(super) fn savings(metrics: &prometheus::Registry) -> String {
    let families = metrics.gather();
    let total = |name: &str, kinds: &[&str]| -> f64 {
        let series = families
            .iter()
            .filter(|family| family.name() == name)
            .flat_map(|family| family.get_metric().iter());
        let wanted = series.filter(|it| it.get_label().iter().any(|label| kinds.contains(&label.value())));
        wanted.map(|it| it.get_counter().get_value()).sum()
    };
    let sent = total("mcptt_mbms_packets_total", &["floor", "media"]);
    let saved = total("mcptt_mbms_duplicates_total", &["floor", "media"]);
    let control = total("mcptt_mbms_packets_total", &["control"]);
    format!(
        "So far {sent} packets on the subchannel have stood in for {} by unicast: {saved} packets saved, for {control} of Map and Unmap.",
        sent + saved
    )
}

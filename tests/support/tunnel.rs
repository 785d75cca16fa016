//! A stand-in for a BM-SC.

use std::net::UdpSocket;

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::air::receive;
use super::{System, TIMEOUT};

/// The IP packets that a burst of Alice's puts into the tunnel: Map, Floor Taken, voice and Floor Idle.
/// The groups are `{prefix}1` and `{prefix}2`, the ports 7000, 7002 and 7003, and the TTL is 9.
pub(crate) fn burst(system: &System, prefix: &str) -> [Vec<u8>; 4] {
    let bm_sc = UdpSocket::bind("127.0.0.1:0").unwrap();
    bm_sc.set_read_timeout(Some(TIMEOUT)).unwrap();
    let general_purpose = std::net::SocketAddr::new(format!("{prefix}1").parse().unwrap(), 7000);
    let subchannel = json!({"address": format!("{prefix}2"), "media_port": 7002, "floor_port": 7003});
    let tunnel = bm_sc.local_addr().unwrap();
    system.provision(
        &json!({"general_purpose": general_purpose, "subchannels": [subchannel], "ttl": 9, "tunnel": tunnel}),
    );
    system.create("c");
    let [alice, ..] = &system.three_of_four_listen();
    alice.request(0);
    alice.gets(Kind::Granted);
    let (map, taken) = (receive(&bm_sc), receive(&bm_sc));
    alice.says(1);
    let voice = receive(&bm_sc);
    assert!(voice.ends_with(&alice.packet(1)));
    alice.release();
    [map, taken, voice, receive(&bm_sc)]
}

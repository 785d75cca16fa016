//! What passes between the nodes.

use std::net::UdpSocket;
use std::process::Command;

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::{Etcd, SECRET, cluster, enter, node, takes_floor};
use crate::support::{Client, Process, mcptt};

#[test]
fn each_node_gets_one_copy_and_nothing_can_be_read_forged_or_replayed() {
    let (_etcd, [a, b, c]) = &cluster(["controlling", "participating", "participating"]);
    a.create("c");
    let alice = enter(b, "c", "alice-who-talks", Kind::Idle);
    let listeners: Vec<_> =
        (0..40).map(|index| enter([b, c][index % 2], "c", &format!("{index:04}"), Kind::Idle)).collect();
    let trunk = a.get("/v1/nodes/a")["address"].as_str().unwrap().to_owned();
    let filter = format!("udp and host {} and port 7800", trunk.split(':').next().unwrap());
    let mut tshark = Process::start(Command::new("tshark").args([
        "-i",
        "lo",
        "-f",
        &filter,
        "-l",
        "-T",
        "fields",
        "-e",
        "udp.payload",
    ]));
    tshark.line_with("Capture started");

    takes_floor(&alice, &listeners.iter().collect::<Vec<_>>());
    for sequence in 1..50 {
        alice.says(sequence);
        for listener in &listeners {
            listener.hears(&alice, sequence);
        }
    }
    a.await_metric(r#"trunk_voice_total{direction="out"}"#, 2 * 50);
    c.await_metric(r#"trunk_voice_total{direction="in"}"#, 50);
    c.await_metric(r#"media_packets_total{direction="out"}"#, 20 * 50);
    assert_eq!(a.metric(r#"media_packets_total{direction="out"}"#), 0);

    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    stranger.send_to(b"the end", &trunk).unwrap();
    tshark.line_with(&hex::encode("the end"));
    let captured: Vec<_> =
        tshark.seen.iter().filter_map(|line| hex::decode(line).ok()).filter(|it| it.len() > 7).collect();
    assert!(captured.len() > 150 && !tshark.seen.concat().contains(&hex::encode("alice-who")));
    a.await_metric("trunk_refused_total", 1);
    for (count, datagram) in (2..).zip(captured.iter().take(150)) {
        stranger.send_to(datagram, &trunk).unwrap();
        a.await_metric("trunk_refused_total", count);
    }
    alice.says(50);
    listeners[1].hears(&alice, 50);
}

#[test]
fn a_node_with_another_secret_or_a_running_nodes_name_does_not_start() {
    let etcd = Etcd::start();
    let a = node(&etcd, "a", &[]);
    for (name, secret, problem) in [
        ("b", "not what the others know", "cluster.secret: differs"),
        ("a", SECRET, "another node is running as a"),
    ] {
        let settings = [("ETCD", &*etcd.url), ("NODE", name), ("SECRET", secret), ("LISTEN", "127.0.0.1:0")];
        let mut process = Process::start(
            mcptt(&["serve"]).envs(settings.map(|(key, value)| (format!("MCPTT_CLUSTER__{key}"), value))),
        );
        process.line_with(problem);
        assert_eq!(process.finish(), Some(1));
    }
    assert_eq!(a.get("/v1/nodes")["items"].as_array().unwrap().len(), 1);
}

/// A nonce is the SSRC in the header, and the index before the MKI.
#[test]
fn no_nonce_comes_twice_under_a_key_that_several_nodes_and_their_restarts_use() {
    let (_etcd, [a, b]) = cluster(["both"; 2]);
    let key = crate::support::key(0x2abc_def1);
    a.create("c");
    let mut nonces = std::collections::HashSet::new();
    let mut note = |client: &Client| {
        let packet = client.receive(&client.floor);
        assert!(
            nonces.insert([&packet[4..8], &packet[packet.len() - 8..packet.len() - 4]].concat()),
            "at {}",
            client.id
        );
    };
    // The last two choose the server's SSRC, and choose the same.
    let clients = [(&a, "one", None), (&b, "two", None), (&a, "three", Some(7)), (&b, "four", Some(7))]
        .map(|(node, id, ssrc)| node.join("c", id, &json!({"key": key.expose(), "floor_ssrc": ssrc})));
    clients.iter().for_each(&mut note);
    let _b = b.restart(&[]);
    [&clients[1], &clients[3]].into_iter().for_each(&mut note);
    let _a = a.restart(&[]);
    clients.iter().for_each(&mut note);
}

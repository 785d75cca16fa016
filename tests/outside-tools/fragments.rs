//! Small datagrams are sent as never to be fragmented. Large ones must still be.

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use crate::namespace::in_namespace;
use crate::support::Server;

#[test]
fn voice_of_any_size_passes_a_small_mtu_in_any_order() {
    in_namespace("ip link set lo up mtu 576", || {
        let server = Server::start();
        server.create("c");
        let alice = server.join("c", "alice", &json!({"implicit_request": true}));
        let bob = server.join("c", "bob", &json!({}));
        alice.gets(Kind::Granted);
        for size in [75, 2000, 512, 549, 75] {
            let mut packet = alice.packet(0);
            packet.resize(size, 0);
            alice.media.send(&packet).unwrap();
            assert_eq!(bob.media.recv(&mut [0; 2048]).unwrap(), size);
        }
    });
}

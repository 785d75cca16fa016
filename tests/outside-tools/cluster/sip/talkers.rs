//! Who a SIP client is on a floor that another node controls.

use mcptt_wire::mcpt::Kind;

use super::sites;
use crate::cluster::owner;
use crate::support::sip::radio::Radio;
use crate::support::sip::talkers::{CHIEF, alias_is_followed, is_one_user, set_alias};
use crate::support::site::QUAY;

#[test]
fn a_client_of_another_node_is_one_user_and_has_its_alias_also_after_a_restart() {
    let (etcd, [a, b]) = sites();
    set_alias(&a, Some(CHIEF));
    let [mut bob, mut alice] = [(&a, "bob"), (&b, "alice")].map(|(site, name)| Radio::new(site, name, &[]));
    bob.enter(QUAY);
    alice.enter(QUAY);
    assert_eq!(owner(&b.server, b.call()["id"].as_str().unwrap()), "a");
    is_one_user(&b, &alice, &bob);
    is_one_user(&b, &bob, &alice);
    alias_is_followed(&a, &alice, &bob);

    // A Floor Revoke Request cannot be written with the field IDs from 102, by which this one numbers its Track Info.
    let fields = b"\x19\x02ab\x72\x0e\x01\x07unknown\0\0\0\0\x01";
    let mixed = [&[0x87, 204, 0, 7][..], &alice.client.ssrc.to_be_bytes(), b"MCPT", fields].concat();
    alice.client.floor.send(&mixed).unwrap();
    b.server.await_metric(r#"packets_dropped_total{reason="malformed"}"#, 1);

    let b = b.restart();
    alice.client.awaits(Kind::Idle);
    is_one_user(&b, &alice, &bob);
    alias_is_followed(&b, &alice, &bob);

    // A node of an earlier format would pass over a participant that had the setting among the others.
    let stored = etcd.control(&["get", "--prefix", "--print-value-only", "/mcptt/registry/calls/"]);
    let documents = stored.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    assert_eq!(documents.filter(|it| it["later_settings"]["single_user"] == true).count(), 2);
}

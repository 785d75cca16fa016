//! Settings that a participant of the API opts in to. A single server and a cluster must do the same with them.

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::Server;
use super::amr::Amr;

/// The call is made on the first node, and its participants are spread over all.
pub(crate) fn forms_are_repacked(nodes: &[&Server]) {
    nodes[0].create("forms");
    let join = |index: usize, id, more| {
        let client = nodes[index.min(nodes.len() - 1)].join("forms", id, &more);
        client.gets(Kind::Idle);
        client
    };
    let alice = join(1, "alice", json!({"amr_wb": "octet_aligned", "payload_type": 96}));
    let bob = join(0, "bob", json!({"amr_wb": "bandwidth_efficient", "payload_type": 97}));
    let carol = join(2, "carol", json!({"amr_wb": "bandwidth_efficient"}));
    let dave = join(2, "dave", json!({}));
    let (aligned, efficient) = (Amr(96, true), Amr(96, false));
    alice.request(0);
    alice.gets(Kind::Granted);
    for sequence in 0..30 {
        aligned.says(&alice, sequence);
        for (listener, form) in [(&bob, Amr(97, false)), (&carol, efficient), (&dave, aligned)] {
            form.hears(listener, &alice, sequence);
        }
    }
    // What is not AMR-WB passes as it is.
    alice.says(30);
    carol.hears(&alice, 30);
    alice.release();
    alice.gets(Kind::Idle);
    dave.request(0);
    dave.awaits(Kind::Granted);
    efficient.says(&dave, 0);
    efficient.hears(&alice, &dave, 0);
}

/// The participants that claim an urgency or a priority join through `serving`.
pub(crate) fn claims_are_completed(controlling: &Server, serving: &Server) {
    let emergency = json!({"urgency": "emergency", "queueing": false});
    let implicit = json!({"urgency": "emergency", "implicit_urgency": true});
    let scaled = json!({"max_priority": 200, "full_priority_at": 9, "queueing": false});
    for (index, (settings, priority, pre_empts)) in
        [(&emergency, 0, false), (&implicit, 0, true), (&scaled, 8, false), (&scaled, 9, true)]
            .into_iter()
            .enumerate()
    {
        let call = format!("claims-{index}");
        controlling.create(&call);
        let bob = serving.join(&call, "bob", settings);
        bob.gets(Kind::Idle);
        let alice = controlling.join(&call, "alice", &json!({"implicit_request": true}));
        alice.gets(Kind::Granted);
        bob.gets(Kind::Taken);
        bob.request(priority);
        if pre_empts {
            alice.gets(Kind::Revoke)
        } else {
            bob.gets(Kind::Deny)
        };
    }
}

//! PUBLISH, SUBSCRIBE and NOTIFY.

use serde_json::json;

use super::bodies::{FOR_EVER, info, presence};
use super::radio::{PSI, Radio};
use crate::support::site::{HARBOUR, QUAY, Site, group, user};

const PRESENCE: &str = "Event: presence";

#[test]
fn notify_tells_what_has_come_of_each_change() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let affiliated = |group| format!("group=\"{group}\" status=\"affiliated\"");
    let mut watch = alice.dialog(PSI);
    alice
        .within(
            &mut watch,
            "SUBSCRIBE",
            &[PRESENCE, FOR_EVER],
            &[info(&["mcptt-request-uri=sip:alice@example.org"])],
        )
        .is("200");
    alice
        .confirms("NOTIFY")
        .has("Subscription-State: active")
        .has("entity=\"sip:alice@example.org\"")
        .lacks("group=");

    alice.affiliate(&[HARBOUR, "sip:nowhere@example.org"]).is("200").has(FOR_EVER);
    alice
        .confirms("NOTIFY")
        .has(&affiliated(HARBOUR))
        .has("p-id>p1<")
        .has("<tuple id=\"urn:uuid:1\">")
        .lacks("nowhere");
    alice.enter(QUAY);
    alice.confirms("NOTIFY").has(&affiliated(HARBOUR)).has(&affiliated(QUAY)).lacks("p-id");
    site.server.expect(200, "PUT /v1/groups/harbour", group(HARBOUR, &json!({"members": {}})));
    alice.confirms("NOTIFY").has(&affiliated(QUAY)).lacks(HARBOUR);
    alice.insist("PUBLISH", &[PRESENCE, "Expires: 0"], &[]).is("200");
    alice.confirms("NOTIFY").lacks("group=");
    alice.confirms("BYE");

    alice.within(&mut watch, "SUBSCRIBE", &[PRESENCE, "Expires: 0"], &[]).is("200");
    alice.confirms("NOTIFY").has("Subscription-State: terminated");
    alice.within(&mut watch, "SUBSCRIBE", &[PRESENCE], &[]).is("481");
}

#[test]
fn a_subscription_ends_by_its_time_by_its_successor_or_by_a_481() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    alice.ask("SUBSCRIBE", &[PRESENCE, "Expires: 2"], &[]).is("200");
    alice.confirms("NOTIFY").has("active;expires=");
    alice.confirms("NOTIFY").has("terminated;reason=timeout");
    alice.ask("SUBSCRIBE", &[PRESENCE, FOR_EVER], &[]).is("200");
    alice.confirms("NOTIFY");
    alice.ask("SUBSCRIBE", &[PRESENCE, FOR_EVER], &[]).is("200");
    for _ in 0..2 {
        let notify = alice.gets("NOTIFY");
        alice.reply(&notify, 481, &[], &[]);
    }
    site.server.await_metric("sip_dialogs", 0);
}

#[test]
fn a_refused_publication_changes_nothing() {
    let site = Site::start();
    let mut alice = Radio::new(&site, "alice", &[]);
    let etag = format!("SIP-If-Match: {}", alice.affiliate(&[HARBOUR]).field("SIP-ETag"));
    let (none, many): (_, Vec<_>) =
        (presence(&user("alice"), &[]), (0..201).map(|it| format!("sip:{it}")).collect());
    let many = presence(&user("alice"), &many.iter().map(|it| &**it).collect::<Vec<_>>());
    for (fields, part, expected) in [
        (&[PRESENCE, "Expires: 3600"][..], none.clone(), "423"),
        (&[PRESENCE], none.clone(), "423"),
        (&["Event: dialog", FOR_EVER], none.clone(), "489"),
        (&[PRESENCE, FOR_EVER, "SIP-If-Match: old"], none, "412"),
        (&[PRESENCE, FOR_EVER], presence(&user("bob"), &[]), "403"),
        (&[PRESENCE, FOR_EVER], many, "486/102"),
        (&[PRESENCE, FOR_EVER], ("application/pidf+xml", "<presence".into()), "400"),
    ] {
        let response = alice.ask("PUBLISH", fields, &[part]);
        assert_eq!(response.is(expected).fields("Min-Expires") == ["4294967295"], expected == "423");
    }
    alice.ask("PUBLISH", &[PRESENCE, "Expires: 2147483647", &etag], &[]).is("200");
    alice.ask("SUBSCRIBE", &[PRESENCE], &[info(&["mcptt-request-uri=sip:bob@example.org"])]).is("403");
    alice.ask("SUBSCRIBE", &["Event: dialog"], &[]).is("489");
    alice.ask("SUBSCRIBE", &[PRESENCE, "Expires: 0"], &[]).is("200");
    alice.confirms("NOTIFY").has(HARBOUR);
}

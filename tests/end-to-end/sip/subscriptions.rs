//! Subscriptions to a call's roster and to one's own settings.

use serde_json::json;

use super::bodies::{FOR_EVER, info, settings};
use super::private;
use super::radio::Radio;
use super::wire::Message;
use crate::support::site::{QUAY, Site, group, user};

const CONFERENCE: &str = "Event: conference";

fn watch(radio: &mut Radio, group: &str) -> Message {
    radio.ask("SUBSCRIBE", &[CONFERENCE], &[info(&[&format!("mcptt-request-uri={group}")])])
}

/// The version and the users of the next NOTIFY.
#[track_caller]
fn roster(radio: &mut Radio) -> (u32, Vec<String>) {
    let notify = radio.confirms("NOTIFY");
    notify.has("Content-Type: application/conference-info+xml").has("state=\"full\"");
    let users = notify.0.split("<user entity=\"").skip(1).map(|it| it.split('"').next().unwrap().into());
    (notify.between("\"full\" version=\"", "\"").parse().unwrap(), users.collect())
}

#[test]
fn a_member_follows_the_roster_across_a_restart_until_the_call_ends() {
    let site = Site::start();
    let [mut alice, mut bob, mut carol] = ["alice", "bob", "carol"].map(|name| Radio::new(&site, name, &[]));
    watch(&mut carol, QUAY).is("404/137");
    let mut alices = alice.enter(QUAY);
    watch(&mut carol, QUAY).is("200");
    assert_eq!(roster(&mut carol), (1, vec![alice.user()]));
    let mut bobs = bob.enter(QUAY);
    assert_eq!(roster(&mut carol), (2, vec![alice.user(), bob.user()]));
    carol.enter(QUAY);
    assert_eq!(roster(&mut carol).1.len(), 3);

    // This commit comes after the subscription's, so the restart finds the subscription stored.
    site.server.expect(201, "PUT /v1/users/stored", json!({"uri": user("stored")}));
    let _site = site.restart();
    let (version, _) = roster(&mut carol);
    alice.hangs_up(&mut alices);
    assert!(version > 3 && roster(&mut carol) == (version + 1, vec![bob.user(), carol.user()]));
    bob.hangs_up(&mut bobs);
    carol.confirms("NOTIFY").has("Subscription-State: terminated;reason=noresource");
}

#[test]
fn a_roster_is_only_for_those_who_may_see_it_and_hides_the_anonymous() {
    let site = Site::start();
    let [mut alice, mut bob, mut erin] = ["alice", "bob", "erin"].map(|name| Radio::new(&site, name, &[]));
    watch(&mut erin, QUAY).is("403/138");
    let call = alice.enter(QUAY);
    let _dave = site.server.join(site.call()["id"].as_str().unwrap(), "dave", &json!({"anonymous": true}));
    erin.within(&mut erin.dialog(&call.target), "SUBSCRIBE", &[CONFERENCE], &[]).is("403/138");
    bob.within(&mut bob.dialog(&call.target), "SUBSCRIBE", &[CONFERENCE], &[]).is("200");
    bob.confirms("NOTIFY").has("<user-count>2<").has(&alice.user()).lacks("dave");
    let members = json!({user("alice"): {}, user("dave"): {}});
    site.server.expect(200, "PUT /v1/groups/quay", group(QUAY, &json!({"kind": "chat", "members": members})));
    bob.confirms("NOTIFY").has("terminated;reason=rejected").lacks("conference-info");

    alice.misses_greeting = false;
    let mut call = private::dial(&mut alice, "erin", &[], Some(""));
    erin.accepts();
    alice.outcome(&mut call).is("200");
    bob.within(&mut bob.dialog(&call.target), "SUBSCRIBE", &[CONFERENCE], &[]).is("403/138");
    erin.within(&mut erin.dialog(&call.target), "SUBSCRIBE", &[CONFERENCE], &[]).is("200");
    assert_eq!(roster(&mut erin).1, [alice.user(), erin.user()]);
}

#[test]
fn a_user_follows_the_settings_of_its_own_clients_beside_its_affiliations() {
    let site = Site::start();
    let [mut desk, mut mobile] = ["alice"; 2].map(|name| Radio::new(&site, name, &[]));
    let event = "Event: poc-settings";
    desk.ask("SUBSCRIBE", &[event], &[info(&["mcptt-request-uri=sip:bob@example.org"])]).is("403");
    desk.ask("SUBSCRIBE", &["Event: presence"], &[]).is("200");
    desk.confirms("NOTIFY");
    desk.ask("SUBSCRIBE", &[event], &[]).is("200");
    desk.confirms("NOTIFY").has(event).has("application/poc-settings+xml").lacks("answer-mode");
    mobile.ask("PUBLISH", &[event, FOR_EVER], &[settings("manual")]).is("200");
    desk.confirms("NOTIFY").has(event).has("<answer-mode>manual<");
    mobile.affiliate(&[QUAY]).is("200");
    desk.confirms("NOTIFY").has("Event: presence").has(QUAY);
    desk.ask("SUBSCRIBE", &["Event: xcap-diff"], &[]).is("489").has("presence, poc-settings, conference");
}

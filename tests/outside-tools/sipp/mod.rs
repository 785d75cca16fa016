//! Each flow of call control, played by SIPp, with floor control and voice on the ports that it has negotiated.

mod kamailio;
mod player;

use mcptt_wire::mcpc::{self, Field, ReasonCode};
use mcptt_wire::mcpt::{FloorIndicator, Kind};
use serde_json::json;

use self::player::Player;
use crate::support::site::{QUAY, Site, group, token, user};
use crate::support::{Air, TMGI};

const AFFILIATE: &str = "affiliate|group=sip:harbour@example.org";
const PREARRANGED: &str = "call-group|type=prearranged|group=sip:harbour@example.org";
const CHAT: &str = "call-group|type=chat|group=sip:quay@example.org";
const CALLEE: [&str; 3] = ["invited", "accept", "released"];

fn site(more: &[(&str, &str)]) -> Site {
    Site::with(&[&[("SIP__TOKENS__SECRET", "idms")], more].concat())
}

/// Players that have each played `steps`.
fn players<const N: usize>(site: &Site, names: [&str; N], steps: &[&str]) -> [Player; N] {
    let mut players = names.map(|name| Player::new(name, site.sip));
    for player in &mut players {
        player.start(steps);
    }
    players.iter_mut().for_each(Player::finish);
    players
}

/// The talker gets the floor, is heard by the listeners, and releases the floor.
fn talks(talker: &Player, listeners: &[&Player]) {
    talker.client.request(0);
    talker.client.awaits(Kind::Granted);
    is_heard(talker, listeners);
}

fn is_heard(talker: &Player, listeners: &[&Player]) {
    talker.client.says(1);
    for listener in listeners {
        while listener.client.next_message().granted_party() != Some(&user(&talker.client.id)) {}
        listener.client.hears(&talker.client, 1);
    }
    talker.client.release();
    talker.client.awaits(Kind::Idle);
}

#[test]
fn registration_authorisation_affiliation_and_refusals() {
    let site = site(&[]);
    let mut alice = Player::new("alice", site.sip);
    alice.play(&[
        "authorise|status=401|expect=WWW-Authenticate: Digest",
        "register",
        "authorise|status=200|expect=SIP-ETag",
    ]);
    alice.play(&[&format!(
        "authorise|status=403|expect=101 service authorisation failed|token={}",
        token("alice", "guess")
    )]);
    alice.play(&[PREARRANGED, "refused|status=403|expect=120 user is not affiliated to this group"]);
    alice.play(&[
        "malformed|status=400",
        &format!("malformed|status=513|field=Subject: {}", "x".repeat(9000)),
    ]);
    alice.play(&[AFFILIATE, "subscribe|expect=group=.sip:harbour@example.org. status=.affiliated."]);
    assert_eq!([site.server.metric("sip_clients"), site.server.metric("calls")], [1, 0]);
}

#[test]
fn a_core_registers_a_user_and_asserts_its_identity() {
    let site = site(&[("SIP__TRUSTED", "127.128.0.0/9")]);
    let [mut bob] = players(&site, ["bob"], &["register"]);
    let mut core = Player::new("alice", site.sip);
    let registration = format!("third-party|name=radio17|token={}", token("alice", "idms"));
    let asserted = "field=P-Asserted-Identity: <sip:radio17@ims.example.org>";
    core.play(&[&format!("{CHAT}|{asserted}"), "refused|status=404|expect=141 user unknown", &registration]);
    core.start(&[&format!("{CHAT}|{asserted}"), "accepted", "released"]);
    bob.start(&[CHAT, "accepted", "wait", "hang-up"]);
    core.negotiates();
    bob.negotiates();
    talks(&core, &[&bob]);
    bob.proceed();
    core.finish();
    bob.finish();
}

#[test]
fn a_chat_by_udp_and_tcp_that_t4_ends() {
    let site = site(&[]);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Player::new(name, site.sip));
    let offer = "params=mc_queueing;mc_priority=9;mc_granted;mc_implicit_request;mc_floor_ssrc=77";
    alice.start(&["register", &format!("{CHAT}|{offer}"), "accepted|expect=mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_ssrc=[0-9]+;mc_floor_ssrc=", "released"]);
    alice.negotiates();
    assert_eq!(alice.client.gets(Kind::Granted).ssrc, 77);
    bob.transport = "t1";
    bob.start(&["register", CHAT, "accepted|expect=transport=tcp", "released"]);
    bob.negotiates();
    let policy = json!({"kind": "chat", "policy": {"on_inactivity": "release", "timers": {"t4": "50ms"}}});
    site.server.expect(200, "PUT /v1/groups/quay", group(QUAY, &policy));
    is_heard(&alice, &[&bob]);
    alice.finish();
    bob.finish();
}

#[test]
fn a_prearranged_call_with_late_entry_a_rejoin_and_a_restart() {
    let site = site(&[]);
    let [mut alice, mut bob] = players(&site, ["alice", "bob"], &["register", AFFILIATE]);
    bob.start(&["invited|expect=isfocus.*Answer-Mode: Auto.*mcptt-calling-group-id", "accept", "released"]);
    alice.start(&[PREARRANGED, "accepted", "wait", "hang-up"]);
    alice.negotiates();
    bob.negotiates();
    let mut dave = Player::new("dave", site.sip);
    dave.play(&["register", AFFILIATE]);
    dave.start(&CALLEE);
    dave.negotiates();
    site.server.await_metric("participants", 3);
    talks(&dave, &[&alice, &bob]);
    site.server.expect(
        204,
        &format!(
            "DELETE {}/participants/{}",
            site.call_path(),
            site.participant("dave")["id"].as_str().unwrap()
        ),
        "",
    );
    dave.start(&[
        PREARRANGED,
        "accepted|expect=123 MCPTT session already exists",
        "hang-up",
        "call-session|uri=[next_url]",
        "accepted",
        "wait",
        "hang-up",
    ]);
    dave.negotiates();
    dave.negotiates();

    let site = site.restart();
    talks(&bob, &[&alice, &dave]);
    for player in [&mut alice, &mut dave] {
        player.proceed();
        player.finish();
    }
    bob.finish();
    assert_eq!(site.server.metric("calls"), 0);
}

#[test]
fn a_private_call_that_is_cancelled_and_one_that_is_answered() {
    let site = site(&[]);
    let [mut alice, mut bob] = players(&site, ["alice", "bob"], &["register"]);
    let call = "call-user|user=sip:bob@example.org";
    bob.start(&["invited|expect=Answer-Mode: Manual", "cancelled"]);
    alice.play(&[call, "cancel"]);
    bob.start(&CALLEE);
    alice.start(&[call, "accepted", "wait", "hang-up"]);
    alice.negotiates();
    bob.negotiates();
    talks(&bob, &[&alice]);
    alice.proceed();
    alice.finish();
    bob.finish();
}

#[test]
fn a_broadcast() {
    let site = site(&[]);
    let [mut alice, mut bob] = players(&site, ["alice", "bob"], &["register", AFFILIATE]);
    bob.start(&["invited|expect=broadcast-ind.true", "accept", "released"]);
    alice.start(&[
        &format!("{PREARRANGED}|info=<broadcast-ind>true</broadcast-ind>"),
        "accepted",
        "wait",
        "hang-up",
    ]);
    alice.negotiates();
    bob.negotiates();
    bob.client.request(0);
    bob.client.awaits(Kind::Deny);
    talks(&alice, &[&bob]);
    alice.proceed();
    alice.finish();
    bob.finish();
}

#[test]
fn an_emergency_and_imminent_peril_pre_empt_and_are_cancelled() {
    for (indication, bit) in
        [("emergency-ind", FloorIndicator::EMERGENCY), ("imminentperil-ind", FloorIndicator::IMMINENT_PERIL)]
    {
        let site = site(&[]);
        let [mut alice, mut bob] = players(&site, ["alice", "bob"], &["register"]);
        let [raised, ended] = ["true", "false"]
            .map(|it| format!("reinvited|expect={indication} type=.Normal...mcpttBoolean.{it}"));
        let [raise, end] = ["true", "false"]
            .map(|it| format!("declare|indication={indication}|value={it}|params=mc_implicit_request"));
        alice.start(&[
            &format!("{CHAT}|params=mc_implicit_request"),
            "accepted",
            &raised,
            "wait",
            &ended,
            "hang-up",
        ]);
        alice.negotiates();
        bob.start(&[CHAT, "accepted", &raise, "wait", &end, "released"]);
        bob.negotiates();
        alice.client.gets(Kind::Granted);
        assert!(alice.client.awaits(Kind::Revoke).indicates(bit));
        alice.client.release();
        bob.client.awaits(Kind::Granted);
        is_heard(&bob, &[&alice]);
        alice.proceed();
        bob.proceed();
        alice.finish();
        bob.finish();
    }
}

#[test]
fn a_session_is_refreshed_and_ends_when_it_no_longer_is() {
    let site = site(&[("SIP__TIMERS__MIN_SESSION_EXPIRES", "2s")]);
    let [mut alice, mut bob] = players(&site, ["alice", "bob"], &["register"]);
    alice.play(&[&format!("{CHAT}|field=Session-Expires: 1"), "refused|status=422|expect=Min-SE: 2"]);
    alice.start(&[
        CHAT,
        "accepted|expect=1800;refresher=uac",
        "wait",
        "refresh|seconds=2|expect=Session-Expires: 2;",
        "released",
    ]);
    alice.negotiates();
    bob.start(&[CHAT, "accepted", "released"]);
    bob.negotiates();
    talks(&alice, &[&bob]);
    alice.proceed();
    alice.finish();
    bob.finish();
    assert_eq!(site.server.metric("calls"), 0);
}

#[test]
fn a_pre_established_session_with_refer_connect_and_disconnect() {
    let site = site(&[("SIP__TIMERS__T55", "1h")]);
    let [mut alice, mut bob] = players(&site, ["alice", "bob"], &["register"]);
    let refer = format!("refer|group={QUAY}|expect=Refer-Sub: false");
    alice.start(&[
        "call-session|uri=sip:pre-established@mcptt.example.org",
        "accepted|expect=norefersub",
        &refer,
    ]);
    bob.start(&[CHAT, "accepted", "wait", "hang-up"]);
    alice.negotiates();
    bob.negotiates();
    let acknowledges = |kind| loop {
        let datagram = alice.client.receive(&alice.client.floor);
        if let Some(Ok(mcptt_wire::Message::Session(message))) = mcptt_wire::decode(&datagram).next() {
            assert_eq!(message.kind, kind);
            let ack = mcpc::Message::new(
                mcpc::Kind::Acknowledgement,
                1,
                vec![Field::ReasonCode(ReasonCode::ACCEPTED)],
            );
            break alice.client.floor.send(&ack.encode().unwrap()).unwrap();
        }
    };
    acknowledges(mcpc::Kind::Connect);
    alice.client.gets(Kind::Idle);
    talks(&alice, &[&bob]);
    bob.proceed();
    acknowledges(mcpc::Kind::Disconnect);
    alice.finish();
    bob.finish();
}

#[test]
fn a_bearer_is_announced_and_a_client_that_reports_listens_to_it() {
    let site = site(&[]);
    let air = Air::on_loopback();
    site.server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), air.settings());
    site.server.expect(200, "PUT /v1/groups/quay", group(QUAY, &json!({"kind": "chat", "bearers": [TMGI]})));
    let [mut alice, mut bob] =
        players(&site, ["alice", "bob"], &["register", &format!("affiliate|group={QUAY}")]);
    for player in [&mut alice, &mut bob] {
        player.play(&["told|expect=TMGI.00000100F110.*m=audio 9 "]);
    }
    let [general, session] =
        ["<general-purpose>true</general-purpose>", "<session-id>[next_url]</session-id>"]
            .map(|scope| format!("report|status=listening|tmgi={TMGI}|scope={scope}"));
    alice.start(&[CHAT, "accepted"]);
    bob.start(&[&general, CHAT, "accepted", "wait", &session]);
    alice.negotiates();
    bob.negotiates();
    alice.client.request(0);
    air.next_general_purpose();
    alice.client.says(1);
    bob.client.hears(&alice.client, 1);
    bob.proceed();
    bob.finish();
    alice.client.says(2);
    air.hears(&alice.client, 2);
    alice.finish();
}

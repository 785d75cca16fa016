//! Bearer announcements and listening reports.

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use super::bodies::listening;
use super::private;
use super::radio::Radio;
use crate::support::site::{QUAY, Site, group};
use crate::support::{Air, TMGI, eventually};

fn site(air: &Air) -> Site {
    let site = Site::start();
    let mut bearer = air.settings();
    bearer["service_areas"] = json!([1, 0xabc]);
    bearer["frequency"] = json!(6300);
    site.server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), bearer);
    site.server.expect(200, "PUT /v1/groups/quay", group(QUAY, &json!({"kind": "chat", "bearers": [TMGI]})));
    site
}

#[test]
fn a_bearer_is_announced_once_again_when_it_changes_and_cancelled_when_it_goes() {
    let air = Air::on_loopback();
    let site = site(&air);
    let address = air.settings()["general_purpose"].as_str().unwrap().to_owned();
    let mut alice = Radio::new(&site, "alice", &[QUAY]);
    let mut erin = Radio::new(&site, "erin", &[QUAY]);
    let announcement = alice.confirms("MESSAGE");
    let (ip, port) = address.split_once(':').unwrap();
    announcement.has("P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt").has("<version>1</version>");
    announcement
        .has("<TMGI>00000100F110</TMGI><QCI>65</QCI><frequency>6300<")
        .has(">0001<")
        .has(">0ABC<")
        .has("<GPMS>3</GPMS>");
    let lines: Vec<_> = announcement.0.lines().filter(|line| line.starts_with("m=")).collect();
    assert_eq!(
        lines,
        ["m=audio 9 RTP/AVP 104", "m=application 9 udp MCPTT", &format!("m=application {port} udp MCPTT")]
    );
    announcement.has(&format!("c=IN IP4 {ip}/1"));
    erin.ask("MESSAGE", &[], &[listening("listening", TMGI, "")]).is("403");
    alice.affiliate(&[QUAY]).is("200");

    site.server.expect(200, &format!("PUT /v1/bearers/{TMGI}"), air.settings());
    alice.confirms("MESSAGE").has("<mbms-service-area-id>0000<");
    site.server.expect(204, &format!("DELETE /v1/bearers/{TMGI}"), "");
    alice.confirms("MESSAGE").has("<announcement><TMGI>00000100F110</TMGI></announcement>");
    alice.ask("MESSAGE", &[], &[listening("listening", TMGI, "")]).is("403");
    erin.is_left_alone();
}

#[test]
fn unicast_stops_only_while_a_client_listens_for_the_call_and_no_longer_than_until_unmap() {
    let air = Air::on_loopback();
    let site = site(&air);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[]));
    alice.enter(QUAY);
    let session = format!("<session-id>{}</session-id>", bob.enter(QUAY).target);
    bob.confirms("MESSAGE");
    let general = "<general-purpose>true</general-purpose>";
    let report = |bob: &mut Radio, status, more: &str| {
        bob.ask("MESSAGE", &[], &[listening(status, "00000100F110", more)]).is("200");
    };
    report(&mut bob, "listening", general);
    alice.client.request(0);
    alice.client.gets(Kind::Granted);
    air.next_general_purpose();

    for (sequence, (status, more, is_on_air)) in (1..).zip([
        ("listening", general, false),
        ("listening", &session, true),
        ("not-listening", &session, false),
        ("listening", &session, true),
        ("not-listening", general, false),
    ]) {
        report(&mut bob, status, more);
        alice.client.says(sequence);
        if is_on_air {
            while air.next_voice() != alice.client.packet(sequence) {}
        } else {
            bob.client.hears(&alice.client, sequence);
        }
    }
    assert!(site.participant("bob")["covered_by"].is_null());
    report(&mut bob, "listening", &session);
    alice.client.release();
    alice.client.request(0);
    alice.client.awaits(Kind::Granted);
    assert_eq!(
        [&site.participant("bob")["listening"]["tmgi"], &site.participant("bob")["covered_by"][0]],
        [TMGI; 2]
    );
    site.server.expect(
        200,
        &format!("PATCH {}", site.call_path()),
        json!({"policy": {"timers": {"t15": "10ms"}}}),
    );
    alice.client.release();
    eventually("the report lapses", || site.participant("bob")["listening"].is_null());
}

#[test]
fn a_report_is_answered_while_a_call_rings_and_after_that_is_given_up() {
    let air = Air::on_loopback();
    let site = site(&air);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Radio::new(&site, name, &[QUAY]));
    let mut call = private::dial(&mut alice, "bob", &[], Some(""));
    let invite = bob.gets("INVITE");
    let report = [listening("listening", TMGI, "<general-purpose>true</general-purpose>")];
    bob.reply(&invite, 180, &[], &[]);
    alice.gets("180");
    bob.ask("MESSAGE", &[], &report).is("200");
    alice.send(&mut call, "CANCEL", &[], &[]);
    alice.outcome(&mut call).is("487");
    bob.gets("CANCEL");
    bob.ask("MESSAGE", &[], &report).is("200");
}

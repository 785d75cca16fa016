//! The console, as a dispatcher uses it.

use std::process::Command;

use mcptt_wire::mcpt::Kind;
use serde_json::{Map, Value, json};

use crate::browser::Browser;
use crate::support::{Air, Server, System, TMGI, eventually, no_timers, run};

const MARKUP: &str = r#"sip:"><img src=x onerror=document.title=1><b id=injected>@example.org"#;

#[test]
fn it_shows_the_floor_the_bearer_and_the_chart_and_its_buttons_work() {
    let (system, air) = (System::combined(&[]), Air::on_loopback());
    let ([alice, bob, carol, _dave], server) = (system.four_clients(&air), &system.participating);
    server.put(200, "c", &alice, &json!({"user": MARKUP, "ssrc": alice.ssrc}));
    let browser = Browser::at(&server.url);
    browser.shows("#floor", "The floor is idle.");
    browser.shows("#bearers", "3 listening: alice, bob, carol");

    alice.request(0);
    alice.gets(Kind::Granted);
    for radio in [&bob, &carol] {
        radio.request(0);
        radio.gets(Kind::QueuePositionInfo);
    }
    for (selector, text) in [
        ("#calls .status", "alice"),
        ("#floor .talking", MARKUP),
        ("#participants", MARKUP),
        ("#chart g", "injected"),
        ("#chart .label", "Queue · position 2"),
        ("#chart .mbms .label", "Taken"),
        ("#bearers .mbms", "port"),
        ("#participants .mbms", TMGI),
        ("#totals", "Waiting 2"),
    ] {
        browser.shows(selector, text);
    }
    assert_eq!(
        browser.script(
            "return [document.title, document.querySelectorAll('#injected, main img').length]",
            &json!([])
        ),
        json!(["mcptt", 0])
    );

    browser.click("[aria-label='Remove bob from the queue']");
    bob.gets(Kind::Deny);
    browser.click("[aria-label='Revoke the floor from alice']");
    assert_eq!(alice.gets(Kind::Revoke).cause(), Some(255));
    browser.shows("#floor .revoking", "alice");
    browser.click("[aria-label='Remove alice from the call']");
    browser.post("/alert/accept", &json!({}));
    browser.shows("#floor .talking", "carol");
    browser.counts("#participants tr", 3);

    browser.click("#pcap");
    let capture = browser.downloads.path().join("c.pcap");
    eventually("the capture is saved", || capture.metadata().is_ok_and(|file| file.len() > 0));
    let arguments = ["--enable-heuristic", "rtcp_udp", "-o", "udp.check_checksum:true", "-V", "-r"];
    let dissection = run(Command::new("tshark").args(arguments).arg(capture));
    assert!(
        ["Floor Request", "Floor Granted", "Floor Revoke"].iter().all(|name| dissection.contains(name)),
        "{dissection}"
    );
    assert!(!dissection.contains("Malformed") && !dissection.contains("incorrect"), "{dissection}");

    let foreign = "return performance.getEntriesByType('resource').filter(it => !it.name.startsWith(location.origin)).length";
    assert_eq!(
        (browser.script(foreign, &json!([])), browser.post("/se/log", &json!({"type": "browser"}))),
        (json!(0), json!([]))
    );
    server.expect(204, "DELETE /v1/calls/c", "");
    browser.shows("#nothing", "There are no calls.");
    drop(system);
    browser.shows("#link", "no connection");
}

#[test]
fn it_asks_for_a_token_and_says_when_that_may_only_read() {
    let mut server = Server::with(&[("ADMIN__TOKEN", "full"), ("ADMIN__READ_TOKEN", "read")]);
    server.token = Some("full".into());
    server.create("c");
    let _alice = server.join("c", "alice", &json!({"implicit_request": true}));
    let browser = Browser::at(&server.url);
    browser.types("#token", "wröng\n");
    browser.shows("#login-hint", "The token is wrong.");
    browser.types("#token", "read\n");
    browser.click("[aria-label='Revoke the floor from alice']");
    browser.shows("#notice", "this token may only read");
    assert_eq!(server.get("/v1/calls/c/floor")["state"], "taken");
}

#[test]
fn with_a_thousand_calls_and_three_thousand_participants_the_page_stays_small_and_finds_any() {
    let server = Server::start();
    let participant = |number| {
        let address = format!("127.9.{}.{}:9", number / 250, number % 250 + 1);
        (
            format!("unit-{number:04}"),
            json!({"user": format!("sip:{number}@example.org"), "floor": address, "media": address}),
        )
    };
    let participants: Map<String, Value> = (0..3000).map(participant).collect();
    server.expect(
        201,
        "POST /v1/calls",
        json!({"id": "large", "policy": no_timers(), "participants": participants}),
    );
    (0..1000).for_each(|number| server.create(&format!("call-{number:04}")));
    let browser = Browser::at(&server.url);
    browser.shows("#totals", "Calls 1,001Participants 3,000");
    browser.types("#call-filter", "LAR");
    browser.click(".call[href='#large']");
    browser.shows("#more-participants", "2,900 more");
    assert!(
        browser.script("return document.querySelectorAll('*').length", &json!([])).as_u64().unwrap() < 3000
    );
    browser.click("#more-participants");
    browser.counts("#participants tr", 500);
    browser.types("#participant-filter", "sip:2999@");
    browser.counts("#participants tr", 1);
    browser.shows("#participants", "unit-2999");
}

//! `mcptt talk --sip`.

use super::radio::Radio;
use crate::support::site::{HARBOUR, QUAY, Site, impu, token, user};
use crate::support::{Process, mcptt, run};

fn talk(site: &Site, name: &str, more: &[&str]) -> std::process::Command {
    let mut command = mcptt(&["talk", "--sip", &site.sip.to_string(), "--user", &user(name), "--id", name]);
    command.args(more);
    command
}

#[test]
fn one_radio_waits_and_another_calls_it_and_talks() {
    let site = Site::with(&[("SIP__DIGEST", "SHA-256"), ("SIP__TOKENS__SECRET", "idms")]);
    let token = token("bob", "idms");
    let shared = impu("erin");
    let bob = [
        "--call",
        HARBOUR,
        "--answer",
        "--tcp",
        "--impu",
        &shared,
        "--password",
        "erin",
        "--access-token",
        &token,
    ];
    let mut bob = Process::start(&mut talk(&site, "bob", &bob));
    bob.line_with("waits for a call");
    let script = "expect granted; wait 100ms; release; expect idle";
    run(&mut talk(
        &site,
        "alice",
        &["--call", HARBOUR, "--password", "alice", "--implicit-request", "--script", script],
    ));
    bob.line_with("<- voice");
    bob.line_with("the call has ended");
    assert_eq!(bob.finish(), Some(1));
    assert_eq!([site.server.metric("calls"), site.server.metric("sip_clients")], [0, 0]);
}

#[test]
fn a_refusal_is_told_with_its_warning() {
    let site = Site::start();
    for (password, expected) in [
        ("wrong", "REGISTER has got 403"),
        ("erin", "INVITE has got 403 Forbidden: 120 user is not affiliated"),
    ] {
        let mut erin = Process::start(&mut talk(&site, "erin", &["--call", QUAY, "--password", password]));
        erin.line_with(expected);
        assert_eq!(erin.finish(), Some(1));
    }
    for (more, expected) in [
        (&["--call", QUAY][..], "asks for a password"),
        (&["--call", "quay", "--password", "erin"], "must be a URI"),
    ] {
        Process::start(&mut talk(&site, "erin", more)).line_with(expected);
    }
    site.server.await_metric("sip_clients", 0);
    let api = site.server.url.replace("http://", "");
    Process::start(&mut mcptt(&["talk", "--sip", &api, "--tcp", "--user", "sip:a@b", "--call", QUAY]))
        .line_with("no SIP connection");
}

#[test]
fn an_emergency_that_it_has_declared_ends_when_it_leaves() {
    let site = Site::start();
    run(&mut talk(
        &site,
        "alice",
        &["--call", QUAY, "--password", "alice", "--urgency", "emergency", "--script", "expect idle"],
    ));
    Radio::new(&site, "bob", &[]).join(QUAY, "", &[]).1.is("200").lacks("emergency-ind");
}

#[test]
fn a_dispatchers_radio_ends_nobody_elses_emergency() {
    let site = Site::start();
    Radio::new(&site, "alice", &[]).join(QUAY, "", &["emergency-ind=true"]).1.is("200");
    Radio::new(&site, "bob", &[]).enter(QUAY);
    for (kind, code) in [("prearranged", 1), ("chat", 0)] {
        let mut dave = talk(&site, "dave", &["--call", QUAY, "--password", "dave", "--urgency", "emergency"]);
        let status = dave.args(["--session-type", kind, "--script", "expect idle"]).output().unwrap().status;
        assert_eq!((status.code(), &site.call()["urgency"]), (Some(code), &"emergency".into()));
    }
}

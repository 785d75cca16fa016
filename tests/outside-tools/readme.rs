//! The walk-throughs of the README and the manual, run as written. In their answers, `…` stands for any text.

use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use crate::support::{Server, mcptt, run};

fn matches(pattern: &str, text: &str) -> bool {
    match pattern.split_once('…') {
        None => pattern == text,
        Some((start, rest)) => text.strip_prefix(start).is_some_and(|text| {
            (0..=text.len()).filter_map(|skipped| text.get(skipped..)).any(|text| matches(rest, text))
        }),
    }
}

#[test]
fn the_readme_gives_the_answers_that_it_shows() {
    walk_through(include_str!("../../README.md"), &[Server::start()]);
}

#[test]
fn so_does_the_page_on_mbms() {
    let servers = ["both", "controlling", "participating"].map(|role| Server::with(&[("ROLE", role)]));
    walk_through(include_str!("../../docs/mbms.md"), &servers);
}

#[test]
fn and_the_page_on_security() {
    walk_through(include_str!("../../docs/security.md"), &[Server::start()]);
}

#[test]
fn and_the_page_on_sip() {
    let [(_, host), _] = Server::lasting_ports();
    let address = format!("{host}:5060");
    let page = include_str!("../../docs/sip.md");
    walk_through(&page.replace("127.0.0.1:5060", &address), &[Server::with(&[("SIP__LISTEN", &address)])]);

    let settings = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&settings, page.split("```toml").nth(1).unwrap().split("```").next().unwrap()).unwrap();
    run(mcptt(&["check", "--config"]).arg(settings.path()));
}

/// The servers stand for those on the ports from 8080.
fn walk_through(page: &str, servers: &[Server]) {
    let mut session: String =
        page.split("```console").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    session = session
        .replace("target/debug/", "")
        .replace("talk --call", "talk --server http://127.0.0.1:8080 --call");
    for (port, server) in (8080..).zip(servers) {
        session = session.replace(&format!("http://127.0.0.1:{port}"), &server.url);
    }
    // The radios are on fixed ports, which may be someone else's here.
    let radios = [5000, 5001].map(|port| (port, UdpSocket::bind("127.0.0.1:0").unwrap()));
    for (port, socket) in &radios {
        session = session
            .replace(&format!("\"127.0.0.1:{port}\""), &format!("\"{}\"", socket.local_addr().unwrap()));
    }
    let binary = Path::new(env!("CARGO_BIN_EXE_mcptt")).display();
    session = session.replace("$ mcptt", &format!("$ '{binary}'"));

    let steps: Vec<_> = session.split("\n$ ").skip(1).collect();
    assert!(steps.len() >= 2);
    for step in steps {
        let lines: Vec<_> = step.lines().collect();
        // A command goes on while its line ends in a backslash or a quote is open.
        let is_whole = |text: &str| !text.ends_with('\\') && text.matches('\'').count().is_multiple_of(2);
        let (command, shown) =
            lines.split_at((1..=lines.len()).find(|count| is_whole(&lines[..*count].join("\n"))).unwrap());
        let answer = run(Command::new("sh").args(["-c", &command.join("\n")]).env("no_proxy", "*"));
        assert!(matches(shown.join("\n").trim(), answer.trim()), "$ {step}\ngave\n{answer}");
    }
}

//! The README's walk-through, run as written. In its answers, `…` stands for any text.

use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use crate::support::{Server, run};

fn matches(pattern: &str, text: &str) -> bool {
    match pattern.split_once('…') {
        None => pattern == text,
        Some((start, rest)) => text.strip_prefix(start).is_some_and(|text| {
            (0..=text.len()).filter_map(|skipped| text.get(skipped..)).any(|text| matches(rest, text))
        }),
    }
}

#[test]
fn the_walk_through_gives_the_answers_that_it_shows() {
    let server = Server::start();
    let blocks = include_str!("../../README.md").split("```console").skip(1);
    let mut session: String = blocks.map(|block| block.split("```").next().unwrap()).collect();
    session = session.replace("http://127.0.0.1:8080", &server.url);
    // The README's radios are on fixed ports, which may be someone else's here.
    let radios = [5000, 5001].map(|port| (port, UdpSocket::bind("127.0.0.1:0").unwrap()));
    for (port, socket) in &radios {
        session = session
            .replace(&format!("\"127.0.0.1:{port}\""), &format!("\"{}\"", socket.local_addr().unwrap()));
    }
    let binary = Path::new(env!("CARGO_BIN_EXE_mcptt")).display();
    session =
        session.replace("target/release/mcptt talk", &format!("'{binary}' talk --server {}", server.url));

    let steps: Vec<_> = session.split("\n$ ").skip(1).collect();
    assert!(steps.len() >= 5);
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

//! `mcptt load` against real servers. Its checks have their own tests, with a server that is wrong on purpose.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Process, Server, System, eventually, mcptt, run};

fn load(server: &Server, options: &str) -> Command {
    let mut command = mcptt(&["load", "--server", &server.url]);
    command.args(options.split(' '));
    command
}

fn assert_nothing_is_left(server: &Server) {
    assert_eq!([&server.get("/v1/calls")["items"], &server.get("/v1/bearers")["items"]], [&json!([]); 2]);
}

#[test]
fn every_copy_arrives_and_the_counts_are_the_servers_in_either_arrangement() {
    for arrangement in [System::combined, System::split] {
        let system = arrangement(&[]);
        let options = "--calls 3 --radios 6 --duration 2s --burst 150ms --activity 80% --contention 60% --mbms 50% \
                       --emergency 30% --late-entries 4 --threads 2 --seed 1 --json --quiet";
        let mut command = load(&system.participating, options);
        if system.is_split() {
            command.args(["--controlling", &system.controlling().url]);
        }
        let report: Value = serde_json::from_str(&run(&mut command)).unwrap();
        let count =
            |path: &str| usize::try_from(report.pointer(path).and_then(Value::as_u64).expect(path)).unwrap();
        assert_eq!((&report["faults"], count("/radios")), (&json!({}), 18));
        assert_eq!(
            [count("/voice/expected"), count("/voice/delivered"), count("/voice_ms/count")],
            [count("/packets_sent") * 5; 3]
        );
        assert_eq!(count("/taken/delivered"), count("/granted") * 5);
        assert_eq!(count("/requests"), count("/granted") + count("/denied"));
        assert!(count("/datagrams_received") < count("/voice/delivered"), "the bearer has saved nothing");
        for path in
            ["/queued", "/preempted", "/emergency_voice/delivered", "/access_ms/count", "/handover_ms/count"]
        {
            assert!(count(path) > 0, "{path} in {report}");
        }
        assert_eq!(report["servers"].as_array().unwrap().len(), 1 + usize::from(system.is_split()));
        system.controlling().await_metric(r#"media_packets_total{direction="in"}"#, count("/packets_sent"));
        assert_nothing_is_left(&system.participating);
        assert_nothing_is_left(system.controlling());
    }
}

#[test]
fn ctrl_c_ends_a_run_with_its_report_and_leaves_only_what_was_there() {
    let server = Server::with(&[("MEDIA__BIND", "::1")]);
    server.create("not-ours");
    let mut load = Process::start(&mut load(
        &server,
        "--calls 2 --radios 3 --steady --mbms 50% --duration 1h --bind ::1",
    ));
    load.line_with("2 of 3600 s: 2 requests");
    load.signal("INT");
    assert_eq!(load.finish(), Some(0), "{:#?}", load.seen);
    let mut measured = vec!["access time", "voice one way", "late entry"];
    measured.extend(
        cfg!(target_os = "linux").then_some(["server CPU", "  its busiest worker"]).into_iter().flatten(),
    );
    for name in measured {
        assert!(
            load.seen.iter().any(|line| line.starts_with(name) && !line.ends_with("none")),
            "{:#?}",
            load.seen
        );
    }
    assert!(load.seen.contains(&"No packet and no floor outcome was wrong.".into()));
    server.expect(204, "DELETE /v1/calls/not-ours", "");
    assert_nothing_is_left(&server);
}

#[cfg(target_os = "linux")]
#[test]
fn a_stall_of_the_server_shows_as_latency_and_one_of_the_generator_is_owned_up_to() {
    for is_servers in [true, false] {
        let server = Server::start();
        let mut load = Process::start(&mut load(
            &server,
            "--calls 1 --steady --duration 1h --late-entries 0 --json --quiet",
        ));
        eventually("voice flows", || {
            !server.metrics().contains("mcptt_media_packets_total{direction=\"out\"} 0\n")
        });
        let stall = || std::thread::sleep(std::time::Duration::from_millis(500));
        if is_servers { &server.process } else { &load }.stalled(stall);
        load.signal("INT");
        let report: Value = serde_json::from_str(&load.line_with("{")).unwrap();
        let (longest, generator) = (report["voice_ms"]["max"].as_f64().unwrap(), &report["generator"]);
        assert!(if is_servers { longest > 250.0 } else { generator["is_bottleneck"] == true }, "{report}");
    }
}

#[test]
fn loss_is_measured_with_the_servers_reason_and_fails_the_run_unless_it_is_tolerated() {
    let server = Server::with(&[("LIMITS__MEDIA_PER_SECOND", "5")]);
    let options = "--calls 1 --radios 2 --steady --duration 1s --late-entries 0 --json --quiet";
    let mut strict = Process::start(&mut load(&server, options));
    let tolerant =
        run(load(&Server::with(&[("LIMITS__MEDIA_PER_SECOND", "5")]), options)
            .args(["--tolerate-loss", "99%"]));
    let report: Value = serde_json::from_str(&tolerant).unwrap();
    let lost = report["voice"]["expected"].as_u64().unwrap() - report["voice"]["delivered"].as_u64().unwrap();
    assert_eq!(report["servers"][0]["dropped"], json!({"rate_limited": lost}));
    strict.line_with("copies of voice were lost, which is over --tolerate-loss");
    assert_eq!(strict.finish(), Some(1));
}

#[test]
fn a_server_that_is_named_twice_is_loaded_and_metered_as_two_nodes() {
    let server = Server::start();
    let options = "--calls 2 --radios 5 --duration 1s --burst 150ms --activity 80% --contention 60% --mbms 40% \
                   --late-entries 4 --seed 1 --quiet";
    let report = run(load(&server, options).args(["--server", &server.url]));
    for start in ["first answer", "node 1 CPU", "node 2 CPU", "No packet and no floor outcome was wrong."] {
        assert!(report.lines().any(|line| line.starts_with(start)), "{report}");
    }
    assert_nothing_is_left(&server);
}

#[test]
fn a_fault_fails_the_run_unless_it_is_tolerated_by_name() {
    for (names, status, verdict) in [("unanswered", 1, "FAULT"), ("unanswered,wrong_revoke", 0, "tolerated")]
    {
        let server = Server::start();
        let options =
            "--calls 1 --radios 2 --steady --duration 1h --late-entries 0 --tolerate-loss 100% --quiet";
        let mut load = Process::start(load(&server, options).args(["--tolerate", names]));
        eventually("voice flows", || {
            !server.metrics().contains("mcptt_media_packets_total{direction=\"out\"} 0\n")
        });
        let call = server.get("/v1/calls")["items"][0]["id"].take();
        let revoke = format!("POST /v1/calls/{}/floor/revoke", call.as_str().unwrap());
        server.expect(202, &revoke, r#"{"participant": "0"}"#);
        eventually("the talker has let go", || server.metrics().contains("\nmcptt_talkers 0\n"));
        load.signal("INT");
        assert!(load.line_with("(wrong_revoke)").starts_with(verdict));
        assert_eq!(load.finish(), Some(status), "{:#?}", load.seen);
    }
}

#[test]
fn a_refusal_or_a_bad_option_is_explained_and_leaves_nothing() {
    let (locked, relay) =
        (Server::with(&[("ADMIN__TOKEN", "secret")]), Server::with(&[("ROLE", "participating")]));
    for (server, options, status, words) in [
        (&locked, "--calls 1", 1, "401 Unauthorized"),
        (&relay, "--mbms 50%", 1, "controlling"),
        (&relay, "--bind 192.0.2.1", 1, "(--bind)"),
        (&relay, "--calls 50000 --radios 29000", 1, "open files"),
        (&relay, "--activity 0.5", 2, "from 0% to 100%, with the sign"),
        (&relay, "--duration 0s", 2, "from 20ms to 168h"),
        (&relay, "--radios 1", 2, "2..=29992"),
        (&relay, "--late-entries NaN", 2, "from 0 to 1000"),
        (&relay, "--tolerate unanswered,slow", 2, "`two_voices`"),
        (&relay, &format!("--server {0} --controlling {0}", relay.url), 1, "goes with one --server"),
    ] {
        let mut load = Process::start(&mut load(server, options));
        load.line_with(words);
        assert_eq!(load.finish(), Some(status), "{options}");
    }
    assert_nothing_is_left(&relay);
}

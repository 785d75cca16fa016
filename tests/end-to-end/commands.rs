//! The commands other than `talk`.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::{Events, Process, Server, mcptt, run};

const TAKEN: &str =
    "82cc000a5e5e00014d4350546a137369703a626f62406578616d706c652e6f72670000006c0200016f020004";

/// Runs a command that must exit with 1, and returns what it has printed.
pub(crate) fn failure(arguments: &[&str]) -> String {
    let mut process = Process::start(&mut mcptt(arguments));
    assert_eq!(process.finish(), Some(1), "{:?}", process.seen);
    process.seen.join("\n")
}

#[test]
fn check_and_serve_name_the_line_the_key_and_what_is_allowed() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("mcptt.toml").display().to_string();
    assert!(failure(&["check", "--config", &file]).contains("cannot read"));
    std::fs::write(&file, "[media]\n\nfloor_dscp = 64\n").unwrap();
    for command in ["check", "serve"] {
        let expected = format!("error: {file}, line 3: media.floor_dscp: must be a number from 0 to 63");
        assert_eq!(failure(&[command, "--config", &file]), expected);
    }
}

#[test]
fn the_documented_configuration_is_valid() {
    let example = include_str!("../../docs/configuration.md")
        .split("```toml\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(example.as_bytes()).unwrap();
    assert!(run(mcptt(&["check", "--config"]).arg(file.path())).ends_with("is valid\n"));
}

#[cfg(unix)]
#[test]
fn serve_logs_json_and_stops_cleanly_with_a_stream_open() {
    let mut server = Server::with(&[("PORT", "tcp://127.0.0.1:80")]);
    let mut events = Events::open(&server, "", &[]);
    server.create("c");
    events.expect("call.created", &json!({}));
    assert_eq!(server.process.terminate(), Some(0));
    let messages = server
        .process
        .seen
        .iter()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["message"].clone());
    let warning = "MCPTT_PORT is ignored: it names no configuration key";
    // The event and the change are logged by different tasks.
    let messages: Vec<_> = messages.filter(|message| message != "changed").collect();
    assert_eq!(messages, [warning, "listening", "call.created", "stopping"]);
}

#[test]
fn serve_says_which_port_it_cannot_have() {
    let server = Server::start();
    let taken = server.url.trim_start_matches("http://");
    let folder = tempfile::tempdir().unwrap();
    let mut second = Process::start(
        mcptt(&["serve"]).env("MCPTT_DATA_DIR", folder.path()).env("MCPTT_ADMIN__LISTEN", taken),
    );
    second.line_with(&format!("admin.listen: cannot listen on {taken}"));
    assert_eq!(second.finish(), Some(1));
}

#[test]
fn decode_reads_hex_however_it_is_spaced() {
    let text = "Floor Taken (MCPT, SSRC 0x5e5e0001)\n  106 granted_party_identity: \"sip:bob@example.org\"\n  \
                108 permission_to_request: 1\n  111 message_sequence_number: 4\n";
    for hex in [TAKEN.to_owned(), format!("0x{}", TAKEN.to_uppercase()), TAKEN.replace("cc", ":cc ")] {
        assert_eq!(run(&mut mcptt(&["decode", &hex])), text);
    }
    let message: Value = serde_json::from_str(&run(&mut mcptt(&["decode", TAKEN, "--json"]))).unwrap();
    assert_eq!((&message["message"], &message["fields"][2]["value"]), (&json!("Floor Taken"), &json!(4)));
}

#[test]
fn decode_names_the_fields_that_it_skips() {
    // Unknown, good, repeated under its early ID, not UTF-8, and running past the end.
    let datagram = "80cc00075e5e00014d4350545a02050000020500660205000602fffe0d090000";
    let message: Value = serde_json::from_str(&run(&mut mcptt(&["decode", datagram, "--json"]))).unwrap();
    assert_eq!(message["skipped_fields"], json!([90, 102, 6, 13]));
    assert!(run(&mut mcptt(&["decode", datagram])).contains("   90 skipped: unknown, broken or repeated"));
}

#[test]
fn decode_says_why_it_has_nothing_to_show() {
    assert!(failure(&["decode", &TAKEN[..40]]).contains("broken RTCP framing"));
    assert!(
        failure(&["decode", "83cc00025e5e00014d435054"]).contains("skipped Floor Deny: a required field")
    );
    assert!(failure(&["decode", "missing.pcap"]).contains("neither a file nor hex"));
    assert!(failure(&["decode", "8060000100000000000000075a"]).contains("this is RTP"));
    assert!(
        failure(&["decode", concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml")])
            .contains("neither pcap nor pcapng")
    );
}

#[test]
fn decode_reads_a_capture_and_keeps_what_it_read_of_a_cut_one() {
    let mut frame = Vec::new();
    let packet = etherparse::PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 2], 64).udp(20001, 5000);
    packet.write(&mut frame, &hex::decode(TAKEN).unwrap()).unwrap();
    let length = u32::try_from(frame.len()).unwrap().to_le_bytes();
    let raw_ip_header = hex::decode("d4c3b2a1020004000000000000000000ffff000065000000").unwrap();
    let record = [&[60, 0, 0, 0, 0, 0, 0, 0][..], &length, &length, &frame].concat();

    let mut file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().display().to_string();
    file.write_all(&[raw_ip_header, record.clone()].concat()).unwrap();
    let heading = "1970-01-01T00:01:00.000Z 127.0.0.1:20001 > 127.0.0.2:5000 Floor Taken";
    assert!(run(&mut mcptt(&["decode", &path])).starts_with(heading));
    file.write_all(&record[..30]).unwrap();
    let printed = failure(&["decode", &path]);
    assert!(printed.contains(heading) && printed.contains("cannot read"), "{printed}");
}

#[test]
fn the_bounded_demo_tells_the_whole_story() {
    let story = run(mcptt(&["demo", "--rounds", "2", "--fast"]).env("MCPTT_POLICY__QUEUE_DEPTH", "0"));
    for line in [
        "alice     <- Floor Granted",
        "dispatch  <- voice",
        "bob       <- Floor Queue Position Info (position 1)",
        "carol     <- Floor Deny (cause 1",
        "bob       <- Floor Revoke (cause 4",
        "dispatch  <- Floor Revoke (cause 255",
        "alice     <= Map Group To Bearer",
        "carol     <= voice",
        "bob       <= Floor Idle",
        "bob       <= Unmap Group To Bearer",
        " packets saved",
    ] {
        assert!(story.matches(line).count() >= 2, "no {line:?} in each round of\n{story}");
    }
    assert!(!story.contains(" 0 packets saved"));
}

#[cfg(unix)]
#[test]
fn the_demo_goes_on_until_it_is_stopped() {
    let mut demo = Process::start(&mut mcptt(&["demo", "--fast"]));
    demo.line_with("The server's API is at http://127.0.0.1:");
    for _ in 0..3 {
        demo.line_with("Alice presses");
    }
    assert_eq!(demo.terminate(), Some(0));
}

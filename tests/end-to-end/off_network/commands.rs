//! What the commands refuse, and the demo.

use super::radio::{GROUP, KEY, own_address};
use super::socket::Port;
use crate::support::{Process, mcptt};

#[track_caller]
fn refuses(arguments: &[&str], status: i32, reason: &str) {
    let output = mcptt(arguments).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(status), "{arguments:?}: {error}");
    assert!(error.lines().next().unwrap().contains(reason), "{arguments:?}: {error}");
}

#[test]
fn what_needs_a_server_is_refused_by_name_before_anything_is_sent() {
    let group = own_address(239);
    let control = Port::open(&group, 8809);
    let talk = ["talk", "--call", GROUP, "--user", "sip:me", "--off-network", &group];
    for option in [
        &["--server", "127.0.0.1:9"][..],
        &["--controlling", "127.0.0.1:9"],
        &["--token-file", "token"],
        &["--ca-cert", "certificate"],
        &["--bearer", "000001"],
        &["--floor-key", KEY],
        &["--control-key", KEY],
        &["--dispatcher"],
        &["--sip", "127.0.0.1:9"],
        &["--tcp"],
        &["--answer"],
    ] {
        refuses(&[&talk, option].concat(), 2, option[0]);
    }
    for step in ["listen", "unlisten", "pause", "resume", "cancel", "expect stopped", "expect mapped"] {
        let script = format!("press; {step}");
        refuses(&[&talk[..], &["--script", &script]].concat(), 1, &format!("{step:?} needs a server"));
    }
    refuses(&[&talk[..], &["--key", "random"]].concat(), 1, "must be given the same key");
    refuses(&[&talk[..], &["--rank", "1", "--broadcast"]].concat(), 2, "--broadcast");
    refuses(&["talk", "--call", "c", "--rank", "1", "--server", "127.0.0.1:9"], 2, "--rank");
    refuses(&["demo", "--off-network", "--server", "127.0.0.1:9"], 2, "--server");
    refuses(&["demo", "--off-network", "--bind", "127.0.0.1"], 2, "--bind");
    assert_eq!(control.waiting().len(), 0);

    let mut radio = super::radio(&group, "");
    radio.does("revoke sip:bob").0.line_with(r#""revoke" needs a server"#);
    assert_eq!(radio.0.finish(), Some(1));
    assert_eq!(control.next()[0], 1, "the socket would have had a probe");
}

#[test]
fn bad_addresses_and_ids_are_explained() {
    let long = "x".repeat(256);
    for (options, status, reason) in [
        ("example --call g", 2, "must be IP, IP:PORT or [IP]:PORT"),
        ("239.77.3.1:0 --call g", 1, "no port may be 0"),
        ("239.77.3.1 --call g --rank 256", 2, "--rank"),
        ("[ff15::1]:8809 --call g", 1, "must both be IPv4 or both IPv6"),
        ("239.77.3.1 --call g --bind 192.0.2.77", 1, "192.0.2.77 is not an address of this host"),
        ("ff15::1 --call g --bind 2001:db8::77", 1, "2001:db8::77 is not an address of this host"),
        ("ff02::77 --call g --bind fe80::77", 1, "fe80::77 is not an address of this host"),
        ("239.77.3.1 --call g --bind 0.0.0.0", 1, "the address of one interface"),
        ("127.0.0.1 --call sip:bob", 1, "the radio's own address"),
        ("127.0.0.2 --call sip:bob --rank 1", 1, "--rank needs a group's multicast address"),
        ("127.0.0.2 --call sip:bob --broadcast", 1, "--broadcast needs a group's multicast address"),
        ("127.0.0.2 --call sip:me --user sip:me", 1, "--call: a private call must be to another user"),
        (&format!("239.77.3.1 --call g --user {long}"), 1, "--user: the user's ID must have 1 to 255 octets"),
        (&format!("239.77.3.1 --call {long}"), 1, "--call: the ID of the group"),
    ] {
        let arguments: Vec<_> = ["talk", "--off-network"].into_iter().chain(options.split(' ')).collect();
        refuses(&arguments, status, reason);
    }
}

#[test]
fn two_demos_at_once_each_tell_the_whole_story() {
    let demos =
        [(); 2].map(|()| Process::start(&mut mcptt(&["demo", "--off-network", "--rounds", "1", "--fast"])));
    for mut demo in demos {
        for line in [
            "alice     -> GROUP CALL PROBE",
            "alice     -> GROUP CALL ANNOUNCEMENT",
            r#"alice     -> Floor Taken (by "sip:alice@example.org")"#,
            "bob          queued (position 1)",
            "carol        denied (cause 1",
            r#"alice     -> Floor Granted (for 30 s, priority 0, "sip:bob@example.org")"#,
            "bob          revoked (cause 4",
            "dispatch     arbitrator: this radio",
            "Dispatch walks out of reach",
            "carol     -> FloorStatus (granted 0xaaaaaaaa, queued 0xbbbbbbbb)",
            "alice     <- voice (SSRC 0xbbbbbbbb)",
        ] {
            demo.line_with(line);
        }
        assert_eq!(demo.finish(), Some(0), "{:#?}", demo.seen);
    }
}

//! MBMS where loopback will not do: in a network namespace of the test's own, and through tshark.

use std::process::Command;

use mcptt_wire::mcpt::Kind;

use crate::namespace::in_namespace;
use crate::support::system::burst;
use crate::support::{Air, System, run, tunnel};

/// A veth pair whose near end has the address `fd77::1`, and whose far end has the index 77.
const SET_UP: &str = "ip link set lo up
    ip link add far index 77 type veth peer name near
    ip address add fd77::1/64 dev near nodad
    ip link set near up
    ip link set far up
    until ip -6 route show table local | grep -c 'ff00::/8' | grep -qx 2; do :; done";

#[test]
fn ipv6_multicast_leaves_by_the_chosen_interface() {
    in_namespace(SET_UP, || {
        for system in [System::combined(&[]), System::split(&[])] {
            let air = Air::new(["ff15::1", "ff15::2"], "fd77::1", 77);
            burst(&air, &system.four_clients(&air), &[0, 1, 2]);
            air.maps("c");
            system.await_saved("media", 3);
        }
    });
}

#[test]
fn a_bearer_without_a_route_leaves_the_call_on_unicast() {
    in_namespace(SET_UP, || {
        for system in [System::combined(&[]), System::split(&[])] {
            let [alice, bob, ..] = &system.four_clients(&Air::new(["ff15::1", "ff15::2"], "::1", 77));
            alice.request(0);
            // The failed Map puts the listeners back on unicast, which starts with the state of the floor.
            for (client, next) in [(alice, Kind::Granted), (bob, Kind::Taken)] {
                client.gets(Kind::Idle);
                client.gets(next);
            }
            alice.says(0);
            bob.hears(alice, 0);
            system.participating.await_metric(r#"mbms_fallbacks_total{reason="send_failed"}"#, 2);
        }
    });
}

#[test]
fn tshark_accepts_the_headers_and_checksums_inside_the_tunnel() {
    let mut capture = hex::decode("d4c3b2a1020004000000000000000000ffff000065000000").unwrap();
    for packet in
        ["239.10.0.", "ff15::"].into_iter().flat_map(|prefix| tunnel::burst(&System::combined(&[]), prefix))
    {
        let length = u32::try_from(packet.len()).unwrap().to_le_bytes();
        capture.extend([&[0; 8][..], &length, &length, &packet].concat());
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();

    let mut command = Command::new("tshark");
    command.arg("-r").arg(file.path()).args([
        "-o",
        "ip.check_checksum:TRUE",
        "-o",
        "udp.check_checksum:TRUE",
    ]);
    command.args([
        "-d",
        "udp.port==7000,rtcp",
        "-d",
        "udp.port==7003,rtcp",
        "-d",
        "udp.port==7002,rtp",
        "-T",
        "fields",
    ]);
    for field in [
        "ip.checksum.status",
        "udp.checksum.status",
        "rtcp.app.name",
        "rtcp.app.subtype",
        "rtp.seq",
        "_ws.expert.message",
    ] {
        command.args(["-e", field]);
    }
    // tshark takes any datagram from a port near 33435 for a traceroute, and the system may choose such a port.
    let words = |row: &str| {
        let own = row.split("Possible traceroute").next().unwrap();
        own.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    let rows: Vec<_> = run(&mut command).lines().map(words).collect();
    let inside = ["1 MCMC 0", "1 MCPT 2", "1 1", "1 MCPT 5"];
    assert_eq!(rows, [inside.map(|row| format!("1 {row}")), inside.map(str::to_owned)].concat());
}

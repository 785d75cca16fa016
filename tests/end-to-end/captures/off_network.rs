//! `mcptt decode` on what radios without a server send.

#[path = "../../../crates/wire/tests/off_network/datagrams.rs"]
mod datagrams;

use serde_json::{Value, json};

use self::datagrams::{GRANTED, GROUP_KEY, MCRK, MONP, SEALED_RANKED, SEALED_REQUEST, SEALED_VOICE};
use super::frames::{ethernet, fragments, gtp, ipv4, octets, pcap, udp};
use super::{RAW, decode, decode_with};
use crate::support::{mcptt, run};

const MONP_NAMES: [&str; 10] = [
    "GROUP CALL PROBE",
    "GROUP CALL ANNOUNCEMENT",
    "GROUP CALL ACCEPT",
    "GROUP CALL BROADCAST",
    "GROUP CALL BROADCAST END",
    "PRIVATE CALL SETUP REQUEST",
    "PRIVATE CALL ACCEPT",
    "PRIVATE CALL RELEASE",
    "PRIVATE CALL RELEASE ACK",
    "PRIVATE CALL ACCEPT ACK",
];

fn capture(port: u16, payloads: &[&str]) -> Vec<u8> {
    pcap(RAW, &payloads.iter().map(|it| ipv4(17, &udp(port, &octets(it)))).collect::<Vec<_>>())
}

fn objects(options: &[&str], content: &[u8]) -> Vec<Value> {
    let decoded = decode_with(&[options, &["--json"]].concat(), content);
    assert_eq!(decoded.errors, "");
    decoded.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The fields of a message, as one object.
fn values(message: &Value) -> Value {
    let fields = message["fields"].as_array().unwrap();
    fields.iter().map(|it| (it["name"].as_str().unwrap(), it["value"].clone())).collect()
}

fn text_of(hex: &str) -> String {
    run(&mut mcptt(&["decode", &hex.replace(' ', "")]))
}

#[test]
fn monp_is_read_on_any_port_and_in_hex() {
    let lines = MONP.join("\n").replace(' ', "").into_bytes();
    for content in [capture(8809, &MONP), capture(5000, &MONP), capture(4789, &MONP), lines] {
        let names: Vec<_> = objects(&[], &content).iter().map(|it| it["message"].clone()).collect();
        assert_eq!(names, MONP_NAMES);
    }
}

#[test]
fn monp_is_read_raw_in_frames_in_tunnels_and_in_fragments() {
    let datagram = udp(8809, &octets(MONP[1]));
    for (case, content) in [
        ("a payload", octets(MONP[1])),
        ("wrapped hex", MONP[1].replace(' ', "\n").into_bytes()),
        ("a frame", ethernet("0800", &ipv4(17, &datagram))),
        ("GTP-U", pcap(RAW, &[ipv4(17, &udp(2152, &gtp(0x30, "", &ipv4(17, &datagram))))])),
        ("fragments", pcap(RAW, &fragments(1, true, &datagram))),
    ] {
        decode(&content).has(1, "GROUP CALL ANNOUNCEMENT (MONP)", case);
    }
    // Its fifth and sixth octets give its length, as those of a UDP header would.
    let like_udp = format!(
        "02 1234 01 0035 {}",
        &MONP[1][16..].replace("0005 763d300d0a", "000e 763d300d0a733d2d0d0a733d2d0a")
    );
    assert_eq!(octets(&like_udp).len(), 0x35);
    assert!(text_of(&like_udp).starts_with("GROUP CALL ANNOUNCEMENT"));
}

#[test]
fn monp_shows_each_of_its_values() {
    let sdp = "v=0\r\n";
    let private = json!({"call_id": 4660, "caller": "sip:a", "callee": "sip:b"});
    let expected = [
        json!({"group": "sip:g"}),
        json!({
            "call_id": 4660, "call_type": 3, "refresh_interval": 10_000, "start_time": 0x6500_0001,
            "type_change_time": 0x1_6500_0002_u64, "group": "sip:g", "sdp": sdp, "originator": "sip:a",
            "type_changer": "sip:b", "confirm_mode": false, "probe_response": false,
        }),
        json!({"call_id": 4660, "call_type": 4, "group": "sip:g", "sender": "sip:b"}),
        json!({"call_id": 4660, "call_type": 2, "group": "sip:g", "originator": "sip:a", "sdp": sdp}),
        json!({"call_id": 4660, "group": "sip:g", "originator": "sip:a"}),
        json!({"call_id": 4660, "caller": "sip:a", "callee": "sip:b", "manual": true, "call_type": 5, "sdp": sdp}),
        json!({"call_id": 4660, "caller": "sip:a", "callee": "sip:b", "sdp": sdp}),
        private.clone(),
        private.clone(),
        private,
    ];
    let messages = objects(&[], &capture(8809, &MONP));
    assert_eq!(messages.iter().map(values).collect::<Vec<_>>(), expected);
    let probe = json!({
        "app": "MONP", "subtype": 1, "message": "GROUP CALL PROBE", "ack_required": false, "ssrc": null,
        "fields": [{"name": "group", "value": "sip:g"}],
        "time": "1970-01-01T00:01:00.000Z", "from": "192.0.2.1:20001", "to": "192.0.2.2:8809",
    });
    assert_eq!(messages[0], probe);
    assert_eq!(text_of(MONP[0]), "GROUP CALL PROBE (MONP)\n      group: \"sip:g\"\n");
}

#[test]
fn with_an_unknown_element_monp_needs_its_port_or_sdp() {
    let [probe, announcement] = [0, 1].map(|it| format!("{} 78 0001 ff 81", MONP[it]));
    decode(&capture(8809, &[&probe, &announcement])).has(2, "(MONP)", "8809");
    let elsewhere = objects(&[], &capture(5000, &[&probe, &announcement]));
    assert_eq!(elsewhere.iter().map(|it| values(it)["probe_response"].clone()).collect::<Vec<_>>(), [true]);
    assert!(text_of(&probe).starts_with("GROUP CALL PROBE"));
}

#[test]
fn other_traffic_does_not_pass_for_monp() {
    let stun = "0011 0000 2112a442 000102030405060708090a0b";
    let stun_answer = "0101 000c 2112a442 000102030405060708090a0b 00200008 0001a147 e112a643";
    let keep_alives = ["", stun, stun_answer, "80600001 00000000 00000007"];
    let dns = "0100 0100 0001 0000 0000 0000 0161 00 0001 0001";
    let wireguard = format!("01000000 {}", "5a".repeat(144));
    let others = [dns, &wireguard, "0d0a0d0a", "010000", "01000100", "0c000000000000"];
    for (port, payloads) in [(8809, &keep_alives[..]), (5000, &keep_alives), (5000, &others)] {
        let count = payloads.len();
        let expected = format!("skipped {count} packets: UDP that is neither RTP nor RTCP\nerror: no MCPT");
        decode(&capture(port, payloads)).fails(&expected);
    }
    decode(&capture(8809, &[SEALED_VOICE])).fails("skipped 1 packet: RTP\n");
    for payload in [stun_answer, dns, "010000"] {
        decode(payload.replace(' ', "").as_bytes())
            .fails("skipped 1 packet: neither RTCP nor a frame with IP");
    }
}

#[test]
fn broken_monp_and_mcrk_are_counted_also_beside_messages() {
    let bad_urgency = MCRK[1].replace("02 c8", "03 c8");
    let payloads = [MONP[0], "01 0005 7369", "02", "09 1234", &bad_urgency, &MCRK[3].replace("83cc", "8ecc")];
    let decoded = decode(&capture(8809, &payloads));
    decoded.has(1, "GROUP CALL PROBE", "among broken ones");
    let expected = "\
skipped 2 packets: MONP: a required field is missing or broken
skipped 1 packet: MONP: unknown subtype
skipped 1 packet: MCRK: a required field is missing or broken
skipped 1 packet: MCRK: unknown subtype
";
    assert_eq!(decoded.errors, expected);
}

#[test]
fn mcrk_shows_each_primitive() {
    let messages = objects(&[], &capture(5000, &MCRK));
    let names: Vec<_> = messages.iter().map(|it| it["message"].as_str().unwrap()).collect();
    let expected = "Beacon FloorRequest FloorRelease FloorRequestQuery FloorRequestStatus UserQuery UserStatus \
                    FloorQuery FloorStatus ChairAction ChairActionAck Hello HelloAck Error";
    assert_eq!(names.join(" "), expected);
    let beacon = json!({
        "sequence_number": 258, "rank": 7, "key_id": "0x0abcdef1", "group": "sip:g",
        "neighbours": [{"id": "0xb0b00002", "rank": 9}, {"id": "0xca401003", "rank": 1}],
    });
    let release = json!({"sequence_number": 258, "rank": 7, "request_number": 772, "urgency": "imminent_peril", "priority": 5});
    let error = json!({"sequence_number": 258, "rank": 7, "code": 3});
    assert_eq!([0, 2, 13].map(|it| values(&messages[it])), [beacon, release, error]);
    assert_eq!([4, 6].map(|it| values(&messages[it])["list"][0]["state"].clone()), ["denied", "ended"]);
    let status = r#"FloorStatus (MCRK, SSRC 0xa11ce001)
      sequence_number: 258
      rank: 7
      list:
        {"id":"0xb0b00002","state":"granted","request_number":772,"urgency":"emergency","priority":200}
        {"id":"0xca401003","state":"queued","request_number":772,"urgency":"normal","priority":5}
"#;
    assert_eq!(text_of(MCRK[8]), status);
    assert_eq!(decode(&octets(MCRK[8])).text, status);
}

#[test]
fn floor_granted_shows_its_whole_queue() {
    let expected = r#"Floor Granted (MCPT, SSRC 0xd0d00004)
   14 ssrc: "0xa11ce001"
    6 user_id: "sip:a"
    7 queue_size: 2
   14 ssrc: "0xb0b00002"
    9 queued_user_id: "sip:b"
    3 queue_info: {"position":1,"priority":5}
   14 ssrc: "0xca401003"
    9 queued_user_id: "sip:c"
    3 queue_info: {"position":2,"priority":4}
   13 floor_indicator: {"bits":"0x8400","flags":["normal","queueing"]}
"#;
    assert_eq!(text_of(GRANTED), expected);
}

#[test]
fn text_from_the_wire_is_escaped() {
    let group = "é\u{1b}[2J\n\u{7f}\u{9b}\u{202e}";
    let text = format!("000d {}", hex::encode(group));
    let beacon = format!("80cc0008 a11ce001 4d43524b 0102 07 00000000 {text} 00 00");
    let file = capture(5000, &[&format!("01 {text}"), &beacon]);
    for options in [&[][..], &["--json"]] {
        let printed = decode_with(options, &file).text;
        assert_eq!(printed.matches(r#""é\u001b[2J\n\u007f\u009b\u202e""#).count(), 2, "{printed}");
    }
    assert_eq!(values(&objects(&[], &file)[0])["group"], group);
}

#[test]
fn a_group_key_opens_every_radio_and_every_relayed_copy() {
    let file = capture(5000, &[SEALED_REQUEST, SEALED_RANKED, SEALED_VOICE, SEALED_RANKED, SEALED_REQUEST]);
    let messages = objects(&["--key", GROUP_KEY], &file);
    let names: Vec<_> = messages.iter().map(|it| it["message"].clone()).collect();
    assert_eq!(names, ["Floor Request", "FloorRequest", "FloorRequest", "Floor Request"]);
    assert!(messages.iter().all(|it| it["key_id"] == "0abcdef1"));
    assert_eq!(values(&messages[1])["priority"], 200);

    let unopened = "skipped 2 SRTCP under the key 00000b0b: give it with --key\n\
                    skipped 2 SRTCP under the key 0b9f9b96: give it with --key\n";
    let other_cs_id = format!("{GROUP_KEY}:9");
    for options in [&[][..], &["--key", &other_cs_id], &["--key", &GROUP_KEY.replace("a0a1", "a0a0")]] {
        decode_with(options, &file).fails(unopened);
    }
    let under_9 = "80cc0003a11ce0010b8ebe171b8a34fd2168b1a4879bffa69971b0bb3b30a8b9800000010b9f9b96";
    let expected = "Floor Request (MCPT, SSRC 0xa11ce001, SRTCP key 0abcdef1)\n    0 floor_priority: 5\n";
    assert_eq!(run(&mut mcptt(&["decode", under_9, "--key", &other_cs_id])), expected);
}

#[test]
fn the_packets_of_more_radios_than_are_listed_are_still_counted() {
    let packets: Vec<_> =
        (1..=20).map(|id| SEALED_REQUEST.replace("0b9f9b96", &format!("{id:08x}"))).collect();
    let file = capture(5000, &packets.iter().map(String::as_str).collect::<Vec<_>>());
    decode(&file).fails("00000010: give it with --key\nskipped 4 SRTCP under further keys\n");
}

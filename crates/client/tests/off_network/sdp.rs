//! The SDP of a group call (TS 24.379 10.2.1.1.2): ours, and as other vendors may write it.

use std::fmt::Write;

use crate::harness::chart;

const PLAIN: &str = "v=0\r\no=- 3 3 IN IP4 10.0.0.9\r\ns=-\r\nc=IN IP4 239.1.1.1/255\r\nt=0 0\r\n\
    m=audio 30000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\na=fmtp:97 octet-align=1\r\n\
    m=application 30010 udp MCPTT\r\n";

/// Announces a call with [`PLAIN`] so edited, and plays the rest of a chart.
fn announce(edits: &[(&str, &str)], rest: &str) {
    let sdp = edits.iter().fold(PLAIN.to_owned(), |sdp, (from, to)| {
        assert!(sdp.contains(from), "{from}");
        sdp.replace(from, to)
    });
    let mut hex = String::new();
    sdp.bytes().for_each(|octet| write!(hex, "{octet:02x}").unwrap());
    println!("{sdp}");
    chart(&format!("radios A\nX sends Announcement sdp={hex}\n{rest}"));
}

/// The radio talks on the call's ports with its payload type, and announces the SDP as it came.
fn joins(edits: &[(&str, &str)]) {
    let rest = "
        A is InCall(X) ports=30000,30010
        given A takes the floor; show RTP
        A speaks; A lets go
            A -> RTP payload=97 port=30000
            A -> Release port=30010
        wait for Announcement from A
            +6s..14s A -> Announcement(X) verbatim";
    announce(edits, rest);
}

charts! {
    ours_has_the_groups_address_and_two_media: "
        given radios A; A calls; wait 140ms
        wait 10ms
            +10ms A -> Announcement(A) c=IN_IP4_239.1.1.1/255 m=audio_20000_RTP/AVP_96 m=application_20002_udp_MCPTT
    "
}

#[test]
fn lines_may_end_in_lf_and_the_last_in_nothing() {
    joins(&[]);
    joins(&[("\r\n", "\n")]);
    joins(&[("MCPTT\r\n", "MCPTT")]);
    joins(&[("MCPTT\r\n", "MCPTT\r\n\r\n")]);
}

#[test]
fn the_address_may_lack_a_ttl_or_stand_at_media_level() {
    joins(&[("/255", "")]);
    let at_media_level = [
        ("AVP 97\r\n", "AVP 97\r\nc=IN IP4 239.1.1.1\r\n"),
        ("MCPTT\r\n", "MCPTT\r\nc=IN IP4 239.1.1.1\r\n"),
    ];
    joins(&[&[("c=IN IP4 239.1.1.1/255\r\n", "")], &at_media_level[..]].concat());
    joins(&[&[("239.1.1.1/255", "0.0.0.0")], &at_media_level[..]].concat());
}

#[test]
fn the_session_lines_may_be_sparse() {
    joins(&[("t=0 0\r\n", "")]);
    joins(&[("s=-", "s=")]);
    joins(&[("o=- 3 3", "o=sip:x@example.org 18446744073709551615 0")]);
}

#[test]
fn amr_wb_is_found_among_other_payload_types() {
    joins(&[("AVP 97\r\n", "AVP 0 110 97\r\na=rtpmap:110 EVS/16000\r\n")]);
    joins(&[("AMR-WB/16000", "amr-wb/16000/1")]);
}

#[test]
fn other_media_are_passed_over() {
    joins(&[("m=audio", "m=video 30020 RTP/AVP 99\r\na=rtpmap:99 H264/90000\r\nm=audio")]);
    joins(&[(
        "MCPTT\r\n",
        "MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5\r\nm=application 30020 udp MCVideo\r\n",
    )]);
}

#[test]
fn a_call_at_another_address_or_of_another_system_is_foreign() {
    for edit in
        [("239.1.1.1", "239.1.1.2"), ("239.1.1.1/255", "10.0.0.9"), ("/AVP", "/SAVP"), ("MCPTT", "MCRK")]
    {
        announce(&[edit], "A is Idle foreign=1");
    }
}

#[test]
fn a_call_without_usable_media_is_malformed() {
    for edit in [
        ("m=application 30010 udp MCPTT\r\n", ""),
        ("m=audio", "m=video"),
        ("30000", "0"),
        ("30010", "8809"),
        ("30010", "70000"),
        ("97", "72"),
        (PLAIN, ""),
    ] {
        announce(&[edit], "A is Idle malformed=1");
    }
}

#[test]
fn of_two_forms_of_amr_wb_the_octet_aligned_is_taken() {
    joins(&[("AVP 97\r\n", "AVP 104 97\r\na=rtpmap:104 AMR-WB/16000\r\n")]);
}

#[test]
fn a_call_with_another_codec_is_joined_rather_than_split_the_group() {
    joins(&[("AMR-WB/16000", "EVS/16000")]);
}

#[test]
fn other_media_of_the_same_kind_may_come_first() {
    joins(&[("m=application", "m=application 30020 udp MCVideo\r\nm=application")]);
    joins(&[("m=audio", "m=audio 0 RTP/AVP 0\r\nm=audio")]);
}

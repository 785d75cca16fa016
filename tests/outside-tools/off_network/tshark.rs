//! Wireshark's decoder reads every floor message of clause 7. Capturing needs root or `CAP_NET_RAW`.

use std::net::UdpSocket;
use std::process::Command;

use super::radio::{Radio, own_address, queue_and_preempt};
use crate::support::{Process, mcptt, run};

const FIELDS: [&str; 7] = [
    "rtcp.app.subtype",
    "rtcp.app_data.mcptt.user_id",
    "rtcp.app_data.mcptt.priority",
    "rtcp.app_data.mcptt.queue_size",
    "rtcp.mcptt.queued_user_id",
    "rtcp.app_data.mcptt.queue_pos_inf",
    "rtcp.app_data.mcptt.rej_cause.floor_deny",
];

/// The [`FIELDS`] of each message, without its repeats.
const FLOOR_MESSAGES: &str = "\
0 sip:alice 0
2 sip:alice
0 sip:bob 0
9 sip:alice sip:bob 1
8 sip:bob
9 sip:alice sip:bob 1
0 sip:chief 9
1 sip:chief 9 1 sip:bob 1
1 sip:bob 0 0
0 sip:carol 0
3 sip:carol 1
4 sip:bob";

#[test]
fn tshark_reads_the_messages_of_clause_7_and_has_no_warning() {
    let group = own_address(239);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("radios.pcapng").display().to_string();
    let marker = UdpSocket::bind("127.0.0.1:0").unwrap();
    let filter = format!("udp and (dst host {group} or port {})", marker.local_addr().unwrap().port());
    let mut command = Command::new("tshark");
    command.args(["-i", "lo", "-f", &filter, "-w", &file, "-l", "-P", "-T", "fields", "-e", "udp.payload"]);
    let mut tshark = Process::start(&mut command);
    tshark.line_with("Capture started");

    let mut call = serde_json::Value::Null;
    let [mut alice, mut bob, mut chief, mut carol] =
        ["alice", "bob", "chief --priority 9", "carol --no-queueing"].map(|user| {
            let mut radio = Radio::start(mcptt(&[]), &group, &format!("--user sip:{user}"));
            call = radio.joins();
            radio
        });
    queue_and_preempt(&mut alice, &mut bob, &mut chief);
    carol.does("press; expect denied").prints("in Floor Deny");
    bob.leaves();
    marker.send_to(b"the end", marker.local_addr().unwrap()).unwrap();
    tshark.line_with(&hex::encode("the end"));
    assert_eq!(tshark.terminate(), Some(0));

    let read = |filter: &str, fields: &[&str]| -> Vec<String> {
        let mut command = Command::new("tshark");
        command.args(["-r", &file, "-Y", filter, "-T", "fields"]);
        command.args(["-d", &format!("udp.port=={},rtcp", call["floor_port"])]);
        command.args(["-d", &format!("udp.port=={},rtp", call["media_port"])]);
        let rows = run(command.args(fields.iter().flat_map(|field| ["-e", field])));
        let mut rows: Vec<_> =
            rows.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        rows.dedup();
        rows
    };
    assert_eq!(read("rtcp", &FIELDS).join("\n"), FLOOR_MESSAGES);
    assert_eq!(read("rtp", &["rtp.p_type", "ip.ttl"]), ["96 255"]);
    let mut warnings = read("(rtcp || rtp) && (_ws.expert || _ws.malformed)", &["_ws.expert.message"]);
    // tshark suspects a traceroute on any port near 33435, and the system may give a radio such a port.
    warnings.retain(|all| !all.starts_with("Possible traceroute") || all.matches(',').count() > 1);
    assert_eq!(warnings, [""; 0]);
}

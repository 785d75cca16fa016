//! Wireshark's decoder reads a live capture of the main story. Capturing needs root or `CAP_NET_RAW`.

use std::net::UdpSocket;
use std::process::Command;

use crate::support::{Client, Process, Server, mcptt, run, story};

/// Sender, receiver, and tshark's subtype, sequence number, talker, priority, cause, position and phrase.
const FLOOR_MESSAGES: &str = "\
server alice 5 1
server bob 5 1
server carol 5 1
alice server 0 0
server alice 1 0
server bob 2 2 sip:alice@example.org
server carol 2 2 sip:alice@example.org
server bob 6 3 No permission to send a Media Burst
bob server 0 9
server bob 9 1
carol server 0 1
server carol 3 1 Another MCPTT client has permission
carol server 0 250
server alice 6 4 Media Burst pre-empted
server bob 9 2
alice server 20
server alice 10
server carol 1 250
server alice 2 3 sip:carol@example.org
server bob 2 3 sip:carol@example.org
server bob 9 1
server carol 6 6 No resources available
server bob 1 5
server alice 2 4 sip:bob@example.org
server carol 2 4 sip:bob@example.org
bob server 4
server alice 5 5
server bob 5 5
server carol 5 5";

const FIELDS: [&str; 10] = [
    "udp.srcport",
    "udp.dstport",
    "rtcp.app.subtype",
    "rtcp.app_data.mcptt.msg_seq_num",
    "rtcp.mcptt.granted_partys_id",
    "rtcp.app_data.mcptt.priority",
    "rtcp.app_data.mcptt.rej_cause.floor_deny",
    "rtcp.app_data.mcptt.rej_cause.floor_revoke",
    "rtcp.app_data.mcptt.queue_pos_inf",
    "rtcp.mcptt.rej_phrase",
];

fn port(socket: &UdpSocket) -> u16 {
    socket.local_addr().unwrap().port()
}

/// Plays the story while tshark writes the clients' traffic, and no other, to `file`.
fn capture(cast: &[Client; 3], file: &str) {
    let server = Server::with(&[("MEDIA__FLOOR_DSCP", "24")]);
    let marker = UdpSocket::bind("127.0.0.1:0").unwrap();
    let sockets = cast.iter().flat_map(|client| [&client.floor, &client.media]).chain([&marker]);
    let filter = sockets.map(|socket| format!("udp port {}", port(socket))).collect::<Vec<_>>().join(" or ");
    let mut command = Command::new("tshark");
    command.args(["-i", "lo", "-f", &filter, "-w", file, "-l", "-P", "-T", "fields", "-e", "udp.payload"]);
    let mut tshark = Process::start(&mut command);
    tshark.line_with("Capture started");
    story::play(&server, cast);
    marker.send_to(b"the end", marker.local_addr().unwrap()).unwrap();
    tshark.line_with(&hex::encode("the end"));
    assert_eq!(tshark.terminate(), Some(0));
}

#[test]
fn tshark_reads_the_right_values_and_has_no_warning() {
    let (cast, folder) = (story::cast(), tempfile::tempdir().unwrap());
    let file = folder.path().join("story.pcapng").display().to_string();
    capture(&cast, &file);

    let read = |filter: &str, fields: &[&str]| -> Vec<String> {
        let mut command = Command::new("tshark");
        command.args([
            "-r",
            &file,
            "-Y",
            &format!("({filter}) && udp.srcport != udp.dstport"),
            "-T",
            "fields",
        ]);
        for client in &cast {
            command.args(["-d", &format!("udp.port=={},rtcp", port(&client.floor))]);
            command.args(["-d", &format!("udp.port=={},rtp", port(&client.media))]);
        }
        run(command.args(fields.iter().flat_map(|field| ["-e", field]))).lines().map(str::to_owned).collect()
    };
    let name = |number: &str| {
        cast.iter()
            .find(|client| port(&client.floor).to_string() == number)
            .map_or("server", |client| &client.id)
    };
    let messages = read("rtcp", &FIELDS).into_iter().map(|row| {
        let cells: Vec<_> = row.split('\t').filter(|cell| !cell.is_empty()).collect();
        [&[name(cells[0]), name(cells[1])], &cells[2..]].concat().join(" ")
    });
    assert_eq!(messages.collect::<Vec<_>>().join("\n"), FLOOR_MESSAGES);

    let granted =
        ["rtcp.app_data.mcptt.duration", "rtcp.app_data.mcptt.rtcp", "rtcp.app_data.mcptt.floor_ind"];
    assert_eq!(read("rtcp.app.subtype == 1", &granted)[0], format!("3600\t{}\t{}", cast[0].ssrc, 0x8400));
    assert_eq!(
        read("rtcp.app.subtype == 10", &["rtcp.app_data.mcptt.source", "rtcp.app_data.mcptt.msg_type"]),
        ["2\t4"]
    );
    let mut warnings = read("_ws.expert || _ws.malformed", &["_ws.expert.message"]);
    // tshark suspects a traceroute on any port near 33435, and the system may give a client such a port.
    warnings.retain(|all| !all.starts_with("Possible traceroute") || all.matches(',').count() > 1);
    assert_eq!(warnings, [""; 0]);

    let from_server = "udp.srcport >= 20000 && udp.srcport < 30000";
    assert_eq!(read(&format!("rtp && {from_server}"), &["ip.dsfield.dscp"]), ["46"; 6]);
    assert_eq!(read(&format!("rtcp && {from_server}"), &["ip.dsfield.dscp"]), ["24"; 23]);

    let decoded = run(&mut mcptt(&["decode", "--json", &file]));
    let subtypes = decoded
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["subtype"].to_string());
    assert_eq!(subtypes.collect::<Vec<_>>(), read("rtcp", &["rtcp.app.subtype"]));
}

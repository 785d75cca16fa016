//! rtpengine in user space, with one thread. A call is one `publish`, and a `subscribe` for each listener.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use mcptt_load::{Radios, ServerAddresses};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{LOOPBACK, TIMEOUT, until_up};
use crate::machine::{Machine, Process};

/// rtpengine's ports are below those that the kernel gives the radios.
const OPTIONS: &str = "--config-file=none --table=-1 --interface=127.0.0.1 --port-min=10000 --port-max=32000 \
                       --num-threads=1 --foreground --log-stderr --log-level=4";

pub(super) fn start(machine: &Machine, radios: &mut Radios, calls: usize) -> anyhow::Result<Process> {
    let (socket, control) = (UdpSocket::bind((LOOPBACK, 0))?, UdpSocket::bind((LOOPBACK, 0))?.local_addr()?);
    let mut command = Command::new("rtpengine");
    command.args(OPTIONS.split_whitespace()).arg(format!("--listen-ng={control}")).stderr(Stdio::null());
    let mut process = machine.start(&mut command).context("Debian has it as rtpengine-daemon")?;
    socket.connect(control)?;
    socket.set_read_timeout(Some(Duration::from_secs(1)))?;
    let mut ng = Ng { socket, cookie: 0 };
    until_up(&mut process, || ng.ask(&json!({"command": "ping"}))).context("rtpengine has not started")?;
    ng.socket.set_read_timeout(Some(TIMEOUT))?;
    for call in 0..calls {
        let servers = (radios.addresses(call)?.into_iter().enumerate()).map(|(radio, address)| {
            let sdp = if radio == 0 { ng.publish(call, address) } else { ng.subscribe(call, address) }?;
            let port = sdp.split_once("m=audio ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
            Ok(ServerAddresses {
                floor: None,
                media: SocketAddr::new(LOOPBACK, port.context("its SDP has no port")?),
            })
        });
        radios.set_server_addresses(call, servers.collect::<anyhow::Result<_>>()?);
    }
    Ok(process)
}

/// A client of rtpengine's control protocol: a cookie and a bencoded dictionary in a datagram.
struct Ng {
    socket: UdpSocket,
    cookie: u64,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Answer {
    error_reason: String,
    to_tag: String,
    sdp: String,
}

impl Ng {
    /// Adds a call's talker, and returns rtpengine's SDP.
    fn publish(&mut self, call: usize, talker: SocketAddr) -> anyhow::Result<String> {
        let mut publish = command("publish", call);
        // Without `accept`, rtpengine refuses a codec that it cannot transcode.
        publish.extend([("sdp", sdp(talker, "sendonly")), ("codec", json!({"accept": ["any"]}))]);
        Ok(self.ask(&publish)?.sdp)
    }

    fn subscribe(&mut self, call: usize, listener: SocketAddr) -> anyhow::Result<String> {
        let (offer, mut answer) =
            (self.ask(&command("subscribe request", call))?, command("subscribe answer", call));
        answer.extend([("to-tag", offer.to_tag.into()), ("sdp", sdp(listener, "recvonly"))]);
        self.ask(&answer)?;
        Ok(offer.sdp)
    }

    fn ask(&mut self, command: &impl serde::Serialize) -> anyhow::Result<Answer> {
        self.cookie += 1;
        let (cookie, mut buffer) = (format!("{} ", self.cookie), [0; 4096]);
        self.socket.send(&[cookie.as_bytes(), &serde_bencode::to_bytes(command)?].concat())?;
        loop {
            let length = self.socket.recv(&mut buffer)?;
            if let Some(answer) = buffer[..length].strip_prefix(cookie.as_bytes()) {
                let answer: Answer = serde_bencode::from_bytes(answer)?;
                ensure!(answer.error_reason.is_empty(), "rtpengine: {}", answer.error_reason);
                return Ok(answer);
            }
        }
    }
}

fn command(name: &str, call: usize) -> BTreeMap<&'static str, Value> {
    [("command", name.into()), ("call-id", format!("call-{call}").into()), ("from-tag", "talker".into())]
        .into()
}

fn sdp(address: SocketAddr, direction: &str) -> Value {
    let (ip, port) = (address.ip(), address.port());
    let session = format!("v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n");
    format!("{session}m=audio {port} RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\na={direction}\r\n").into()
}

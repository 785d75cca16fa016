//! Puts a scenario together from the files in `steps`, and has SIPp play it.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};

use tempfile::TempDir;

use crate::support::site::token;
use crate::support::{Client, Process, checkout};

/// A user's radio: SIPp for its SIP, and the test for its floor control and its voice.
pub(super) struct Player {
    pub(super) client: Client,
    pub(super) address: SocketAddr,
    /// Where all the player's requests go.
    server: SocketAddr,
    pub(super) transport: &'static str,
    playing: Option<(Process, TempDir)>,
}

impl Player {
    /// The player is on the server's loopback address, which is this test's alone.
    pub(super) fn new(name: &str, server: SocketAddr) -> Self {
        static PORT: AtomicU16 = AtomicU16::new(6000);
        let address = SocketAddr::new(server.ip(), PORT.fetch_add(10, Ordering::Relaxed));
        let client = Client::new(name, &server.ip().to_string());
        Self { client, address, server, transport: "u1", playing: None }
    }

    /// Each step is a file's name, and then `|key=value` for each placeholder in that file.
    pub(super) fn start(&mut self, steps: &[&str]) {
        self.finish();
        let port = |socket: &UdpSocket| socket.local_addr().unwrap().port().to_string();
        let Client { id, ssrc, floor, media, .. } = &self.client;
        let floor = port(floor);
        let media = port(media);
        let ssrc = ssrc.to_string();
        let token = token(id, "idms");
        let defaults =
            [("name", &**id), ("floor", &floor), ("media", &media), ("ssrc", &ssrc), ("token", &token)];
        let defaults = [
            &defaults[..],
            &[("params", "mc_queueing"), ("expect", "SIP"), ("info", ""), ("field", "Subject: test")],
        ]
        .concat();
        let step = |step: &&str| {
            let mut words = step.split('|');
            let path =
                checkout().join(format!("tests/outside-tools/sipp/steps/{}.xml", words.next().unwrap()));
            let text = fs::read_to_string(path).unwrap().split_once('\n').unwrap().1.to_owned();
            let values = words.map(|word| word.split_once('=').unwrap()).chain(defaults.iter().copied());
            values.fold(text, |text, (key, value)| text.replace(&format!("{{{key}}}"), value))
        };
        let folder = TempDir::new().unwrap();
        let steps = steps.iter().map(step).collect::<String>();
        let used = if steps.contains("\"seen") { "<Reference variables=\"seen\"/>" } else { "" };
        let used = if steps.contains("seen,host") {
            "<Reference variables=\"seen,host,media,floor\"/>"
        } else {
            used
        };
        let scenario = format!(
            "<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>\n<scenario>\n{steps}{used}</scenario>\n"
        );
        fs::write(folder.path().join("scenario.xml"), scenario).unwrap();

        let ip = self.address.ip().to_string();
        let port = self.address.port();
        let mut command = Command::new("sipp");
        command.current_dir(&folder).args([
            &self.server.to_string(),
            "-sf",
            "scenario.xml",
            "-t",
            self.transport,
        ]);
        command.args([
            "-i",
            &ip,
            "-mi",
            &ip,
            "-ci",
            &ip,
            "-p",
            &port.to_string(),
            "-mp",
            &(port + 2).to_string(),
        ]);
        command.args([
            "-m",
            "1",
            "-r",
            "100",
            "-nostdin",
            "-timeout",
            "60",
            "-timeout_error",
            "-trace_err",
            "-error_file",
            "errors",
        ]);
        self.playing = Some((Process::start(&mut command), folder));
    }

    #[track_caller]
    pub(super) fn play(&mut self, steps: &[&str]) {
        self.start(steps);
        self.finish();
    }

    /// Waits for the end of the scenario, every step of which must have come about.
    #[track_caller]
    pub(super) fn finish(&mut self) {
        if let Some((mut process, folder)) = self.playing.take() {
            let code = process.finish();
            let errors = fs::read_to_string(folder.path().join("errors")).unwrap_or_default();
            assert_eq!(code, Some(0), "{}: {errors}", self.client.id);
        }
    }

    /// Waits for SDP, and from then on sends to, and hears only from, the ports in that SDP.
    #[track_caller]
    pub(super) fn negotiates(&mut self) {
        let said = self.says("negotiated ");
        let (floor, media) = said.split_once(' ').unwrap();
        self.client.point_at(&serde_json::json!({"floor": floor, "media": media}));
    }

    /// Lets the scenario past its next step `wait`.
    #[track_caller]
    pub(super) fn proceed(&mut self) {
        let call_id = self.says("waiting ");
        let number = fastrand::u16(..);
        let cue = format!(
            "INFO sip:cue SIP/2.0\r\nVia: SIP/2.0/UDP cue;branch=z9hG4bK{number}\r\nFrom: <sip:cue>\r\nTo: <sip:cue>\r\n\
             Call-ID: {call_id}\r\nCSeq: 1 INFO\r\nContent-Length: 0\r\n\r\n"
        );
        UdpSocket::bind((self.address.ip(), 0)).unwrap().send_to(cue.as_bytes(), self.address).unwrap();
    }

    /// SIPp does not wait for the commands that report its progress, so the reports may come in any order.
    #[track_caller]
    fn says(&mut self, start: &str) -> String {
        let (process, _) = self.playing.as_mut().unwrap();
        if !process.seen.iter().any(|line| line.contains(start)) {
            process.line_with(start);
        }
        let place = process.seen.iter().position(|line| line.contains(start)).unwrap();
        process.seen.remove(place).split_once(start).unwrap().1.into()
    }
}

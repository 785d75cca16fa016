//! `mcptt talk --off-network` as a process that a test steers.

use std::io::Write;
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};

use serde_json::Value;

use crate::support::Process;

pub(crate) const GROUP: &str = "sip:gr";
pub(crate) const KEY: &str = "0abcdef1:000102030405060708090a0b0c0d0e0f:101112131415161718191a1b1c1d1e1f";

/// An address with this first octet that no other test has, even in another run on this host.
pub(crate) fn own_address(first: u8) -> String {
    static NEXT: AtomicU8 = AtomicU8::new(100);
    let [.., high, low] = std::process::id().to_be_bytes();
    format!("{first}.{}.{high}.{low}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// A radio that takes steps from its standard input and prints JSON. An `expect` that is not met ends it with a failure.
pub(crate) struct Radio(pub(crate) Process);

impl Radio {
    /// `program` runs the binary. The options are separated by spaces, and `--call` is [`GROUP`] unless they have it.
    pub(crate) fn start(mut program: Command, address: &str, options: &str) -> Self {
        program.args(["talk", "--json", "--off-network", address]).args(options.split_whitespace());
        if !options.contains("--call") {
            program.args(["--call", GROUP]);
        }
        Self(Process::start(&mut program))
    }

    pub(crate) fn does(&mut self, steps: &str) -> &mut Self {
        writeln!(self.0.child.stdin.as_ref().unwrap(), "{steps}").unwrap();
        self
    }

    /// Waits for the next line with this direction and message, such as `in Floor Taken`.
    #[track_caller]
    pub(crate) fn prints(&mut self, wanted: &str) -> Value {
        loop {
            let line = self.0.line_with("");
            let line =
                serde_json::from_str(&line).unwrap_or_else(|_| panic!("no {wanted:?}: {:#?}", self.0.seen));
            if name(&line) == wanted {
                return line;
            }
        }
    }

    /// Waits until it is in a call, and returns the line that says so.
    #[track_caller]
    pub(crate) fn joins(&mut self) -> Value {
        std::iter::repeat_with(|| self.prints("in call")).find(|line| line["change"] != "unanswered").unwrap()
    }

    /// Presses the button, and waits until each listener hears this radio. Returns its SSRC.
    #[track_caller]
    pub(crate) fn talks_to(&mut self, listeners: &mut [&mut Self]) -> Value {
        self.does("press; expect granted").is_heard_by(listeners)
    }

    #[track_caller]
    pub(crate) fn is_heard_by(&mut self, listeners: &mut [&mut Self]) -> Value {
        let ssrc = self.prints("out RTP")["ssrc"].take();
        for listener in listeners {
            while listener.prints("in RTP")["ssrc"] != ssrc {}
        }
        ssrc
    }

    /// Ends its input, after which it must leave with success. Returns all that it has printed.
    #[track_caller]
    pub(crate) fn leaves(mut self) -> Output {
        drop(self.0.child.stdin.take());
        assert_eq!(self.0.finish(), Some(0), "{:#?}", self.0.seen);
        Output(self.0.seen.iter().map(|line| serde_json::from_str(line).unwrap()).collect())
    }
}

#[derive(Debug)]
pub(crate) struct Output(pub(crate) Vec<Value>);

impl Output {
    /// The direction and the message of each line that starts so.
    pub(crate) fn names(&self, start: &str) -> Vec<String> {
        self.0.iter().map(name).filter(|name| name.starts_with(start)).collect()
    }

    /// The SSRCs of the talkers that it has heard, in turn.
    pub(crate) fn heard(&self) -> Vec<&Value> {
        let bursts = self.0.iter().filter(|line| name(line) == "in RTP");
        let mut talkers: Vec<_> = bursts.map(|line| &line["ssrc"]).collect();
        talkers.dedup();
        talkers
    }

    /// The malformed, the foreign, the refused and the relayed datagrams.
    pub(crate) fn counts(&self) -> [u64; 4] {
        ["malformed", "foreign", "refused", "relayed"]
            .map(|kind| self.0.last().unwrap()[kind].as_u64().unwrap())
    }
}

fn name(line: &Value) -> String {
    format!("{} {}", line["direction"].as_str().unwrap(), line["message"].as_str().unwrap())
}

/// Alice talks and Bob queues. The chief, who must have a higher priority, pre-empts her, and then the floor goes to Bob,
/// who still has it at the end.
pub(crate) fn queue_and_preempt(alice: &mut Radio, bob: &mut Radio, chief: &mut Radio) {
    alice.talks_to(&mut [bob, chief]);
    bob.does("expect taken; expect voice; press; expect queued; position; expect queued");
    // By clause 7 the messages show the position, and with ranks a line of its own does.
    for _ in 0..2 {
        bob.0.line_with(r#""position":1"#);
    }
    chief.talks_to(&mut [alice, bob]);
    alice.does("expect revoked; expect taken; expect voice");
    chief.does("release");
    bob.does("expect granted").is_heard_by(&mut [alice, chief]);
}

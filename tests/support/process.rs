//! Child processes that end with their test.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};

use super::TIMEOUT;

/// The binary under test, with none of the caller's settings and with its API on a free port.
pub(crate) fn mcptt(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mcptt"));
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("MCPTT_")) {
        command.env_remove(name);
    }
    command
        .args(arguments)
        .env("MCPTT_ADMIN__LISTEN", "127.0.0.1:0")
        .env("MCPTT_ADMIN__SHUTDOWN_DELAY", "0s")
        // A busy machine must not make a test lose voice.
        .env("MCPTT_LIMITS__MEDIA_DELAY", "1h");
    command
}

/// Runs a command that must succeed, and returns its standard output.
pub(crate) fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let stdout = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.status.success(),
        "{command:?} failed:\n{stdout}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    stdout
}

pub(crate) struct Process {
    pub(crate) child: Child,
    /// Standard output and standard error together.
    lines: Mutex<Receiver<String>>,
    pub(crate) seen: Vec<String>,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let (sender, lines) = channel();
        forward(child.stdout.take().unwrap(), sender.clone());
        forward(child.stderr.take().unwrap(), sender);
        Self { child, lines: lines.into(), seen: Vec::new() }
    }

    /// Waits for the next line that has `text`.
    pub(crate) fn line_with(&mut self, text: &str) -> String {
        std::iter::from_fn(|| self.next_line())
            .find(|line| line.contains(text))
            .unwrap_or_else(|| panic!("it ended without {text:?}: {:#?}", self.seen))
    }

    /// Waits for the end, and returns the exit code.
    pub(crate) fn finish(&mut self) -> Option<i32> {
        while self.next_line().is_some() {}
        self.child.wait().unwrap().code()
    }

    /// Sends SIGTERM, and returns the exit code.
    pub(crate) fn terminate(&mut self) -> Option<i32> {
        self.signal("TERM");
        self.finish()
    }

    /// Holds the process still while `meanwhile` runs, so that its input piles up.
    #[cfg(target_os = "linux")]
    pub(crate) fn stalled(&self, meanwhile: impl FnOnce()) {
        self.signal("STOP");
        let is_stopped = |task: std::fs::DirEntry| {
            std::fs::read_to_string(task.path().join("stat")).is_ok_and(|stat| stat.contains(") T "))
        };
        let tasks = format!("/proc/{}/task", self.child.id());
        super::eventually("every thread has stopped", || {
            std::fs::read_dir(&tasks).unwrap().flatten().all(is_stopped)
        });
        meanwhile();
        self.signal("CONT");
    }

    pub(crate) fn signal(&self, name: &str) {
        run(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]));
    }

    fn next_line(&mut self) -> Option<String> {
        let line = self.lines.get_mut().unwrap().recv_timeout(TIMEOUT);
        assert_ne!(line, Err(RecvTimeoutError::Timeout), "it fell silent after {:#?}", self.seen);
        self.seen.extend(line.clone());
        line.ok()
    }
}

pub(super) fn forward(stream: impl Read + Send + 'static, lines: Sender<String>) {
    std::thread::spawn(move || {
        BufReader::new(stream).lines().map_while(Result::ok).try_for_each(|line| lines.send(line))
    });
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

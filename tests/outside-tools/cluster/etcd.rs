//! A real etcd of one member, for one test.

use std::process::Command;

use tempfile::TempDir;

use crate::support::{Process, Server, run};

pub(crate) struct Etcd {
    pub(crate) url: String,
    pub(crate) process: Option<Process>,
    arguments: Vec<String>,
    folder: TempDir,
}

impl Etcd {
    pub(crate) fn start() -> Self {
        Self::at(&Server::lasting_ports()[0].1, "http", &[])
    }

    pub(crate) fn at(ip: &str, scheme: &str, more: &[&str]) -> Self {
        let (url, peer) = (format!("{scheme}://{ip}:2379"), format!("http://{ip}:2380"));
        let own = [
            format!("--listen-client-urls={url}"),
            format!("--advertise-client-urls={url}"),
            format!("--listen-peer-urls={peer}"),
            format!("--initial-advertise-peer-urls={peer}"),
            format!("--initial-cluster=default={peer}"),
        ];
        let arguments = own.into_iter().chain(more.iter().map(|it| (*it).into())).collect();
        // A disk that other tests keep busy would have etcd let leases run out.
        let mut etcd = Self { url, process: None, arguments, folder: TempDir::new_in("/dev/shm").unwrap() };
        etcd.resume();
        etcd
    }

    pub(crate) fn kill(&mut self) {
        self.process = None;
    }

    /// Starts etcd on what it has stored.
    pub(crate) fn resume(&mut self) {
        let mut command = Command::new("etcd");
        let mut process = Process::start(
            command.arg("--data-dir").arg(self.folder.path().join("data")).args(&self.arguments),
        );
        process.line_with("serving");
        self.process = Some(process);
    }

    /// Starts etcd with nothing stored.
    pub(crate) fn wipe(&mut self) {
        self.kill();
        self.folder = TempDir::new_in("/dev/shm").unwrap();
        self.resume();
    }

    pub(crate) fn control(&self, arguments: &[&str]) -> String {
        run(Command::new("etcdctl").args(["--endpoints", &self.url, "--command-timeout=30s"]).args(arguments))
    }

    pub(crate) fn keys(&self, prefix: &str) -> Vec<String> {
        self.control(&["get", "--prefix", "--keys-only", prefix]).split_whitespace().map(Into::into).collect()
    }

    /// Drops etcd's history.
    pub(crate) fn compact(&self) {
        let answer: serde_json::Value =
            serde_json::from_str(&self.control(&["put", "/other", "", "-w", "json"])).unwrap();
        self.control(&["compact", "--physical", &answer["header"]["revision"].to_string()]);
    }
}

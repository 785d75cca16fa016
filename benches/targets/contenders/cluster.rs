//! A real etcd, and clusters of our server on it.

use std::cell::Cell;
use std::net::TcpListener;
use std::process::{Command, Stdio};

use anyhow::Context;
use tempfile::TempDir;

use super::{LOOPBACK, Mcptt, until_up};
use crate::machine::{Machine, Process};

/// An etcd of one member, which shares the server's core with all the nodes.
pub(crate) struct Etcd<'a> {
    machine: &'a Machine,
    url: String,
    clusters: Cell<u32>,
    _process: Process,
    _data_dir: TempDir,
}

impl<'a> Etcd<'a> {
    pub(crate) fn start(machine: &'a Machine) -> anyhow::Result<Self> {
        let listeners = [TcpListener::bind((LOOPBACK, 0))?, TcpListener::bind((LOOPBACK, 0))?];
        let [url, peer] = listeners.map(|it| it.local_addr().map(|address| format!("http://{address}")));
        let (url, peer, data_dir, mut command) = (url?, peer?, TempDir::new()?, Command::new("etcd"));
        command.arg("--data-dir").arg(data_dir.path().join("data")).stderr(Stdio::null()).args([
            format!("--listen-client-urls={url}"),
            format!("--advertise-client-urls={url}"),
            format!("--listen-peer-urls={peer}"),
            format!("--initial-advertise-peer-urls={peer}"),
            format!("--initial-cluster=default={peer}"),
        ]);
        let (mut process, agent) =
            (machine.start(&mut command)?, ureq::config::Config::builder().proxy(None).build().new_agent());
        until_up(&mut process, || Ok(agent.get(format!("{url}/health")).call()?))
            .context("etcd has not started")?;
        Ok(Self { machine, url, clusters: Cell::new(0), _process: process, _data_dir: data_dir })
    }

    /// A new cluster, under a prefix of its own. All its nodes get `settings`.
    pub(crate) fn cluster(&'a self, settings: &'a [(&str, &str)]) -> anyhow::Result<Cluster<'a>> {
        let prefix = format!("/{}", self.clusters.replace(self.clusters.get() + 1));
        let node = |name, role| self.node(&prefix, name, role, settings);
        let participating = [node("p", "participating")?, node("q", "participating")?];
        let controlling = node("a", "controlling")?;
        for node in participating.iter().chain([&controlling]) {
            await_links(node, 2)?;
        }
        Ok(Cluster { controlling, participating, etcd: self, prefix, settings })
    }

    fn node(&self, prefix: &str, name: &str, role: &str, more: &[(&str, &str)]) -> anyhow::Result<Mcptt> {
        let own = [
            ("MCPTT_ROLE", role),
            ("MCPTT_CLUSTER__ETCD", &self.url),
            ("MCPTT_CLUSTER__PREFIX", prefix),
            ("MCPTT_CLUSTER__NODE", name),
            ("MCPTT_CLUSTER__SECRET", "what only these nodes know"),
            ("MCPTT_CLUSTER__LISTEN", "127.0.0.1:0"),
            ("MCPTT_ADMIN__SHUTDOWN_DELAY", "0s"),
        ];
        Mcptt::start(self.machine, &[&own, more].concat())
    }
}

pub(crate) struct Cluster<'a> {
    pub(crate) controlling: Mcptt,
    pub(crate) participating: [Mcptt; 2],
    etcd: &'a Etcd<'a>,
    prefix: String,
    settings: &'a [(&'a str, &'a str)],
}

impl Cluster<'_> {
    /// Starts a second controlling node. The calls so far stay on the first.
    pub(crate) fn standby(&self) -> anyhow::Result<Mcptt> {
        let node = self.etcd.node(&self.prefix, "b", "controlling", self.settings)?;
        await_links(&node, 3)?;
        Ok(node)
    }
}

fn await_links(node: &Mcptt, count: u64) -> anyhow::Result<()> {
    node.await_metric(r#"mcptt_trunk_peers{state="up"}"#, count)
}

//! Three nodes and etcd under load, and the signs by which a test knows what they are doing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use serde_json::Value;

use super::history::{self, History, Outcome};
use super::network::{ETCD, Host, RADIOS};
use super::{NAMES, POLL, TOKEN};
use crate::cluster::{Etcd, await_links, node_at};
use crate::support::{Events, Process, Server, TIMEOUT, eventually, mcptt};

const CALLS: usize = 6;

/// Each node has two radios of each call, so a node that is cut off has both a talker and a listener.
///
/// A radio whose node is out of service gets no answer, cannot join, and hears nothing. All else is a failure.
const LOAD: &str = "--radios 6 --burst 400ms --activity 90% --contention 50% --late-entries 4 --key random \
    --duration 1h --tolerate unanswered,no_late_entry --tolerate-loss 100% --json --quiet";

pub(super) const REQUESTS: &str = r#"floor_messages_total{direction="in",type="floor_request"}"#;
pub(super) const GRANTS: &str = r#"floor_messages_total{direction="out",type="floor_granted"}"#;
pub(super) const DENIALS: &str = r#"floor_messages_total{direction="out",type="floor_deny"}"#;

pub(super) struct Testbed {
    pub(super) etcd: Etcd,
    pub(super) hosts: [Host; 3],
    pub(super) nodes: [Server; 3],
    history: Arc<History>,
    /// The writers go on for as long as this exists.
    writing: Arc<()>,
    writers: [JoinHandle<()>; 3],
    load: Process,
}

impl Testbed {
    pub(super) fn start() -> Self {
        let (etcd, hosts) = (Etcd::at(ETCD, "http", &[]), std::array::from_fn(Host::new));
        let nodes = std::array::from_fn(|node| start_node(&etcd, &hosts[node], NAMES[node]));
        for node in &nodes {
            await_links(node, 2);
        }
        nodes[0].create(history::CALL);
        let mut load = mcptt(&["load", "--bind", RADIOS, "--calls", &CALLS.to_string()]);
        load.env("MCPTT_ADMIN__TOKEN", TOKEN);
        load.args(LOAD.split_whitespace()).args(nodes.iter().flat_map(|node| ["--server", &node.url]));
        let (load, history, writing) = (Process::start(&mut load), Arc::<History>::default(), Arc::new(()));
        // The writers' calls would upset the even spread of the load's.
        until("the load has begun", || nodes[0].metric(GRANTS) > 0);
        let writers = std::array::from_fn(|node| {
            let (history, url, writing) =
                (Arc::clone(&history), nodes[node].url.clone(), Arc::downgrade(&writing));
            std::thread::spawn(move || history.write(node, &url, || writing.strong_count() > 0))
        });
        Self { etcd, hosts, nodes, history, writing, writers, load }
    }

    /// Starts a node that has ended, at the same addresses and with nothing on its disk.
    pub(super) fn restart(&mut self, node: usize) {
        self.nodes[node] = start_node(&self.etcd, &self.hosts[node], NAMES[node]);
    }

    /// The load's calls with their controlling nodes, as one node knows them.
    pub(super) fn owners(&self, asked: usize) -> BTreeMap<String, usize> {
        let page = self.nodes[asked].get(&format!("/v1/overview?after=load&limit={CALLS}"));
        let owner = |call: &Value| {
            (
                call["id"].as_str().unwrap().to_owned(),
                NAMES.iter().position(|it| call["node"] == *it).unwrap(),
            )
        };
        let owners: BTreeMap<_, _> = page["items"].as_array().unwrap().iter().map(owner).collect();
        assert_eq!(owners.keys().filter(|call| call.starts_with("load-")).count(), CALLS, "{page}");
        owners
    }

    /// The node that controls most calls, and the two others. Calls do not return to a node that has lost them.
    pub(super) fn busiest(&self) -> (usize, [usize; 2]) {
        let owners = self.owners(0);
        let node = (0..3).max_by_key(|node| owners.values().filter(|owner| *owner == node).count()).unwrap();
        (node, others(node))
    }

    /// Waits until a node has lost its lease and all its calls, and the others serve those.
    pub(super) fn await_failover(&self, lost: usize) {
        let rest @ [witness, _] = others(lost);
        let path = format!("/v1/nodes/{}", NAMES[lost]);
        until("the node is down", || self.nodes[witness].get(&path)["state"] == "down");
        until("its calls have moved", || self.owners(witness).values().all(|owner| *owner != lost));
        self.await_grants(&rest);
        self.await_changes(&rest, Outcome::Made);
    }

    /// Waits for a new grant in every call, and for some to the radios of each of these nodes.
    pub(super) fn await_grants(&self, nodes: &[usize]) {
        let (witness, mut calls, start) = (&self.nodes[nodes[0]], self.owners(nodes[0]), Instant::now());
        let mut events = Events::open(witness, "", &[]);
        self.await_more(nodes, GRANTS, 2);
        while let Some(call) = calls.keys().next() {
            let show = |part| witness.get(&format!("/v1/calls/{call}{part}"));
            assert!(start.elapsed() < TIMEOUT, "no grant in {}\n{}", show("/floor"), show("/trace"));
            let (name, event) = events.next();
            if name == "floor.granted" {
                calls.remove(event["call"].as_str().unwrap());
            }
        }
    }

    /// Waits until a counter has grown by so much on each of these nodes.
    pub(super) fn await_more(&self, nodes: &[usize], series: &str, more: usize) {
        await_growth(nodes, series, more, |node| self.nodes[node].metric(series));
    }

    /// Waits until the writer of each of these nodes has had that outcome again.
    pub(super) fn await_changes(&self, nodes: &[usize], outcome: Outcome) {
        await_growth(nodes, &format!("{outcome:?}"), 2, |node| self.history.count(node, outcome));
    }

    /// Waits until every node serves its radios and its writer, and then checks the changes so far.
    pub(super) fn await_recovery(&self) {
        for node in &self.nodes {
            let health = [(r#"cluster_nodes{state="up"}"#, 3), (r#"trunk_peers{state="up"}"#, 2)];
            until("the cluster is whole", || {
                health.iter().all(|(series, value)| node.metric(series) == *value)
            });
        }
        self.await_grants(&[0, 1, 2]);
        self.await_changes(&[0, 1, 2], Outcome::Made);
        self.history.audit(&self.nodes);
    }

    /// Ends the writers and the load, whose checks must have passed. Returns its report.
    pub(super) fn finish(mut self) -> Value {
        drop(self.writing);
        let status = self.load.terminate();
        assert_eq!(status, Some(0), "{:#?}", self.load.seen);
        self.writers.into_iter().for_each(|writer| writer.join().unwrap());
        self.history.audit(&self.nodes);
        self.load.seen[0].parse().unwrap()
    }
}

fn start_node(etcd: &Etcd, host: &Host, name: &str) -> Server {
    let (api, trunk) = (format!("{}:8080", host.on_radios), format!("{}:7800", host.on_cluster));
    let settings = [
        ("MEDIA__BIND", &*host.on_radios),
        ("ADMIN__LISTEN", &api),
        ("CLUSTER__LISTEN", &trunk),
        ("ADMIN__TOKEN", TOKEN),
    ];
    let mut node = host.within(|| node_at(etcd, name, &settings));
    node.token = Some(TOKEN.into());
    node
}

fn others(node: usize) -> [usize; 2] {
    [1, 2].map(|step| (node + step) % 3)
}

fn await_growth(nodes: &[usize], what: &str, more: usize, count: impl Fn(usize) -> usize) {
    let goals: Vec<_> = nodes.iter().map(|node| (*node, count(*node) + more)).collect();
    for (node, goal) in goals {
        until(&format!("{} has counted {more} more of {what}", NAMES[node]), || count(node) >= goal);
    }
}

/// These waits last seconds, in which asking without a break would take a core from the nodes.
#[track_caller]
pub(super) fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    eventually(what, || {
        is_so() || {
            std::thread::sleep(POLL);
            false
        }
    });
}

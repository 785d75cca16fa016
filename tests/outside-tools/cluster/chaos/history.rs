//! Changes through every node, and what each answer has promised.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde_json::{Value, json};
use ureq::http::Request;

use super::network::RADIOS;
use super::{NAMES, POLL, TOKEN};
use crate::support::{Server, TIMEOUT, agent, no_timers};

/// The call that the writers' participants join.
pub(super) const CALL: &str = "joined";

/// So many subjects are being changed at a time, so that each passes through several nodes.
const OPEN: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    User,
    Call,
    Participant,
}

/// The number of a subject's last change, or `None` if it does not exist.
type Version = Option<u64>;

impl Kind {
    const ALL: [Self; 3] = [Self::User, Self::Call, Self::Participant];

    fn collection(self) -> String {
        match self {
            Self::User => "/v1/users".into(),
            Self::Call => "/v1/calls".into(),
            Self::Participant => format!("/v1/calls/{CALL}/participants"),
        }
    }

    /// The method, path and body that take a subject from one version to another, and the status of success.
    fn change(self, number: usize, from: Version, to: Version) -> (&'static str, String, Value, u16) {
        let (id, status) = (format!("w{number}"), if from.is_none() { 201 } else { 200 });
        let path = format!("{}/{id}", self.collection());
        let Some(version) = to else { return ("DELETE", path, Value::Null, 204) };
        let (uri, address) =
            (format!("sip:{version}@{id}.example.org"), format!("{RADIOS}:{}", 1024 + number));
        let mut policy = no_timers();
        policy["queue_depth"] = version.into();
        match self {
            Self::User => ("PUT", path, json!({"uri": uri}), status),
            Self::Call if from.is_none() => {
                ("POST", self.collection(), json!({"id": id, "policy": policy}), status)
            }
            Self::Call => ("PATCH", path, json!({"policy": policy}), status),
            Self::Participant => {
                let body = json!({"user": uri, "floor": address, "media": address});
                ("PUT", path, body, status)
            }
        }
    }

    /// The versions that a node shows.
    fn read(self, node: &Server) -> BTreeMap<usize, u64> {
        let version = |item: &Value| match self {
            Self::Call => item["policy"]["queue_depth"].as_u64(),
            Self::User => item["uri"].as_str()?[4..].split_once('@')?.0.parse().ok(),
            Self::Participant => item["user"].as_str()?[4..].split_once('@')?.0.parse().ok(),
        };
        let (mut versions, mut after) = (BTreeMap::new(), Some("w".to_owned()));
        while let Some(id) = after {
            let page = node.get(&format!("{}?limit=1000&after={id}", self.collection()));
            for item in page["items"].as_array().unwrap() {
                versions.insert(item["id"].as_str().unwrap()[1..].parse().unwrap(), version(item).unwrap());
            }
            after = page["next"].as_str().map(Into::into);
        }
        versions
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Made,
    Refused,
    Uncertain,
}

/// A user, a call or a participant. It has one change at a time, and none after one whose outcome is not known.
#[derive(Debug)]
struct Subject {
    kind: Kind,
    /// What the answers have promised.
    version: Version,
    /// The version that a change would give the subject, if one is under way or its outcome is unknown.
    pending: Option<Version>,
}

#[derive(Default)]
struct Entries {
    subjects: Vec<Subject>,
    /// The subjects that may be changed again.
    open: Vec<usize>,
    /// The answers that do not fit the earlier ones, such as a 404 for what has been made.
    surprises: Vec<String>,
}

#[derive(Default)]
pub(super) struct History {
    entries: Mutex<Entries>,
    /// How many answers there have been, by node and outcome.
    counts: [[AtomicUsize; 3]; NAMES.len()],
}

impl History {
    pub(super) fn count(&self, node: usize, outcome: Outcome) -> usize {
        self.counts[node][outcome as usize].load(Ordering::Relaxed)
    }

    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes, changes and removes subjects through one node, whatever its state, while `goes_on`.
    pub(super) fn write(&self, node: usize, url: &str, goes_on: impl Fn() -> bool) {
        let agent = agent(&[]);
        while goes_on() {
            let (number, kind, from, to) = self.entries().begin();
            let (method, path, body, success) = kind.change(number, from, to);
            let request = Request::builder().method(method).uri(format!("{url}{path}"));
            let request = request.header("authorization", format!("Bearer {TOKEN}"));
            let body = if body.is_null() { String::new() } else { body.to_string() };
            let answer = agent.run(request.header("content-type", "application/json").body(body).unwrap());
            let answer =
                answer.and_then(|mut it| Ok((it.status().as_u16(), it.body_mut().read_to_string()?)));
            let mut entries = self.entries();
            let outcome = match answer {
                Ok((status, _)) if status == success => Outcome::Made,
                Ok((503, problem)) if problem.contains("the change is stored") => Outcome::Made,
                Ok((503, problem)) if problem.contains("may yet take effect") => Outcome::Uncertain,
                Ok((503, _)) => Outcome::Refused,
                Ok((status, text)) => {
                    entries.surprises.push(format!("{method} {url}{path} at {from:?}: {status} {text}"));
                    Outcome::Uncertain
                }
                Err(ureq::Error::Io(error)) if error.kind() == ErrorKind::ConnectionRefused => {
                    Outcome::Refused
                }
                Err(_) => Outcome::Uncertain,
            };
            entries.end(number, outcome);
            drop(entries);
            self.counts[node][outcome as usize].fetch_add(1, Ordering::Relaxed);
            std::thread::sleep(2 * POLL);
        }
    }

    /// All nodes must come to show the same, and only what the answers allow. No change begins meanwhile.
    pub(super) fn audit(&self, nodes: &[Server]) {
        let (entries, start) = (self.entries(), Instant::now());
        assert_eq!(entries.surprises, [""; 0]);
        while let Some(objection) = Kind::ALL.into_iter().find_map(|kind| entries.objection(kind, nodes)) {
            assert!(start.elapsed() < TIMEOUT, "{objection}");
            std::thread::sleep(POLL);
        }
    }
}

impl Entries {
    fn begin(&mut self) -> (usize, Kind, Version, Version) {
        if self.open.len() < OPEN {
            let number = self.subjects.len();
            self.open.push(number);
            self.subjects.push(Subject { kind: Kind::ALL[number % 3], version: None, pending: None });
        }
        let number = self.open.swap_remove(fastrand::usize(..self.open.len()));
        let subject = &mut self.subjects[number];
        let to = subject.version.map_or(Some(1), |version| fastrand::bool().then_some(version + 1));
        subject.pending = Some(to);
        (number, subject.kind, subject.version, to)
    }

    /// Some subjects are left alone after each kind of answer, since a further change could hide its loss.
    fn end(&mut self, number: usize, outcome: Outcome) {
        let subject = &mut self.subjects[number];
        match outcome {
            Outcome::Made => subject.version = subject.pending.take().unwrap(),
            Outcome::Refused => subject.pending = None,
            Outcome::Uncertain => return,
        }
        if subject.version.is_some() && fastrand::u8(..4) > 0 {
            self.open.push(number);
        }
    }

    fn objection(&self, kind: Kind, nodes: &[Server]) -> Option<String> {
        let views: Vec<_> = nodes.iter().map(|node| kind.read(node)).collect();
        self.subjects.iter().enumerate().filter(|(_, it)| it.kind == kind).find_map(|(number, subject)| {
            let shown: Vec<_> = views.iter().map(|view| view.get(&number).copied()).collect();
            let is_all = |version: Version| shown.iter().all(|it| *it == version);
            let is_allowed = is_all(subject.version) || subject.pending.is_some_and(is_all);
            (!is_allowed).then(|| format!("the nodes show w{number} as {shown:?}, and it is {subject:?}"))
        })
    }
}

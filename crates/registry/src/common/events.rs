//! The latest events, kept so that a reader can resume, and each reader's place among them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::SystemTime;

use mcptt_media::{Event, EventKind};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::now_micros;
use crate::model::{Id, timestamp};

/// How many events are kept. The joins of the largest call fit.
const CAPACITY: usize = 32_768;

/// An event as readers get it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notice {
    /// One more than the ID of the previous event.
    pub id: u64,
    /// The event's type, such as `floor.granted`. `lagged` stands for events that this reader has missed.
    pub name: &'static str,
    /// A JSON object on one line.
    pub data: Arc<str>,
    /// An event without a call goes to every reader.
    call: Option<Arc<str>>,
}

impl Notice {
    fn lagged(id: u64) -> Self {
        let data = one_line(json!({"time": timestamp(SystemTime::now())}));
        Self { id, name: "lagged", data, call: None }
    }
}

#[derive(Debug)]
struct Ring {
    notices: VecDeque<Notice>,
    next_id: u64,
    closed: bool,
}

/// Writing never waits for a reader, and a reader that stalls holds no memory.
#[derive(Debug)]
pub(crate) struct EventLog(watch::Sender<Ring>);

impl EventLog {
    /// `node` is the node's number in a cluster.
    pub(crate) fn new(node: Option<u8>) -> Self {
        // IDs start at the time in microseconds, and each node has its own range. So a reader that resumes with an ID
        // from before a restart, or from another node, is told of a gap.
        let start = node.map_or(0, |node| (u64::from(node) + 1) << 54);
        let next_id = start + now_micros() + 1;
        Self(watch::Sender::new(Ring { notices: VecDeque::new(), next_id, closed: false }))
    }

    pub(crate) fn publish(&self, kind: EventKind, call: &Arc<str>, data: Arc<str>) {
        self.push(|id| Notice { id, name: kind.name(), data, call: Some(Arc::clone(call)) });
    }

    /// Publishes an event that does not come from a worker.
    pub(crate) fn tell(&self, name: &'static str, call: Option<&Id>, fields: Value) {
        let mut data = json!({"time": timestamp(SystemTime::now()), "call": call});
        if let (Some(data), Value::Object(fields)) = (data.as_object_mut(), fields) {
            data.extend(fields);
        }
        self.push(|id| Notice { id, name, data: one_line(data), call: call.map(Id::shared) });
    }

    /// Marks the place of events that never reached the log.
    pub(crate) fn publish_gap(&self) {
        tracing::warn!(
            "events were lost: they came faster than they could be published, or a node was out of reach"
        );
        self.push(Notice::lagged);
    }

    fn push(&self, notice: impl FnOnce(u64) -> Notice) {
        self.0.send_modify(|ring| {
            if ring.notices.len() == CAPACITY {
                ring.notices.pop_front();
            }
            ring.notices.push_back(notice(ring.next_id));
            ring.next_id += 1;
        });
    }

    pub(crate) fn close(&self) {
        self.0.send_modify(|ring| ring.closed = true);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.borrow().closed
    }
}

/// Logs an event, and returns its data.
pub(super) fn describe(event: &Event) -> Arc<str> {
    let name = event.kind.name();
    let call = &*event.call;
    let party = event.party.as_ref();
    let participant = party.map(|party| &*party.id);
    let (cause, phrase) = event.cause.unzip();
    let (tmgi, subchannel) = event.subchannel.map(|(tmgi, it)| (tmgi.to_string(), it)).unzip();
    if matches!(event.kind, EventKind::CallCreated | EventKind::CallReleased) {
        tracing::info!(call, reason = event.reason, "{name}");
    } else {
        tracing::debug!(call, participant, cause, tmgi, reason = event.reason, "{name}");
    }
    one_line(json!({
        "time": timestamp(event.time),
        "call": call,
        "participant": participant,
        "user": party.map(|party| &*party.user),
        "priority": event.priority,
        "position": event.position,
        "cause": cause,
        "phrase": phrase,
        "tmgi": tmgi,
        "address": subchannel.map(|subchannel| subchannel.address),
        "media_port": subchannel.map(|subchannel| subchannel.media_port),
        "floor_port": subchannel.and_then(|subchannel| subchannel.floor).map(|(_, port)| port),
        "reason": event.reason,
        "channel": event.latched.map(|(channel, _)| channel.name()),
        "source": event.latched.map(|(_, source)| source),
    }))
}

fn one_line(mut data: Value) -> Arc<str> {
    if let Some(fields) = data.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    data.to_string().into()
}

/// One reader of the events.
#[derive(Debug)]
pub struct Subscription {
    ring: watch::Receiver<Ring>,
    call: Option<Arc<str>>,
    /// The ID of the last event that the reader has had, or passed over.
    last: u64,
}

impl Subscription {
    pub(crate) fn new(log: &EventLog, call: Option<&Id>, after: Option<u64>) -> Self {
        let ring = log.0.subscribe();
        let last = after.unwrap_or_else(|| ring.borrow().next_id - 1);
        Self { ring, call: call.map(Id::shared), last }
    }

    /// Waits for the next event; `None` once the server is shutting down.
    pub async fn next(&mut self) -> Option<Notice> {
        loop {
            {
                let ring = self.ring.borrow_and_update();
                let before_first = ring.next_id - 1 - ring.notices.len() as u64;
                let read = self.last.checked_sub(before_first).and_then(|read| usize::try_from(read).ok());
                let Some(read) = read.filter(|read| *read <= ring.notices.len()) else {
                    self.last = before_first;
                    return Some(Notice::lagged(before_first));
                };
                let is_wanted =
                    |it: &&Notice| self.call.is_none() || it.call.is_none() || it.call == self.call;
                if let Some(notice) = ring.notices.range(read..).find(is_wanted) {
                    self.last = notice.id;
                    return Some(notice.clone());
                }
                self.last = ring.next_id - 1;
                if ring.closed {
                    return None;
                }
            }
            self.ring.changed().await.ok()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn push(log: &EventLog, call: &str) {
        log.push(|id| Notice { id, name: "floor.idle", data: "{}".into(), call: Some(call.into()) });
    }

    async fn drain(log: &EventLog, mut reader: Subscription) -> Vec<Notice> {
        log.close();
        let mut notices = Vec::new();
        while let Some(notice) = reader.next().await {
            notices.push(notice);
        }
        notices
    }

    #[tokio::test]
    async fn a_reader_that_falls_behind_is_told_and_goes_on_with_the_oldest_event_kept() {
        for (events, is_told) in [(CAPACITY, false), (CAPACITY + 1, true)] {
            let log = EventLog::new(None);
            let reader = Subscription::new(&log, None, None);
            (0..events).for_each(|_| push(&log, "a"));
            let notices = drain(&log, reader).await;
            assert_eq!((notices[0].name == "lagged", notices.len()), (is_told, events));
            assert!(notices.windows(2).all(|pair| pair[1].id == pair[0].id + 1));
        }
    }

    #[tokio::test]
    async fn an_id_from_another_run_of_the_server_is_a_gap() {
        for foreign in [0, u64::MAX] {
            let log = EventLog::new(None);
            push(&log, "a");
            let names: Vec<_> = drain(&log, Subscription::new(&log, None, Some(foreign)))
                .await
                .iter()
                .map(|n| n.name)
                .collect();
            assert_eq!(names, ["lagged", "floor.idle"]);
        }
    }

    #[tokio::test]
    async fn a_reader_of_one_call_gets_its_events_and_every_gap() {
        let log = EventLog::new(None);
        let reader = Subscription::new(&log, Some(&"b".parse().unwrap()), None);
        for call in ["a", "b", "a"] {
            push(&log, call);
        }
        log.publish_gap();
        let calls: Vec<_> = drain(&log, reader).await.into_iter().map(|notice| notice.call).collect();
        assert_eq!(calls, [Some("b".into()), None]);
    }
}

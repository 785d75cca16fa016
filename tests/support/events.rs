//! A reader of `/v1/events`.

use std::sync::mpsc::{Receiver, channel};

use serde_json::Value;

use super::process::forward;
use super::{Server, TIMEOUT};

pub(crate) struct Events {
    lines: Receiver<String>,
    /// The `id:` of the event read last.
    pub(crate) last_id: String,
}

impl Events {
    pub(crate) fn open(server: &Server, query: &str, headers: &[(&str, &str)]) -> Self {
        let response = server.raw(&format!("GET /v1/events{query}"), headers, "");
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        let (sender, lines) = channel();
        forward(response.into_body().into_reader(), sender);
        Self { lines, last_id: String::new() }
    }

    /// The very next event, which must have this type and these fields.
    #[track_caller]
    pub(crate) fn expect(&mut self, name: &str, fields: &Value) -> Value {
        let (actual_name, data) = self.next();
        assert!(
            actual_name == name && has(&data, fields),
            "expected {name} {fields} and got {actual_name} {data}"
        );
        data
    }

    /// The next event of this type, which must have these fields.
    #[track_caller]
    pub(crate) fn await_one(&mut self, name: &str, fields: &Value) {
        let (_, data) = std::iter::repeat_with(|| self.next()).find(|(actual, _)| actual == name).unwrap();
        assert!(has(&data, fields), "expected {fields} and got {data}");
    }

    pub(crate) fn next(&mut self) -> (String, Value) {
        let mut name = String::new();
        loop {
            match self.lines.recv_timeout(TIMEOUT).unwrap().split_once(": ") {
                Some(("id", id)) => self.last_id = id.into(),
                Some(("event", actual)) => name = actual.into(),
                Some(("data", data)) => return (name, serde_json::from_str(data).unwrap()),
                _ => {}
            }
        }
    }
}

fn has(data: &Value, fields: &Value) -> bool {
    fields.as_object().unwrap().iter().all(|(key, value)| data[key] == *value)
}

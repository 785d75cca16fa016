//! A reader of `/v1/events`.

use std::sync::mpsc::{Receiver, channel};

use serde_json::Value;

use super::process::forward;
use super::{PATIENCE, Server};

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
        let mut actual_name = String::new();
        let data: Value = loop {
            match self.lines.recv_timeout(PATIENCE).unwrap().split_once(": ") {
                Some(("id", id)) => self.last_id = id.into(),
                Some(("event", name)) => actual_name = name.into(),
                Some(("data", data)) => break serde_json::from_str(data).unwrap(),
                _ => {}
            }
        };
        let has_fields = fields.as_object().unwrap().iter().all(|(key, value)| data[key] == *value);
        assert!(actual_name == name && has_fields, "expected {name} {fields} and got {actual_name} {data}");
        data
    }
}

//! The metrics of call control. Every label is one of a fixed list of words.

use prometheus::{IntCounterVec, IntGauge, Opts};

use crate::message::Method;

/// Why a message or a connection was not acted on.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Dropped {
    Malformed,
    TooLarge,
    Repeated,
    Overload,
    RateLimited,
    TooManyConnections,
}

const REASONS: [&str; 6] =
    ["malformed", "too_large", "repeated", "overload", "rate_limited", "too_many_connections"];
const METHODS: &str =
    "invite cancel bye update info prack options register publish subscribe notify message refer";
const OUTCOMES: [&str; 5] = ["provisional", "success", "challenge", "refusal", "failure"];

#[derive(Debug, Clone)]
pub(crate) struct Metrics {
    requests: IntCounterVec,
    responses: IntCounterVec,
    dropped: IntCounterVec,
    pub(crate) clients: IntGauge,
    pub(crate) dialogs: IntGauge,
    pub(crate) connections: IntGauge,
}

impl Metrics {
    pub(crate) fn register(registry: &prometheus::Registry) -> prometheus::Result<Self> {
        let counter = |name: &str, help: &str, labels: &[&str]| {
            let counter = IntCounterVec::new(Opts::new(name, help), labels)?;
            registry.register(Box::new(counter.clone())).map(|()| counter)
        };
        let gauge = |name: &str, help: &str| {
            let gauge = IntGauge::new(name, help)?;
            registry.register(Box::new(gauge.clone())).map(|()| gauge)
        };
        let requests =
            counter("mcptt_sip_requests_total", "SIP requests, without repeats.", &["direction", "method"])?;
        let responses =
            counter("mcptt_sip_responses_total", "SIP responses sent, without repeats.", &["outcome"])?;
        let dropped =
            counter("mcptt_sip_dropped_total", "SIP messages and connections not acted on.", &["reason"])?;
        for (counter, words) in [(&dropped, &REASONS[..]), (&responses, &OUTCOMES)] {
            for word in words {
                counter.with_label_values(&[word]).reset();
            }
        }
        for method in METHODS.split(' ') {
            for direction in ["in", "out"] {
                requests.with_label_values(&[direction, method]).reset();
            }
        }
        let clients = gauge("mcptt_sip_clients", "Clients that are bound to a user.")?;
        let dialogs = gauge("mcptt_sip_dialogs", "Sessions and subscriptions.")?;
        let connections = gauge("mcptt_sip_connections", "SIP connections by TCP and TLS.")?;
        Ok(Self { requests, responses, dropped, clients, dialogs, connections })
    }

    pub(crate) fn request(&self, direction: &str, method: Method) {
        self.requests.with_label_values(&[direction, &method.to_string().to_lowercase()]).inc();
    }

    pub(crate) fn response(&self, status: u16) {
        let outcome = match status {
            ..200 => 0,
            200..300 => 1,
            401 => 2,
            500..600 => 4,
            _ => 3,
        };
        self.responses.with_label_values(&[OUTCOMES[outcome]]).inc();
    }

    pub(crate) fn drop(&self, reason: Dropped) {
        self.dropped.with_label_values(&[REASONS[reason as usize]]).inc();
    }
}

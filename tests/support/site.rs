//! A server with SIP, five users and two groups.

use std::net::SocketAddr;

use serde_json::{Value, json};

use super::{Server, no_timers};

pub(crate) const DOMAIN: &str = "mcptt.example.org";

/// A pre-arranged group, and a chat group.
pub(crate) const HARBOUR: &str = "sip:harbour@example.org";
pub(crate) const QUAY: &str = "sip:quay@example.org";

pub(crate) struct Site {
    pub(crate) server: Server,
    pub(crate) sip: SocketAddr,
}

impl Site {
    /// Each user's password is its name. Carol only listens, Dave is a dispatcher, and Erin is in no group.
    pub(crate) fn with(settings: &[(&str, &str)]) -> Self {
        Self::around(Server::with, settings)
    }

    /// A provisioned site whose server `start` starts.
    pub(crate) fn around(start: impl FnOnce(&[(&str, &str)]) -> Server, settings: &[(&str, &str)]) -> Self {
        let site = Self::unprovisioned(start, settings);
        site.provision();
        site
    }

    /// A site without the users and the groups.
    pub(crate) fn unprovisioned(
        start: impl FnOnce(&[(&str, &str)]) -> Server,
        settings: &[(&str, &str)],
    ) -> Self {
        let [bind, ports] = Server::lasting_ports();
        let sip = format!("{}:5060", bind.1);
        let timers = no_timers()["timers"].as_object().unwrap().clone().into_iter();
        let timers = timers
            .map(|(name, value)| (format!("POLICY__TIMERS__{}", name.to_uppercase()), value.to_string()));
        let own: Vec<_> = [bind, ports, ("SIP__LISTEN", sip.clone())]
            .map(|(key, value)| (key.into(), value))
            .into_iter()
            .chain(timers)
            .collect();
        let all: Vec<_> =
            own.iter().map(|(key, value)| (&**key, &**value)).chain(settings.iter().copied()).collect();
        Self { server: start(&all), sip: sip.parse().unwrap() }
    }

    pub(crate) fn provision(&self) {
        for name in ["alice", "bob", "carol", "dave", "erin"] {
            let user = json!({"uri": user(name), "impu": impu(name), "password": name});
            self.server.expect(201, &format!("PUT /v1/users/{name}"), user);
        }
        self.server.expect(201, "PUT /v1/groups/harbour", group(HARBOUR, &json!({})));
        self.server.expect(201, "PUT /v1/groups/quay", group(QUAY, &json!({"kind": "chat"})));
    }

    pub(crate) fn start() -> Self {
        Self::with(&[])
    }

    pub(crate) fn restart(self) -> Self {
        Self { server: self.server.restart(&[]), sip: self.sip }
    }

    /// The one call that there is.
    #[track_caller]
    pub(crate) fn call(&self) -> Value {
        let [call] =
            <[_; 1]>::try_from(self.server.get("/v1/calls")["items"].as_array().unwrap().clone()).unwrap();
        call
    }

    pub(crate) fn call_path(&self) -> String {
        format!("/v1/calls/{}", self.call()["id"].as_str().unwrap())
    }

    /// A user's participant in the only call.
    #[track_caller]
    pub(crate) fn participant(&self, name: &str) -> Value {
        self.call()["participants"]
            .as_object()
            .unwrap()
            .values()
            .find(|it| it["user"] == user(name))
            .unwrap()
            .clone()
    }
}

pub(crate) fn user(name: &str) -> String {
    format!("sip:{name}@example.org")
}

pub(crate) fn impu(name: &str) -> String {
    format!("sip:{name}@ims.example.org")
}

/// A group's document, with `more` over it.
pub(crate) fn group(uri: &str, more: &Value) -> Value {
    let members = json!({
        user("alice"): {"max_priority": 5},
        user("bob"): {"max_priority": 3},
        user("carol"): {"receive_only": true, "max_urgency": "normal"},
        user("dave"): {"max_priority": 255, "dispatcher": true},
    });
    let mut group = json!({"uri": uri, "members": members});
    group.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    group
}

/// An access token under the MAC key `secret`.
pub(crate) fn token(name: &str, secret: &str) -> String {
    use base64::Engine;
    let encode = |octets: &[u8]| base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(octets);
    let claims =
        json!({"mcptt_id": user(name), "scope": "openid 3gpp:mc:ptt_service", "exp": 4_000_000_000_u32});
    let text = [json!({"alg": "HS256"}), claims].map(|part| encode(part.to_string().as_bytes())).join(".");
    let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, secret.as_bytes());
    format!("{text}.{}", encode(ring::hmac::sign(&key, text.as_bytes()).as_ref()))
}

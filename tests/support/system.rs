//! The controlling and the participating function, in one process or in two, behind the same methods.

use mcptt_wire::mcpt::Kind;
use serde_json::{Value, json};

use super::{Air, Client, Server, TMGI, key, no_timers};

pub(crate) struct System {
    /// The server that clients talk to, and that has the bearers.
    pub(crate) participating: Server,
    remote: Option<Server>,
}

impl System {
    pub(crate) fn combined(settings: &[(&str, &str)]) -> Self {
        Self::around(Server::with(settings))
    }

    pub(crate) fn around(server: Server) -> Self {
        Self { participating: server, remote: None }
    }

    pub(crate) fn split(settings: &[(&str, &str)]) -> Self {
        let server = |role| Server::with(&[settings, &[("ROLE", role)]].concat());
        Self { participating: server("participating"), remote: Some(server("controlling")) }
    }

    pub(crate) fn is_split(&self) -> bool {
        self.remote.is_some()
    }

    pub(crate) fn controlling(&self) -> &Server {
        self.remote.as_ref().unwrap_or(&self.participating)
    }

    pub(crate) fn provision(&self, bearer: &Value) {
        self.participating.expect(201, &format!("PUT /v1/bearers/{TMGI}"), bearer);
    }

    /// Creates a call on the bearer, in which no timer expires.
    pub(crate) fn create(&self, id: &str) {
        let mut call = json!({"id": id, "uri": format!("sip:{id}@example.org"), "bearers": [TMGI], "policy": no_timers()});
        if let Some(remote) = &self.remote {
            remote.create(id);
            call["controlling"] = "remote".into();
        }
        self.participating.expect(201, "POST /v1/calls", call);
    }

    /// Joins a participant at both functions, and returns where its client is to send. If the participant has a key, so has
    /// the hop between the functions.
    pub(crate) fn put(&self, call: &str, id: &str, mut settings: Value) -> Value {
        let route = format!("PUT /v1/calls/{call}/participants/{id}");
        let mut answer = self.participating.expect(201, &route, &settings);
        if let Some(remote) = &self.remote {
            let mut leg = settings.clone();
            leg.as_object_mut().unwrap().extend(answer["upstream_local"].as_object().unwrap().clone());
            let spk = settings["key"].is_object().then(|| key(0x3000_0001).expose());
            leg["key"] = spk.clone().into();
            settings["upstream"] = remote.expect(201, &route, leg)["server"].take();
            settings["upstream"]["key"] = spk.into();
            assert_eq!(
                self.participating.expect(200, &route, settings)["upstream_local"],
                answer["upstream_local"]
            );
        }
        answer["server"].take()
    }

    /// Joins clients to an idle call.
    pub(crate) fn join<const N: usize>(&self, call: &str, ids: [&str; N]) -> [Client; N] {
        ids.map(|id| self.join_with(call, id, &json!({})))
    }

    pub(crate) fn join_with(&self, call: &str, id: &str, more: &Value) -> Client {
        let client = Client::new(id, "127.0.0.1");
        let mut settings = client.settings(more);
        settings["ssrc"] = client.ssrc.into();
        client.point_at(&self.put(call, id, settings));
        client.gets(Kind::Idle);
        client
    }

    pub(crate) fn listen(&self, call: &str, id: &str) {
        let route = format!("PUT /v1/calls/{call}/participants/{id}/listening");
        assert_eq!(self.participating.expect(200, &route, json!({"tmgi": TMGI}))["listening"]["tmgi"], TMGI);
    }

    pub(crate) fn unlisten(&self, call: &str, id: &str) {
        self.participating.expect(204, &format!("DELETE /v1/calls/{call}/participants/{id}/listening"), "");
    }

    /// The call `c` on a new bearer, with four clients of whom all but the last listen.
    pub(crate) fn four_clients(&self, air: &Air) -> [Client; 4] {
        self.provision(&air.settings());
        self.create("c");
        self.three_of_four_listen()
    }

    pub(crate) fn three_of_four_listen(&self) -> [Client; 4] {
        let clients = self.join("c", ["alice", "bob", "carol", "dave"]);
        clients[..3].iter().for_each(|client| self.listen("c", &client.id));
        clients
    }

    /// Waits until this many copies for listeners have been saved.
    pub(crate) fn await_saved(&self, kind: &str, count: usize) {
        self.participating.await_metric(&format!(r#"mbms_duplicates_total{{kind="{kind}"}}"#), count);
    }
}

/// Alice's burst in the call of [`System::four_clients`]. Returns the numbers of its Floor Taken and Floor Idle.
pub(crate) fn burst(air: &Air, [alice, _, _, dave]: &[Client; 4], voice: &[u16]) -> [u16; 2] {
    alice.request(0);
    alice.gets(Kind::Granted);
    let taken = air.gets(Kind::Taken);
    assert_eq!(
        (taken.granted_party(), &taken.fields),
        (Some("sip:alice@example.org"), &dave.gets(Kind::Taken).fields)
    );
    for sequence in voice {
        alice.says(*sequence);
    }
    alice.release();
    for sequence in voice {
        air.hears(alice, *sequence);
        dave.hears(alice, *sequence);
    }
    let idle = air.gets(Kind::Idle);
    assert_eq!(idle.fields, dave.gets(Kind::Idle).fields);
    [taken, idle].map(|message| message.sequence_number().unwrap())
}

//! The participating function towards a controlling function that is not ours: a test plays that part.

use mcptt_wire::mcpt::{Field, Kind, Message, Source};
use serde_json::json;

use crate::data_plane::await_drops;
use crate::support::air::receive;
use crate::support::{Air, Client, Server, System, TMGI, no_timers};

/// A client, and the controlling function's end of its leg.
struct Leg {
    client: Client,
    far_end: Client,
}

fn relay(air: &Air) -> Server {
    let server = Server::with(&[("ROLE", "participating"), ("MEDIA__WORKERS", "1")]);
    server.expect(201, &format!("PUT /v1/bearers/{TMGI}"), air.settings());
    let call = json!({"id": "c", "controlling": "remote", "uri": "sip:c@example.org", "bearers": [TMGI], "policy": no_timers()});
    server.expect(201, "POST /v1/calls", call);
    server
}

impl Leg {
    /// Makes only the first PUT, so the server does not yet know the controlling function's addresses.
    fn half_open(server: &Server, id: &str) -> Self {
        let (client, far_end) = (Client::new(id, "127.0.0.1"), Client::new(id, "127.0.0.1"));
        far_end.point_at(&server.put(201, "c", &client, &json!({}))["upstream_local"]);
        Self { client, far_end }
    }

    fn connect(&self, server: &Server) {
        let (floor, media) =
            (self.far_end.floor.local_addr().unwrap(), self.far_end.media.local_addr().unwrap());
        server.put(200, "c", &self.client, &json!({"upstream": {"floor": floor, "media": media}}));
    }

    fn open(server: &Server, id: &str) -> Self {
        let leg = Self::half_open(server, id);
        leg.connect(server);
        leg
    }

    fn listening(server: &Server, id: &str) -> Self {
        let leg = Self::half_open(server, id);
        server.expect(200, &format!("PUT /v1/calls/c/participants/{id}/listening"), json!({"tmgi": TMGI}));
        leg.connect(server);
        leg
    }

    /// Sends Floor Taken, or without a talker Floor Idle, asking for a Floor Ack.
    fn announce(&self, talker: Option<&str>, number: u16) {
        let mut message = Message::new(if talker.is_some() { Kind::Taken } else { Kind::Idle }, 7);
        message
            .fields
            .extend(talker.map(|talker| Field::GrantedPartyIdentity(format!("sip:{talker}@example.org"))));
        message.ack_required = true;
        self.far_end.send(&message.with(Field::MessageSequenceNumber(number)));
    }

    /// Sends Floor Taken or Floor Idle for a listener, and waits for the participating function's Floor Ack.
    fn announce_acked(&self, talker: Option<&str>, number: u16) {
        self.announce(talker, number);
        let subtype = if talker.is_some() { 2 } else { 5 };
        let fields = [Field::Source(Source::PARTICIPATING), Field::MessageType { subtype, ack_bit: false }];
        assert_eq!(self.far_end.gets(Kind::Ack).fields, fields);
    }
}

#[test]
fn messages_and_voice_pass_octet_for_octet_and_nothing_else_does() {
    let server = relay(&Air::on_loopback());
    let Leg { client, far_end } = &Leg::open(&server, "alice");
    for (from, to) in [(client, far_end), (far_end, client)] {
        for junk in ["", "80c9000100000007", "68656c6c6f", "80cc0005000000014d435054"] {
            from.floor.send(&hex::decode(junk).unwrap()).unwrap();
            from.media.send(&hex::decode(junk).unwrap()).unwrap();
        }
        let unknown_field = "94cc0003000000074d4350546302abcd";
        for datagram in
            [unknown_field, "8ccc0002000000074d435054", "80c900010000000780cc0002000000074e455854"]
        {
            from.floor.send(&hex::decode(datagram).unwrap()).unwrap();
            assert_eq!(hex::encode(receive(&to.floor)), datagram);
        }
        from.says(1);
        to.hears(from, 1);
    }
    await_drops(&server, "keep_alive", 8);
    await_drops(&server, "malformed", 8);
    for direction in ["in", "out"] {
        server.await_metric(
            &format!(r#"floor_messages_total{{direction="{direction}",type="floor_release"}}"#),
            2,
        );
    }
}

#[test]
fn the_greeting_that_comes_before_the_second_put_is_kept_and_a_strangers_is_not() {
    let server = relay(&Air::on_loopback());
    let leg @ Leg { client, far_end } = &Leg::half_open(&server, "alice");
    let stranger = Client::new("stranger", "127.0.0.1");
    stranger.point_at(&server.get("/v1/calls/c/participants/alice")["upstream_local"]);
    stranger.send(&Message::new(Kind::Idle, 7));
    far_end.send(&Message::new(Kind::Granted, 7));
    far_end.says(0);
    client.request(0);
    client.says(0);
    await_drops(&server, "no_upstream", 2);

    leg.connect(&server);
    client.gets(Kind::Granted);
    assert_eq!(server.get("/v1/calls/c/participants/alice")["state"], "talking");
    stranger.send(&Message::new(Kind::Idle, 7));
    stranger.says(1);
    await_drops(&server, "unknown_source", 4);
    leg.announce(Some("bob"), 1);
    assert!(client.gets(Kind::Taken).ack_required);
    far_end.says(2);
    client.hears(far_end, 2);
    assert_eq!(server.get("/v1/calls/c")["participants"]["alice"]["state"], "listening");
}

#[test]
fn counts_per_participant_and_a_restart_do_not_silence_the_subchannel() {
    let air = Air::on_loopback();
    let server = relay(&air);
    let legs = ["alice", "bob", "carol"].map(|id| Leg::listening(&server, id));
    let turns = [Some("dave"), None, Some("carol"), None, Some("alice"), Some("bob"), None, None];
    for mut counts in [[65530, 900, 30_000], [0_u16; 3]] {
        for talker in turns {
            for (leg, count) in legs.iter().zip(&mut counts).filter(|(leg, _)| talker != Some(&leg.client.id))
            {
                *count = count.wrapping_add(1);
                leg.announce_acked(talker, *count);
            }
            let message = air.gets(if talker.is_some() { Kind::Taken } else { Kind::Idle });
            assert_eq!(message.granted_party().map(|user| &user[4..user.len() - 12]), talker);
        }
    }
    server.expect(204, "DELETE /v1/calls/c", "");
    air.unmaps("c");
}

#[test]
fn taken_and_idle_may_be_counted_apart_whether_that_is_detected_or_pinned() {
    for numbering in [None, Some("per_type"), Some("per_participant")] {
        let air = Air::on_loopback();
        let server = relay(&air);
        let call = server.expect(200, "PATCH /v1/calls/c", json!({"numbering": numbering}));
        assert_eq!(call["numbering"], json!(numbering));
        let legs = ["alice", "bob", "carol"].map(|id| Leg::listening(&server, id));
        for leg in &legs {
            leg.announce(None, 1);
            leg.client.gets(Kind::Idle);
        }
        let (x, y) = (Some("x"), Some("y"));
        for (talker, number) in [(x, 1), (y, 2), (x, 3), (None, 2), (y, 4), (None, 3)] {
            for leg in &legs {
                leg.announce_acked(talker, number);
            }
            let message = air.gets(if talker.is_some() { Kind::Taken } else { Kind::Idle });
            assert_eq!(message.granted_party().map(|user| &user[4..5]), talker);
        }
        server.expect(204, "DELETE /v1/calls/c", "");
        air.unmaps("c");
    }
    let local = json!({"numbering": "per_call"});
    assert!(Server::start().expect(422, "POST /v1/calls", local)["detail"].to_string().contains("remote"));
}

#[test]
fn a_leg_that_is_a_burst_behind_doubles_no_voice() {
    let air = Air::on_loopback();
    let server = relay(&air);
    let (legs, talker) =
        (["alice", "bob"].map(|id| Leg::listening(&server, id)), Client::new("x", "127.0.0.1"));
    let say = |leg: &Leg, sequence| _ = leg.far_end.media.send(&talker.packet(sequence)).unwrap();
    for leg in &legs {
        leg.announce_acked(Some("x"), 1);
        (0..5).for_each(|sequence| say(leg, sequence));
        leg.announce_acked(None, 2);
        leg.announce_acked(Some("x"), 3);
    }
    say(&legs[1], 5);
    (0..=5).for_each(|sequence| air.hears(&talker, sequence));
    for kind in [Kind::Taken, Kind::Idle, Kind::Taken] {
        air.gets(kind);
    }
    server.expect(204, "DELETE /v1/calls/c", "");
    air.unmaps("c");
}

#[cfg(target_os = "linux")]
#[test]
fn a_release_does_not_overtake_the_last_words_of_its_burst() {
    let system = System::split(&[]);
    let air = Air::on_loopback();
    let [alice, _, _, dave] = &system.four_clients(&air);
    alice.request(0);
    alice.gets(Kind::Granted);
    system.participating.process.stalled(|| {
        (0..3).for_each(|sequence| alice.says(sequence));
        alice.release();
        alice.request(0);
    });
    (0..3).for_each(|sequence| dave.hears(alice, sequence));
    for kind in [Kind::Taken, Kind::Idle, Kind::Taken] {
        dave.gets(kind);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn copies_that_have_piled_up_on_several_legs_are_taken_in_their_order() {
    let air = Air::on_loopback();
    let server = relay(&air);
    let [alice, bob] = &["alice", "bob"].map(|id| Leg::listening(&server, id));
    server.process.stalled(|| {
        for (leg, talker, number) in
            [(bob, Some("alice"), 1), (bob, None, 2), (alice, Some("bob"), 3), (bob, None, 4)]
        {
            leg.announce(talker, number);
        }
    });
    let numbers =
        [Kind::Taken, Kind::Idle, Kind::Taken, Kind::Idle].map(|kind| air.gets(kind).sequence_number());
    assert_eq!(numbers, [1, 2, 3, 4].map(Some));
}

#[test]
fn a_relayed_leg_gives_its_ports_back_and_is_refused_when_there_are_none() {
    // The range is below the ephemeral ports, and apart from the ranges of other servers and other runs.
    let first = 17_000 + std::process::id() % 600 * 4;
    let server =
        Server::with(&[("MEDIA__WORKERS", "1"), ("MEDIA__PORTS", &format!("{first}-{}", first + 3))]);
    server.expect(201, "POST /v1/calls", json!({"id": "c", "controlling": "remote"}));
    let (_alice, bob) = (Leg::open(&server, "alice"), Client::new("bob", "127.0.0.1"));
    server.put(503, "c", &bob, &json!({}));
    server.await_metric("participants", 1);
    server.expect(204, "DELETE /v1/calls/c/participants/alice", "");
    let Leg { client, far_end } = Leg::open(&server, "bob");
    client.request(0);
    far_end.gets(Kind::Request);
}

//! The event stream.

use serde_json::json;

use crate::support::{Events, Server};

#[test]
fn a_reader_follows_one_call_and_resumes_where_it_stopped() {
    let server = Server::start();
    let mut events = Events::open(&server, "?call=mine", &[]);
    server.create("other");
    server.create("mine");
    let created = events.expect("call.created", &json!({"call": "mine"}));
    assert_eq!(created["time"].as_str().unwrap().replace(char::is_numeric, "0"), "0000-00-00T00:00:00.000Z");

    let _alice = server.join("mine", "alice", &json!({}));
    server.expect(204, "DELETE /v1/calls/mine/participants/alice", "");
    server.expect(204, "DELETE /v1/calls/mine", "");
    let mut resumed = Events::open(&server, "", &[("last-event-id", &events.last_id)]);
    resumed.expect("participant.joined", &json!({"call": "mine", "participant": "alice"}));
    resumed.expect("participant.left", &json!({"participant": "alice", "user": "sip:alice@example.org"}));
    resumed.expect("call.released", &json!({"call": "mine"}));

    let restarted = Server::start();
    Events::open(&restarted, "", &[("last-event-id", &events.last_id)]).expect("lagged", &json!({}));
}

#[test]
fn t4_reports_again_and_again_while_the_call_is_kept() {
    let server = Server::start();
    let mut events = Events::open(&server, "", &[]);
    server.expect(201, "POST /v1/calls", json!({"id": "c", "policy": {"timers": {"t4": "20ms"}}}));
    for name in ["call.created", "call.inactive", "call.inactive"] {
        events.expect(name, &json!({"call": "c"}));
    }
    server.get("/v1/calls/c");
}

#[test]
fn the_id_of_a_released_call_is_free_by_the_time_that_the_event_comes() {
    let server = Server::start();
    let mut events = Events::open(&server, "", &[]);
    for _ in 0..50 {
        let call = json!({"id": "c", "policy": {"on_inactivity": "release", "timers": {"t4": "1ns"}}});
        server.expect(201, "POST /v1/calls", call);
        for name in ["call.created", "call.inactive", "call.released"] {
            events.expect(name, &json!({"call": "c"}));
        }
    }
}

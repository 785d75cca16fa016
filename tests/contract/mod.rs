//! What a program may expect of a `Registry`, alone or in a cluster. The parent module's `start` makes one of either kind.

use std::fmt::Debug;
use std::num::NonZeroUsize;

use mcptt_registry::control::NewParticipant;
use mcptt_registry::model::{AmrWb, CallPatch, Id, ParticipantSettings, Urgency, from_json};
use mcptt_registry::{Config, Error, ErrorKind, Registry};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::start;
use crate::support::Server;

/// One worker, on an address that no other test has.
fn config() -> Config {
    let mut config = Config::default();
    config.media.bind = Server::lasting_ports()[0].1.parse().unwrap();
    config.media.workers = NonZeroUsize::MIN;
    config
}

fn doc<T: DeserializeOwned>(value: &Value) -> T {
    from_json(value.to_string().as_bytes()).unwrap()
}

fn id(text: &str) -> Id {
    text.parse().unwrap()
}

/// Nothing listens at these addresses. Two radios with one port cannot share the worker's ports.
fn radio(name: &str, port: u16) -> Value {
    let address = format!("127.0.0.1:{port}");
    json!({"user": format!("sip:{name}@example.org"), "floor": address, "media": address})
}

fn with(mut value: Value, more: &Value) -> Value {
    value.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    value
}

async fn create(registry: &Registry, call: Value) {
    registry.create_call(doc(&call)).await.unwrap();
}

/// Returns for each radio `joined`, or its error.
async fn join_all(registry: &Registry, call: &str, radios: &[(&str, Value)]) -> Vec<String> {
    let all = radios.iter().map(|(name, radio)| NewParticipant::new(id(name), doc(radio), None)).collect();
    let outcomes = registry.join_all(&id(call), all).await;
    outcomes.iter().map(|it| it.as_ref().map_or_else(Error::to_string, |_| "joined".into())).collect()
}

async fn roster(registry: &Registry, call: &str) -> Vec<String> {
    registry.roster(&id(call)).await.unwrap().participants.iter().map(Id::to_string).collect()
}

#[track_caller]
fn refusal(outcome: Result<impl Debug, Error>) -> (ErrorKind, String) {
    let error = outcome.unwrap_err();
    (error.kind(), error.to_string())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_at_the_nodes_limit_joins_as_far_as_there_is_room() {
    let mut config = config();
    config.limits.participants = 3;
    let (registry, _store) = start(config).await;
    create(&registry, json!({"id": "x", "participants": {"a": radio("a", 7001)}})).await;
    create(&registry, json!({"id": "y"})).await;
    let full = "server: it has its limit of 3 participants";

    // The first of these calls has a participant on the node already, and the second has none.
    for call in ["x", "y"] {
        let batch = [("b", radio("b", 7002)), ("c", radio("c", 7003)), ("d", radio("d", 7004))];
        assert_eq!(join_all(&registry, call, &batch).await, ["joined", "joined", full]);
        assert_eq!(refusal(registry.put_participant(call, "d", doc(&radio("d", 7004))).await).1, full);
        assert!(registry.remove_all(&id(call), vec![id("b"), id("c")]).await);
    }
    let three = json!({"b": radio("b", 7002), "c": radio("c", 7003), "d": radio("d", 7004)});
    let refused = registry.create_call(doc(&json!({"id": "z", "participants": three}))).await;
    assert_eq!(refusal(refused), (ErrorKind::Unavailable, full.into()));
    registry.release_call("x").await.unwrap();
    create(&registry, json!({"id": "z", "participants": three})).await;
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_join_whose_leg_cannot_be_opened_is_refused_and_leaves_nothing() {
    let mut config = config();
    config.media.ports = 31000..=31001;
    let (registry, _store) = start(config).await;
    create(&registry, json!({"id": "x", "participants": {"a": radio("a", 7001)}})).await;
    create(&registry, json!({"id": "y"})).await;
    let no_port = "server: cannot open a port: every port of media.ports is in use";

    // Each of `b` and `c` could share the worker's ports, so the clash shows only after the commit.
    let batch = [("b", radio("b", 7002)), ("c", radio("c", 7002)), ("d", radio("d", 7003))];
    assert_eq!(join_all(&registry, "x", &batch).await, ["joined", no_port, "joined"]);
    assert_eq!(roster(&registry, "x").await, ["a", "b", "d"]);
    assert_eq!(refusal(registry.participant("x", "c").await).0, ErrorKind::NotFound);

    let batch = [("e", radio("e", 7001)), ("f", radio("f", 7004)), ("g", radio("g", 7004))];
    assert_eq!(join_all(&registry, "y", &batch).await, [no_port, "joined", no_port]);
    assert_eq!(roster(&registry, "y").await, ["f"]);
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_join_of_a_batch_is_refused_for_its_own_reason() {
    let (registry, _store) = start(config()).await;
    create(&registry, json!({"id": "x", "kind": "private"})).await;
    let upstream = json!({"upstream": {"floor": "127.0.0.1:7009", "media": "127.0.0.1:7009"}});
    let batch = [
        ("a", radio("a", 0)),
        ("b", with(radio("b", 7002), &upstream)),
        ("c", radio("c", 7003)),
        ("c", radio("c", 7004)),
        ("d", radio("d", 7005)),
        ("e", radio("e", 7006)),
    ];
    let outcomes = join_all(&registry, "x", &batch).await;
    let fields: Vec<_> = outcomes.iter().map(|it| it.split(':').next().unwrap()).collect();
    assert_eq!(fields, ["floor", "upstream", "joined", "id", "joined", "call"]);
    assert_eq!(roster(&registry, "x").await, ["c", "d"]);
    assert_eq!(join_all(&registry, "gone", &batch[..1]).await, ["call: no call has this ID"]);
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_call_names_its_field_and_leaves_nothing() {
    let (registry, _store) = start(config()).await;
    let three = json!({"a": radio("a", 7001), "b": radio("b", 7002), "c": radio("c", 7003)});
    for (call, field) in [
        (json!({"group": "none"}), "group"),
        (json!({"kind": "broadcast"}), "initiator"),
        (json!({"uri": "sip:g@example.org", "bearers": ["000001"]}), "bearers"),
        (json!({"kind": "private", "participants": three}), "participants"),
        (json!({"participants": {"a": radio("a", 7001), "b": radio("b", 0)}}), "participants.b.floor"),
    ] {
        let (kind, detail) = refusal(registry.create_call(doc(&with(call, &json!({"id": "x"})))).await);
        assert_eq!((kind, detail.split(':').next()), (ErrorKind::Invalid, Some(field)));
    }
    create(&registry, json!({"id": "x"})).await;
    assert_eq!(refusal(registry.create_call(doc(&json!({"id": "x"}))).await).0, ErrorKind::Conflict);
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn every_view_shows_the_same_call() {
    let (registry, _store) = start(config()).await;
    let talker = with(radio("a", 7001), &json!({"implicit_request": true}));
    let participants = json!({"a": talker, "b": radio("b", 7002), "c": radio("c", 7003)});
    let policy = json!({"timers": {"t1": "1h", "t2": "1h"}});
    let created =
        registry.create_call(doc(&json!({"id": "x", "policy": policy, "participants": participants})));
    let call = json!(created.await.unwrap());
    create(&registry, json!({"id": "y"})).await;
    let views = &call["participants"];
    assert_eq!([&views["a"]["state"], &views["b"]["state"]], ["talking", "listening"]);

    assert_eq!(json!(registry.call("x").await.unwrap()), call);
    assert_eq!(
        json!(registry.calls(&doc(&json!({"limit": 1}))).await),
        json!({"items": [call], "next": "x"})
    );
    assert_eq!(json!(registry.participant("x", "a").await.unwrap()), views["a"]);
    let page = registry.participants("x", &doc(&json!({"limit": 1, "after": "a"}))).await.unwrap();
    assert_eq!(json!(page), json!({"items": [views["b"]], "next": "b"}));
    let summary = &json!(registry.overview(&doc(&json!({}))).await)["items"][0];
    assert_eq!(
        [&summary["participants"], &summary["floor"]["talkers"][0]["participant"]],
        [&json!(3), &json!("a")]
    );
    let server = registry.addresses_of(&id("x"), &id("b")).await.unwrap();
    assert_eq!(json!({"floor": server.floor, "media": server.media}), views["b"]["server"]);
    assert_eq!(registry.shared_addresses(&id("x"), "127.0.0.1:7009".parse().unwrap()).await, Some(server));
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_participant_keeps_its_ports_and_the_floor() {
    let (registry, _store) = start(config()).await;
    create(&registry, json!({"id": "x", "policy": {"timers": {"t1": "1h", "t3": "1h"}}})).await;
    assert_eq!(refusal(registry.revoke("x", &doc(&json!({}))).await).1, "floor: nobody is talking");
    registry.put_participant("x", "b", doc(&radio("b", 7002))).await.unwrap();
    let mut settings: ParticipantSettings = doc(&with(radio("a", 7001), &json!({"implicit_request": true})));
    let (joined, is_new) = registry.put_participant("x", "a", settings.clone()).await.unwrap();
    assert!(is_new);

    settings = doc(&with(json!(settings), &json!({"max_priority": 9})));
    let (changed, is_new) = registry.put_participant("x", "a", settings).await.unwrap();
    assert_eq!((json!(changed), is_new), (with(json!(joined), &json!({"max_priority": 9})), false));
    registry.amend_participant(&id("x"), &id("b"), doc(&radio("b", 7003))).await.unwrap();
    assert_eq!(json!(registry.participant("x", "b").await.unwrap())["floor"], "127.0.0.1:7003");
    assert_eq!(refusal(registry.dequeue("x", "b", doc(&json!({}))).await).0, ErrorKind::NotFound);
    registry.revoke("x", &doc(&json!({"participant": "a"}))).await.unwrap();
    assert_eq!(json!(registry.floor("x").await.unwrap())["state"], "revoking");
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_finds_its_calls_and_rules_them() {
    let (registry, _store) = start(config()).await;
    let group = |members: Value| doc(&json!({"uri": "sip:g@example.org", "members": members}));
    let both = json!({"sip:a@example.org": {}, "sip:b@example.org": {}});
    assert!(registry.put_group("g", group(both)).await.unwrap().1);
    create(&registry, json!({"id": "other"})).await;
    create(&registry, json!({"id": "private", "group": "g", "kind": "private"})).await;
    assert_eq!(registry.call_of(&id("g")).await, None);
    create(&registry, json!({"id": "x", "group": "g"})).await;
    assert_eq!(registry.call_of(&id("g")).await, Some(id("x")));

    let batch = [("a", radio("a", 7001)), ("b", radio("b", 7002)), ("c", radio("c", 7003))];
    let outcomes = join_all(&registry, "x", &batch).await;
    assert_eq!(outcomes, ["joined", "joined", "user: is no member of the call's group"]);
    assert!(!registry.put_group("g", group(json!({"sip:b@example.org": {}}))).await.unwrap().1);
    assert_eq!(roster(&registry, "x").await, ["b"]);
    assert!(!registry.attendance(&id("x"), "sip:a@example.org").await.unwrap().is_permitted);

    registry.set_urgency(&id("x"), Urgency::Emergency).await;
    assert_eq!(json!(registry.call("x").await.unwrap())["urgency"], "emergency");
    registry.patch_call("x", &CallPatch::from_json(br#"{"urgency": null}"#).unwrap()).await.unwrap();
    assert_eq!(registry.roster(&id("x")).await.unwrap().urgency, Urgency::Normal);

    registry.end_call(&id("x")).await;
    assert_eq!(registry.call_of(&id("g")).await, None);
    assert_eq!(refusal(registry.remove_group("g").await).1, "group: its call private must end first");
    registry.release_call("private").await.unwrap();
    registry.remove_group("g").await.unwrap();
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_import_is_whole_or_nothing_and_a_user_keeps_its_password() {
    let (registry, _store) = start(config()).await;
    let user = json!({"uri": "sip:a@example.org"});
    registry.put_user("a", doc(&with(user.clone(), &json!({"password": "secret"})))).await.unwrap();
    let refused = registry.import(doc(&json!({"groups": {"g": {}}, "users": {"b": user}}))).await;
    assert_eq!(refusal(refused), (ErrorKind::Conflict, "users.b.uri: the user a has it".into()));
    assert_eq!(refusal(registry.group("g").await).0, ErrorKind::NotFound);

    let mut changes = registry.changes();
    registry.import(doc(&json!({"users": {"a": with(user, &json!({"profile": "rel13"}))}}))).await.unwrap();
    assert_eq!(changes.next().await.users, ["sip:a@example.org".to_owned()].into());
    assert_eq!(registry.account("sip:a@example.org").await.unwrap().password.unwrap().expose(), "secret");
    registry.remove_user("a").await.unwrap();
    assert!(registry.account("sip:a@example.org").await.is_none());
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_of_a_calls_first_batch_gets_the_floor_that_it_asks_for() {
    let (registry, _store) = start(config()).await;
    create(&registry, json!({"id": "x", "policy": {"timers": {"t1": "1h"}}})).await;
    let asking = |(name, port)| {
        let radio = with(radio(name, port), &json!({"implicit_request": true}));
        NewParticipant::new(id(name), doc(&radio), None)
    };
    let outcomes = registry.join_all(&id("x"), [("b", 7002), ("a", 7001)].map(asking).into()).await;
    let talking: Vec<_> = outcomes.into_iter().map(|outcome| outcome.unwrap().is_talking).collect();
    assert_eq!(talking, [true, false]);
    registry.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn stating_a_form_of_amr_wb_does_not_make_the_groups_cap_lasting() {
    let (registry, _store) = start(config()).await;
    let group = |most: u8| doc(&json!({"members": {"sip:a@example.org": {"max_priority": most}}}));
    registry.put_group("g", group(3)).await.unwrap();
    let asking = with(radio("a", 7001), &json!({"max_priority": 9}));
    create(&registry, json!({"id": "x", "group": "g", "participants": {"a": asking}})).await;
    registry.state_form(&id("x"), &id("a"), Some(AmrWb::OctetAligned)).await.unwrap();
    registry.put_group("g", group(9)).await.unwrap();
    let view = json!(registry.participant("x", "a").await.unwrap());
    assert_eq!([&view["amr_wb"], &view["max_priority"]], [&json!("octet_aligned"), &json!(9)]);
    registry.close().await;
}

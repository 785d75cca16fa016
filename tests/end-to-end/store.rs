//! The store's file: the stores of earlier releases open, and a store that cannot be used is refused and left alone.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::data_plane::await_drops;
use crate::restart::everything;
use crate::support::{Client, Process, Server, assert_whole, checkout, key, mcptt, run};

const FILE: &str = "mcptt.redb";

fn fixture() -> Arc<TempDir> {
    fixture_of(1)
}

/// A folder with a store that was left by a server that was killed.
pub(crate) fn fixture_of(format: u8) -> Arc<TempDir> {
    let folder = TempDir::new().unwrap();
    fs::copy(checkout().join(format!("tests/fixtures/format-{format}.redb")), folder.path().join(FILE))
        .unwrap();
    Arc::new(folder)
}

/// What `serve` says of a store that it must refuse without changing it.
#[track_caller]
fn refusal(folder: &Path) -> String {
    let before = fs::read(folder.join(FILE)).unwrap();
    let mut process = Process::start(mcptt(&["serve"]).env("MCPTT_DATA_DIR", folder));
    assert_eq!(process.finish(), Some(1), "{:?}", process.seen);
    assert!(fs::read(folder.join(FILE)).unwrap() == before);
    let start = format!("error: data_dir: cannot open the store {}: ", folder.join(FILE).display());
    process.seen.concat().strip_prefix(&start).unwrap_or_else(|| panic!("{:?}", process.seen)).into()
}

pub(crate) fn set(folder: &Path, key: &str, value: &str) {
    let database = redb::Database::open(folder.join(FILE)).unwrap();
    let transaction = database.begin_write().unwrap();
    transaction
        .open_table(redb::TableDefinition::<&str, &[u8]>::new("registry"))
        .unwrap()
        .insert(key, value.as_bytes())
        .unwrap();
    transaction.commit().unwrap();
}

#[test]
fn a_store_of_format_1_opens_whole() {
    let folder = fixture();
    let export: Value =
        serde_json::from_str(&run(mcptt(&["export"]).env("MCPTT_DATA_DIR", folder.path()))).unwrap();
    assert_eq!(export["users"]["alice"]["password"], "fixture");
    let [(key, bind), _] = Server::lasting_ports();
    let server = Server::within(folder, &[(key, &bind)]);
    let expected = include_str!("../fixtures/format-1.json").replace("127.0.77.1:", &format!("{bind}:"));
    assert_whole(&everything(&server), &serde_json::from_str(&expected).unwrap());
}

#[test]
fn a_store_of_format_2_opens_whole_with_its_keys_and_what_they_have_sent_and_heard() {
    let folder = fixture_of(2);
    let export: Value =
        serde_json::from_str(&run(mcptt(&["export"]).env("MCPTT_DATA_DIR", folder.path()))).unwrap();
    assert_eq!(export["bearers"]["000001"]["floor_key"], key(6).expose());
    let [(name, bind), _] = Server::lasting_ports();
    let server = Server::within(folder, &[(name, &bind)]);
    let expected = include_str!("../fixtures/format-2.json").replace("127.0.77.1:", &format!("{bind}:"));
    assert_whole(&everything(&server), &serde_json::from_str(&expected).unwrap());

    // Under her key, Alice has sent one Floor Release.
    let alice = Client::new("alice", "127.0.0.1");
    server.put(200, "quay", &alice, &json!({}));
    alice.use_key(Some(&key(1)));
    alice.release();
    alice.release();
    await_drops(&server, "replayed", 1);
    let answer = alice.receive(&alice.floor);
    assert!(answer[answer.len() - 8..][..4] > [0x80, 0, 0x80, 0][..], "{answer:02x?}");
}

#[test]
fn a_store_of_a_newer_format_is_refused() {
    let folder = fixture();
    set(folder.path(), "format", "7");
    assert_eq!(refusal(folder.path()), "it has format 7, from a newer release; this one reads up to 6");
}

#[test]
fn a_store_that_another_server_has_is_refused() {
    let server = Server::start();
    assert!(refusal(server.data_dir.path()).starts_with("it is locked by another process"));
    server.create("c");
}

#[test]
fn a_store_that_is_damaged_in_any_way_is_refused() {
    let whole = fs::read(fixture().path().join(FILE)).unwrap();
    let mut altered = whole.clone();
    for start in (0..whole.len()).filter(|start| whole[*start..].starts_with(b"sip:alice")) {
        altered[start + 4] = b'A';
    }
    let headless = [&[0; 4096], &whole[4096..]].concat();
    let hollow = [&whole[..4096], &vec![0xa5; whole.len() - 4096]].concat();
    for file in
        [&[], &b"not a store"[..], &whole[..100], &whole[..whole.len() / 2], &altered, &headless, &hollow]
    {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(FILE), file).unwrap();
        assert!(refusal(folder.path()).starts_with("it is damaged"));
    }
    for (key, value) in
        [("calls/harbour", "{}"), ("participants/gone/a", "{}"), ("sessions/a", "{}"), ("format", "one")]
    {
        let folder = fixture();
        set(folder.path(), key, value);
        assert!(refusal(folder.path()).starts_with(&format!("it is damaged ({key:?}")));
    }
}

#[cfg(unix)]
#[test]
fn only_the_owner_of_a_store_can_read_it() {
    let parent = TempDir::new().unwrap();
    let mode = |path: &Path| std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777;
    let folder = parent.path().join("new/data");
    let server = Server::with(&[("DATA_DIR", folder.to_str().unwrap())]);
    server.expect(201, "PUT /v1/users/a", json!({"uri": "sip:a", "password": "x"}));
    assert_eq!([mode(&folder), mode(&folder.join(FILE))], [0o700, 0o600]);
}

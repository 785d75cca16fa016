//! A store on a small file system, in a mount namespace of the server's own.

use std::fs;
use std::process::Command;
use std::sync::Arc;

use mcptt_wire::mcpt::Kind;
use serde_json::json;

use crate::support::{Client, Process, Server};

#[test]
fn a_full_disk_refuses_changes_while_calls_carry_on_and_the_server_recovers() {
    let folder = Arc::new(tempfile::tempdir().unwrap());
    let mut command = Command::new("unshare");
    let script = r#"mount -t tmpfs -o size=8m none "$MCPTT_DATA_DIR" && exec "$0" serve"#;
    command.args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_mcptt")]);
    command
        .env("MCPTT_DATA_DIR", folder.path())
        .env("MCPTT_LOG__FORMAT", "json")
        .env("MCPTT_ADMIN__LISTEN", "127.0.0.1:0");
    let mut server = Server::around(Process::start(&mut command), Arc::clone(&folder));
    let inside = format!("/proc/{}/root{}", server.process.child.id(), folder.path().display());
    server.create("c");
    let [alice, bob] = ["alice", "bob"].map(|id| server.join("c", id, &json!({})));
    alice.gets(Kind::Idle);
    bob.gets(Kind::Idle);

    fs::write(format!("{inside}/filler"), vec![1; 8 << 20]).unwrap_err();
    // The store's file still has free pages.
    let members: serde_json::Map<_, _> =
        (0..200).map(|number| (format!("sip:{number}@example.org"), json!({}))).collect();
    let group = json!({"members": members}).to_string();
    let put = |number| {
        server
            .raw(&format!("PUT /v1/groups/{number}"), &[("content-type", "application/json")], &group)
            .status()
    };
    let stored = (0..1000).take_while(|number| put(*number) == 201).count();
    let refusal = server.expect(503, &format!("PUT /v1/groups/{stored}"), &group);
    assert!(refusal["detail"].as_str().unwrap().contains("No space left"), "{refusal}");
    server.expect(404, &format!("GET /v1/groups/{stored}"), "");
    let carol = Client::new("carol", "127.0.0.1").settings(&json!({}));
    let many: serde_json::Map<_, _> = (0..200).map(|number| (number.to_string(), carol.clone())).collect();
    server.expect(503, "POST /v1/calls", json!({"id": "d", "participants": many}));

    alice.request(0);
    alice.gets(Kind::Granted);
    alice.says(0);
    bob.hears(&alice, 0);
    server.expect(202, "POST /v1/calls/c/floor/revoke", "");
    server.expect(200, "GET /readyz", "");
    server.await_metric("calls", 1);
    server.await_metric(r#"store_commits_total{result="failed"}"#, 3);

    fs::remove_file(format!("{inside}/filler")).unwrap();
    server.expect(201, "PUT /v1/groups/last", &group);
    server.process.line_with("the store can be written again");
    let copy = Arc::new(tempfile::tempdir().unwrap());
    fs::copy(format!("{inside}/mcptt.redb"), copy.path().join("mcptt.redb")).unwrap();
    let export = server.get("/v1/export");
    drop(server);
    let server = Server::within(copy, &[]);
    assert_eq!((export["groups"].as_object().unwrap().len(), server.get("/v1/export")), (stored + 1, export));
    server.await_metric("participants", 2);
}

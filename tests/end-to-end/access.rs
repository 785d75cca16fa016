//! Tokens, TLS, the guard of a server that has no token, the log of changes, and stopping.

use std::fs;
use std::net::TcpStream;

use serde_json::{Value, json};
use ureq::tls::Certificate;

use crate::support::{Events, Process, Server, agent, mcptt, run};

const FULL: &str = "full-4711";
const READ: &str = "read-4711";

fn status(server: &Server, route: &str, headers: &[(&str, &str)]) -> u16 {
    server.raw(route, headers, "").status().as_u16()
}

#[test]
fn every_route_of_the_api_needs_a_token_and_only_the_full_one_changes_anything() {
    let server = Server::with(&[("ADMIN__TOKEN", FULL), ("ADMIN__READ_TOKEN", READ)]);
    let (document, mut guarded) = (server.get("/openapi.json"), 0);
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys().map(|method| method.to_uppercase()) {
            let route = format!("{method} {}", path.replace(['{', '}'], ""));
            let with = |value: &str| status(&server, &route, &[("authorization", value)]);
            if !path.starts_with("/v1/") {
                assert_eq!(status(&server, &route, &[]), 200, "{route}");
                continue;
            }
            let wrong = ["Bearer", "Bearer full-471", "Bearer full-47111", "Basic full-4711", FULL].map(with);
            assert_eq!((status(&server, &route, &[]), wrong), (401, [401; 5]), "{route}");
            assert_eq!(with(&format!("Bearer {READ}")) == 403, method != "GET", "{route}");
            assert!(![401, 403].contains(&with(&format!("bearer {FULL}"))), "{route}");
            guarded += 1;
        }
    }
    assert!(guarded > 25);
    assert_eq!(server.raw("GET /v1/calls", &[], "").headers()["www-authenticate"], "Bearer");
    assert_eq!(status(&server, "GET /", &[("host", "mcptt.example.org")]), 200);
}

#[test]
fn without_a_token_no_page_from_elsewhere_is_served() {
    let server = Server::start();
    let own = server.url.replace("127.0.0.1", "localhost");
    for (header, expected) in [
        (("host", "evil.example.org"), 403),
        (("host", "localhost.example.org:8080"), 403),
        (("host", "127.0.0.1.example.org"), 403),
        (("origin", "https://evil.example.org"), 403),
        (("origin", "http://localhost:1"), 403),
        (("origin", "null"), 403),
        (("host", "LOCALHOST:1"), 201),
        (("host", "[::1]"), 201),
        (("origin", &server.url), 201),
        (("origin", &own), 201),
    ] {
        assert_eq!(status(&server, "POST /v1/calls", &[header]), expected, "{header:?}");
        assert_eq!(status(&server, "GET /v1/calls", &[header]) == 403, expected == 403);
    }
    assert_eq!(server.raw("POST /v1/calls", &[("content-type", "text/plain")], "{}").status(), 415);
    server.await_metric("calls", 4);
}

#[cfg(unix)]
#[test]
fn a_server_that_needs_a_token_makes_one_and_keeps_it() {
    for setting in [("ADMIN__LISTEN", "0.0.0.0:0"), ("ADMIN__READ_TOKEN", READ)] {
        let mut server = Server::with(&[setting]);
        let file = server.data_dir.path().join("admin.token");
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&file.metadata().unwrap()) & 0o777, 0o600);
        let mut show = mcptt(&["token"]);
        let token = run(show
            .env(format!("MCPTT_{}", setting.0), setting.1)
            .env("MCPTT_DATA_DIR", server.data_dir.path()));
        assert_eq!((token.len(), &token), (65, &fs::read_to_string(&file).unwrap()));
        let log = server.process.seen.concat();
        assert!(log.contains(file.to_str().unwrap()) && !log.contains(token.trim()));
        server.expect(401, "POST /v1/calls", "");
        server.token = Some(token.trim().into());
        server.restart(&[]).create("c");
    }
}

#[cfg(unix)]
#[test]
fn changes_are_logged_and_secrets_reach_no_log_answer_or_metric() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("token");
    fs::write(&file, format!("\u{feff}{FULL}\r\n")).unwrap();
    let mut server = Server::with(&[
        ("ADMIN__TOKEN_FILE", file.to_str().unwrap()),
        ("ADMIN__READ_TOKEN", READ),
        ("LOG__LEVEL", "debug"),
    ]);
    let mut said = server
        .raw("PUT /v1/users/a?token=full-4711", &[("authorization", "Bearer read-4711")], "")
        .body_mut()
        .read_to_string()
        .unwrap();
    server.token = Some(FULL.into());
    for (status, route, body) in [
        (201, "PUT /v1/users/a", json!({"uri": "sip:a", "password": "pass-4711"})),
        (422, "PUT /v1/users/a", json!({"uri": "sip:a", "password": 474_747_474_747_u64})),
        (422, "PUT /v1/users/a", json!({"uri": "sip:a", "password": {"pass-4711": 1}})),
        (201, "POST /v1/calls", json!({"id": "c"})),
        (404, "DELETE /v1/calls/d", json!({})),
    ] {
        said += &server.expect(status, route, body).to_string();
    }
    said.extend(["users", "users/a", "export"].map(|path| server.get(&format!("/v1/{path}")).to_string()));
    said += &server.metrics();
    assert_eq!(server.process.terminate(), Some(0));
    said += &server.process.seen.concat();
    assert!(!said.contains("-4711") && !said.contains("474747474747"), "{said}");
    let lines = server.process.seen.iter().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let changes = lines.filter(|line| {
        line["message"] == "changed" && line["peer"].as_str().unwrap().starts_with("127.0.0.1:")
    });
    let changes: Vec<_> = changes.map(|line| json!([line["method"], line["path"]])).collect();
    assert_eq!(json!(changes), json!([["PUT", "/v1/users/a"], ["POST", "/v1/calls/c"]]));
}

#[test]
fn with_tls_the_api_health_and_talk_work_and_a_stalled_handshake_holds_up_nobody() {
    let folder = tempfile::tempdir().unwrap();
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    let [cert, key, other_key, token] = [
        ("cert", own.cert.pem()),
        ("key", own.signing_key.serialize_pem()),
        ("other", other.signing_key.serialize_pem()),
        ("token", FULL.into()),
    ]
    .map(|(name, text)| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    });
    let mut server =
        Server::with(&[("ADMIN__TLS_CERT", &cert), ("ADMIN__TLS_KEY", &key), ("ADMIN__TOKEN", FULL)]);
    let address = server.url.replace("http://", "");
    let _stalled = TcpStream::connect(&address).unwrap();
    assert!(server.try_raw("GET /healthz", &[], "").is_err());
    (server.url, server.token) = (format!("https://{address}"), Some(FULL.into()));
    server.agent = agent(&[Certificate::from_pem(own.cert.pem().as_bytes()).unwrap()]);
    server.create("c");

    let with_tls = |command: &str, key: &str| {
        let mut command = mcptt(&[command]);
        Process::start(
            command
                .env("MCPTT_ADMIN__LISTEN", &address)
                .env("MCPTT_ADMIN__TLS_CERT", &cert)
                .env("MCPTT_ADMIN__TLS_KEY", key),
        )
    };
    assert_eq!(with_tls("health", &key).finish(), Some(0));
    with_tls("serve", &other_key).line_with("admin.tls_key: cannot be used with admin.tls_cert");
    with_tls("serve", &cert).line_with("admin.tls_key: must be a PEM file with a private key");
    let talk =
        ["talk", "--server", &server.url, "--call", "c", "--script", "expect idle", "--token-file", &token];
    run(mcptt(&talk).args(["--ca-cert", &cert]));
    Process::start(&mut mcptt(&talk)).line_with("certificate");
}

#[cfg(unix)]
#[test]
fn sigterm_turns_readyz_red_and_ends_the_event_streams_while_the_rest_is_still_served() {
    let mut server = Server::with(&[("ADMIN__SHUTDOWN_DELAY", "1h")]);
    let address = server.url.replace("http://", "");
    let health = || Process::start(mcptt(&["health"]).env("MCPTT_ADMIN__LISTEN", &address)).finish();
    let _events = Events::open(&server, "", &[]);
    assert_eq!(health(), Some(0));
    server.process.signal("TERM");
    server.process.line_with("stopping");
    assert_eq!(
        ["GET /readyz", "GET /healthz", "POST /v1/calls"].map(|route| status(&server, route, &[])),
        [503, 200, 201]
    );
    assert_eq!(health(), Some(1));
    assert_eq!(server.process.terminate(), Some(0));
    assert!(!server.process.seen.concat().contains("cut off"));
}

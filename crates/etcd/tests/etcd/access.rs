//! TLS and passwords.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use mcptt_etcd::{Client, Error};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::{ClientConfig, RootCertStore};

use crate::member::{Member, config, next, put, ready, write};

#[tokio::test]
async fn tls_needs_a_certificate_on_both_sides() {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate =
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("trusted-ca-file", authority.pem()),
        ("cert-file", certificate.pem()),
        ("key-file", key.serialize_pem()),
    ];
    let arguments = files.map(|(name, pem)| {
        fs::write(folder.path().join(name), pem).unwrap();
        format!("--{name}={}", folder.path().join(name).display())
    });
    let [member] = Member::cluster("https", &[&arguments[..], &["--client-cert-auth".into()]].concat());

    let connect = |trusts: bool, has_certificate: bool| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trusts.then(|| authority.der().clone()));
        #[allow(deprecated, reason = "ring is the provider that the server uses")]
        let tls = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots);
        let mut config = config(&[&member]);
        config.tls = Some(Arc::new(if has_certificate {
            let key = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
            tls.with_client_auth_cert(vec![certificate.der().clone()], key).unwrap()
        } else {
            tls.with_no_client_auth()
        }));
        Client::new(config)
    };
    let client = connect(true, true);
    ready(&client).await;
    let mut watch = client.watch("a", 0).await.unwrap();
    let at = write(&client, [put("a", &"x".repeat(1 << 20))]).await;
    assert_eq!(next(&mut watch).await.unwrap()[0].number, at);
    let lease = client.grant(Duration::from_mins(1)).await.unwrap();
    assert_eq!(client.keep_alive(lease.id).await, Ok(Some(lease.ttl)));
    let outcome = client.txn(vec![], vec![put("a", &"x".repeat(8 << 20))]).await;
    assert!(matches!(outcome, Err(Error::Refused(_))), "{outcome:?}");
    for client in [connect(true, false), connect(false, true)] {
        let outcome = client.txn(vec![], vec![put("a", "")]).await;
        assert!(matches!(outcome, Err(Error::Unreachable(_))), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_token_is_fetched_whenever_one_is_needed() {
    let (mut member, anonymous) = Member::single().await;
    let with_password = |password: &str| {
        let mut config = config(&[&member]);
        config.credentials = Some(("node".into(), password.into()));
        Client::new(config)
    };
    let [writer, watcher, wrong] = ["right", "right", "wrong"].map(with_password);
    write(&writer, [put("a/1", "while authentication is off")]).await;
    ready(&watcher).await;
    for command in [
        "user add root:root",
        "user grant-role root root",
        "user add node:right",
        "role add node",
        "role grant-permission node --prefix readwrite a/",
        "user grant-role node node",
        "auth enable",
    ] {
        member.ctl(command);
    }
    let is_refused = |error, words| matches!(error, Some(Error::Refused(said)) if said.contains(words));
    assert!(is_refused(anonymous.get("a/1").await.err(), "user name is empty"));
    assert!(is_refused(wrong.get("a/1").await.err(), "invalid user ID or password"));
    let lease = writer.grant(Duration::from_mins(1)).await.unwrap();
    let all_works = async || {
        assert_eq!(writer.keep_alive(lease.id).await, Ok(Some(lease.ttl)));
        let at = write(&writer, [put("a/1", "")]).await;
        assert_eq!(next(&mut watcher.watch("a/", at).await.unwrap()).await.unwrap()[0].number, at);
    };
    all_works().await;
    assert!(is_refused(writer.txn(vec![], vec![put("b", "")]).await.err(), "permission denied"));
    assert!(is_refused(watcher.watch("b", 0).await.err(), "permission denied"));

    // What is on disk is not replayed, so the restart forgets the tokens.
    member.ctl("--user root:root compact --physical 2");
    member.restart();
    ready(&anonymous).await;
    all_works().await;
    assert!(member.log().contains("invalid auth token"));
    member.ctl("--user root:root auth disable");
    all_works().await;
}

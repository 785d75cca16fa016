//! Tests that need no etcd. A scripted member gives the answers that a real one cannot be made to give.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::{HeaderMap, Response};
use prost::Message;
use tokio::net::TcpListener;

use crate::error::Failure;
use crate::{Client, Config, Endpoint, Error, grpc, proto, watch};

#[test]
fn endpoints_are_parsed() {
    for (text, shown) in [
        ("http://etcd-0.example:1", "http://etcd-0.example:1"),
        ("https://etcd/", "https://etcd:2379"),
        ("http://127.0.0.1:65535/", "http://127.0.0.1:65535"),
        ("https://[::1]", "https://[::1]:2379"),
        ("http://[::1]:9", "http://[::1]:9"),
    ] {
        let endpoint: Endpoint = text.parse().unwrap();
        assert_eq!((&*endpoint.to_string(), endpoint.is_tls()), (shown, text.starts_with("https")));
    }
    let bad = [
        "", "u:p@a", "a/v3", "a//", "a?b", "a:", "a:0", "a:+1", "a:65536", "::1", "[::1", "[::1]1", "[a]",
        "a b", "é",
    ];
    for text in bad.map(|rest| format!("http://{rest}")).into_iter().chain(["a:1".into(), "unix://a".into()])
    {
        assert!(text.parse::<Endpoint>().is_err(), "{text}");
    }
}

#[test]
fn the_password_is_not_shown() {
    let config = Config { credentials: Some(("user".into(), "secret".into())), ..Config::default() };
    assert!(!format!("{config:?} {:?}", Client::new(config.clone())).contains("secret"));
}

#[test]
fn a_message_is_taken_only_when_whole() {
    let frame = grpc::frame(&proto::LeaseRequest { id: 300 }).unwrap();
    let mut buffer = BytesMut::new();
    for byte in &frame {
        assert!(grpc::unframe::<proto::LeaseRequest>(&mut buffer).unwrap().is_none());
        buffer.extend([byte]);
    }
    buffer.extend([0]);
    assert_eq!(grpc::unframe::<proto::LeaseRequest>(&mut buffer).unwrap().unwrap().id, 300);
    assert_eq!(buffer.len(), 1);
    let unframe = |bytes: &[u8]| grpc::unframe::<()>(&mut bytes.into());
    assert_eq!(unframe(&[0, 255, 255, 255, 255]), Err(Failure::TooLarge));
    assert!(matches!(unframe(&[1, 0, 0, 0, 0]), Err(Failure::Lost(_))));
    assert!(matches!(unframe(&[0, 0, 0, 0, 1, 255]), Err(Failure::Lost(_))));
}

fn kv(key: &[u8], mod_revision: i64) -> proto::KeyValue {
    proto::KeyValue { key: key.into(), mod_revision, ..Default::default() }
}

#[test]
fn events_are_grouped_by_revision() {
    let events = |numbers: &[i64]| {
        numbers.iter().map(|&n| proto::Event { is_delete: true, kv: kv(b"\xff", n) }).collect()
    };
    let mut known = 4;
    let revisions = watch::revisions(events(&[4, 4, 5, 5, 7]), &mut known).unwrap();
    assert_eq!(revisions.iter().map(|r| (r.number, r.changes.len())).collect::<Vec<_>>(), [(5, 2), (7, 1)]);
    assert_eq!(revisions[1].changes, [("\u{fffd}".into(), None)]);
    assert!(watch::revisions(events(&[6]), &mut known).is_err());
    assert!(watch::revisions(events(&[9, 8]), &mut known).is_err());
}

/// A frame or a status.
type Answer = Result<Bytes, (u16, &'static str)>;

/// Answers all but probes from a list, whichever of its two endpoints is asked, and keeps the requests.
async fn scripted(answers: Vec<Answer>) -> (Client, Arc<Mutex<Vec<BytesMut>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint: Endpoint = format!("http://{}", listener.local_addr().unwrap()).parse().unwrap();
    let (answers, requests) = (Arc::new(Mutex::new(answers.into_iter())), Arc::new(Mutex::new(Vec::new())));
    let kept = requests.clone();
    let answer = async move |request: http::Request<h2::RecvStream>,
                             mut respond: h2::server::SendResponse<Bytes>| {
        let (head, mut body) = request.into_parts();
        let frame = body.data().await?.ok()?;
        let answer = if head.uri.path() == proto::HEALTH {
            Ok(frame)
        } else {
            kept.lock().unwrap().push(frame.into());
            answers.lock().unwrap().next()?
        };
        let mut stream = respond.send_response(Response::new(()), false).ok()?;
        let (code, words) = answer.map(|frame| stream.send_data(frame, false)).err().unwrap_or((0, ""));
        let mut trailers = HeaderMap::new();
        trailers.insert("grpc-status", code.into());
        trailers.insert("grpc-message", words.parse().unwrap());
        stream.send_trailers(trailers).ok()
    };
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let answer = answer.clone();
            tokio::spawn(async move {
                let mut connection = h2::server::handshake(tcp).await.unwrap();
                while let Some(Ok((request, respond))) = connection.accept().await {
                    let answer = answer.clone();
                    tokio::spawn(async move { answer(request, respond).await });
                }
            });
        }
    });
    (Client::new(Config { endpoints: vec![endpoint; 2], ..Config::default() }), requests)
}

fn says(message: &impl Message) -> Answer {
    grpc::frame(message).map_err(|_| (2, ""))
}

fn page(revision: i64, keys: &[&[u8]], more: bool) -> Answer {
    let kvs = keys.iter().map(|key| kv(key, 1)).collect();
    says(&proto::RangeResponse { header: proto::Header { revision }, kvs, more })
}

#[tokio::test]
async fn a_txn_is_sent_again_only_if_it_had_no_effect() {
    let (client, requests) = scripted(vec![
        Err((14, "etcdserver: no leader")),
        says(&proto::TxnResponse { header: proto::Header { revision: 7 }, succeeded: true }),
        Err((14, "etcdserver: request timed out")),
        Err((8, "no%0A room%1b")),
        Ok(Bytes::from_static(&[0, 0, 0, 0, 9])),
    ])
    .await;
    assert_eq!(client.txn(vec![], vec![]).await, Ok(Some(7)));
    assert!(matches!(client.txn(vec![], vec![]).await, Err(Error::Uncertain(_))));
    assert_eq!(client.txn(vec![], vec![]).await, Err(Error::Refused("no room".into())));
    assert!(matches!(client.txn(vec![], vec![]).await, Err(Error::Uncertain(_))));
    assert_eq!(requests.lock().unwrap().len(), 5);
}

#[tokio::test]
async fn a_load_keeps_its_revision_until_that_is_compacted() {
    let (client, requests) = scripted(vec![
        page(5, &[b"a"], true),
        Err((11, "etcdserver: mvcc: required revision has been compacted")),
        page(8, &[b"b\xff"], true),
        Err((14, "etcdserver: leader changed")),
        Ok(Bytes::from_static(&[0, 127, 0, 0, 0])),
        page(9, &[b"c"], false),
    ])
    .await;
    let (revision, all) = client.load("").await.unwrap();
    assert_eq!((revision, all.iter().map(|kv| &*kv.key).collect()), (8, vec!["b\u{fffd}", "c"]));
    let mut requests = requests.lock().unwrap();
    let asked: Vec<proto::RangeRequest> =
        requests.iter_mut().map(|frame| grpc::unframe(frame).unwrap().unwrap()).collect();
    assert_eq!(asked.iter().map(|request| request.revision).collect::<Vec<_>>(), [0, 5, 0, 8, 8, 8]);
    assert_eq!(asked[5].key, b"b\xff\0");
    assert!(asked[5].limit < asked[4].limit);
}

#[tokio::test]
async fn a_load_that_makes_no_progress_ends() {
    for second in [page(5, &[b"a"], true), page(5, &[], true)] {
        let (client, _) = scripted(vec![page(5, &[b"a"], true), second]).await;
        assert_eq!(client.load("").await, Err(Error::Unreachable("a page does not follow the last".into())));
    }
}

#[tokio::test]
async fn no_write_is_sent_to_a_member_that_never_answered() {
    let mute = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = mute.local_addr().unwrap();
    for endpoints in [vec![], vec![format!("http://{address}")], vec![format!("https://{address}")]] {
        let endpoints = endpoints.iter().map(|text| text.parse().unwrap()).collect();
        let client = Client::new(Config { endpoints, ..Config::default() });
        let txn = tokio::spawn(async move { client.txn(vec![], vec![]).await });
        let outcome = tokio::time::timeout(Duration::from_secs(3), txn).await;
        assert!(matches!(outcome, Ok(Ok(Err(Error::Unreachable(_))))), "{outcome:?}");
    }
}

//! Each request, on a healthy member.

use std::time::Duration;

use bytes::Bytes;
use mcptt_etcd::Compare::{Absent, ModifiedAt, Present, UnchangedSince};
use mcptt_etcd::{Error, KeyValue, Op, Revision};
use tokio::time::timeout;

use crate::member::{Member, next, put, write};

#[tokio::test]
async fn a_txn_is_applied_only_if_its_conditions_hold() {
    let (_member, client) = Member::single().await;
    let at = write(&client, [put("a", "1")]).await;
    let stored = KeyValue { key: "a".into(), value: "1".into(), mod_revision: at, lease: 0 };
    assert_eq!(client.get("a").await, Ok(Some(stored)));
    for (compare, holds) in [
        (Absent("a".into()), false),
        (Absent("b".into()), true),
        (Present("a".into()), true),
        (Present("b".into()), false),
        (UnchangedSince("a".into(), at - 1), false),
        (UnchangedSince("a".into(), at), true),
        (UnchangedSince("a".into(), i64::MAX), true),
        (UnchangedSince("b".into(), 0), true),
        (ModifiedAt("a".into(), at), true),
        (ModifiedAt("a".into(), at + 1), false),
        (ModifiedAt("b".into(), at), false),
    ] {
        let outcome = client.txn(vec![compare.clone()], vec![put("c", "")]).await.unwrap();
        assert_eq!(
            (outcome.is_some(), client.get("c").await.unwrap().is_some()),
            (holds, holds),
            "{compare:?}"
        );
        write(&client, [Op::Delete("c".into())]).await;
    }
    for ops in [
        vec![put("", "")],
        vec![put("a", "1"), put("a", "2")],
        (0..129).map(|key| put(&key.to_string(), "")).collect(),
        vec![put("a", &"x".repeat(1600 << 10))],
        vec![put("a", &"x".repeat(8 << 20))],
        vec![Op::PutLeased("a".into(), Bytes::new(), 1)],
    ] {
        let outcome = client.txn(vec![], ops).await;
        assert!(matches!(outcome, Err(Error::Refused(_))), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_load_has_all_of_a_prefix_at_one_revision() {
    let (_member, client) = Member::single().await;
    let keys: Vec<_> = (0..3000).map(|key| format!("a/{key:04}")).collect();
    for keys in keys.chunks(128) {
        write(&client, keys.iter().map(|key| put(key, key))).await;
    }
    for key in &keys[..40] {
        write(&client, [put(key, &"x".repeat(512 << 10))]).await;
    }
    write(&client, [put("a", ""), put("a0", ""), put("a/2999", "")]).await;
    let writer = async {
        loop {
            write(&client, [put("a/2999", "")]).await;
        }
    };
    let (revision, all) =
        tokio::select! { loaded = client.load("a/") => loaded.unwrap(), loaded = writer => loaded };
    assert!(all.iter().map(|kv| &kv.key).eq(&keys));
    assert_eq!((all[39].value.len(), all[2999].mod_revision), (512 << 10, revision));
    write(&client, [Op::DeletePrefix("a/".into())]).await;
    assert_eq!(client.load("a/").await.unwrap().1, []);
    assert_eq!(client.load("").await.unwrap().1.len(), 2);
}

#[tokio::test]
async fn a_lease_takes_its_keys_with_it() {
    let (_member, client) = Member::single().await;
    let long = client.grant(Duration::from_millis(59_001)).await.unwrap();
    assert_eq!(client.keep_alive(long.id).await, Ok(Some(Duration::from_mins(1))));
    assert!(matches!(client.grant(Duration::MAX).await, Err(Error::Refused(_))));
    let short = client.grant(Duration::from_secs(2)).await.unwrap();
    let leased = |key: &str, lease| Op::PutLeased(key.into(), Bytes::new(), lease);
    let at = write(&client, [leased("long", long.id), leased("short", short.id)]).await;
    assert_eq!(client.get("long").await.unwrap().unwrap().lease, long.id);
    // The wait also shows that an idle connection is kept.
    let mut watch = client.watch("", at + 1).await.unwrap();
    assert_eq!(next(&mut watch).await.unwrap()[0].changes, [("short".into(), None)]);
    assert_eq!(client.keep_alive(short.id).await, Ok(None));
    assert_eq!((client.revoke(long.id).await, client.revoke(long.id).await), (Ok(()), Ok(())));
    assert_eq!(next(&mut watch).await.unwrap()[0].changes, [("long".into(), None)]);
}

#[tokio::test]
async fn a_watch_has_whole_revisions_or_fails() {
    let (member, client) = Member::single().await;
    let first = write(&client, [put("a/1", "x"), put("a/2", ""), put("b", "")]).await;
    let second = write(&client, [Op::DeletePrefix("a/".into())]).await;
    let history = [
        Revision {
            number: first,
            changes: vec![("a/1".into(), Some("x".into())), ("a/2".into(), Some("".into()))],
        },
        Revision { number: second, changes: vec![("a/1".into(), None), ("a/2".into(), None)] },
    ];
    assert_eq!(next(&mut client.watch("a/", first).await.unwrap()).await.unwrap(), history);
    assert_eq!(next(&mut client.watch("a/", second).await.unwrap()).await.unwrap(), history[1..]);

    member.ctl(&format!("compact --physical {second}"));
    let mut watch = client.watch("a/", second + 1).await.unwrap();
    // The watch gets more than an HTTP/2 window, and is not read meanwhile.
    for _ in 0..12 {
        write(&client, [put("a/1", &"x".repeat(512 << 10)), put("a/2", "")]).await;
    }
    for gone in [first, second] {
        let mut watch = client.watch("a/", gone).await.unwrap();
        assert_eq!(
            (next(&mut watch).await, next(&mut watch).await),
            (Err(Error::Compacted), Err(Error::Compacted))
        );
    }
    let mut seen = Vec::new();
    while seen.len() < 12 {
        if let Ok(revisions) = timeout(Duration::ZERO, watch.next()).await {
            seen.extend(revisions.unwrap().iter().map(|revision| (revision.number, revision.changes.len())));
        }
    }
    assert!(seen.into_iter().eq((1..=12).map(|n| (second + n, 2))));
}

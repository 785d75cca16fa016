//! Members that restart, hang or lose their leader.

use std::time::{Duration, Instant};

use mcptt_etcd::{Client, Error};

use crate::member::{Member, config, next, put, ready, until, write};

#[tokio::test]
async fn a_restart_ends_watches_and_nothing_else() {
    let (mut member, client) = Member::single().await;
    let lease = client.grant(Duration::from_mins(1)).await.unwrap();
    let at = write(&client, [put("a", "1")]).await;
    let mut watch = client.watch("a", at + 1).await.unwrap();
    member.kill();
    assert!(matches!(next(&mut watch).await, Err(Error::Unreachable(_))));
    assert!(matches!(client.txn(vec![], vec![put("a", "2")]).await, Err(Error::Unreachable(_))));
    member.restart();
    ready(&client).await;
    assert_eq!(client.keep_alive(lease.id).await, Ok(Some(lease.ttl)));
    write(&client, [put("a", "3")]).await;
    let revisions = next(&mut client.watch("a", at + 1).await.unwrap()).await.unwrap();
    assert_eq!(revisions[0].changes, [("a".into(), Some("3".into()))]);
}

#[tokio::test]
async fn a_hung_member_is_left_for_the_next() {
    let mut members: [Member; 3] = Member::cluster("http", &[]);
    for member in &members {
        ready(&Client::new(config(&[member]))).await;
    }
    // With the leader last, there is no election to wait for.
    members.sort_by_cached_key(|member| member.ctl("endpoint status").contains("true"));
    let [watcher, writer, reader, renewer, newcomer] =
        [(); 5].map(|()| Client::new(config(&members.each_ref())));
    let lease = renewer.grant(Duration::from_mins(1)).await.unwrap();
    renewer.keep_alive(lease.id).await.unwrap();
    let at = write(&writer, [put("a", "1")]).await;
    ready(&reader).await;
    let mut watch = watcher.watch("b", at + 1).await.unwrap();

    members[0].hang();
    let hung = Instant::now();
    let (changes, written, read, ttl, first) = tokio::join!(
        next(&mut watch),
        writer.txn(vec![], vec![put("a", "2")]),
        reader.get("a"),
        renewer.keep_alive(lease.id),
        newcomer.txn(vec![], vec![put("b", "1")]),
    );
    assert!(hung.elapsed() < Duration::from_secs(3), "{:?}", hung.elapsed());
    assert!(matches!(changes, Err(Error::Unreachable(_))), "{changes:?}");
    assert!(matches!(written, Err(Error::Uncertain(_))), "{written:?}");
    assert!(matches!(ttl, Err(Error::Uncertain(_))), "{ttl:?}");
    assert_eq!((read.unwrap().unwrap().value, first), ("1".into(), Ok(Some(at + 1))));
    assert_eq!(renewer.keep_alive(lease.id).await, Ok(Some(lease.ttl)));
    let mut watch = watcher.watch("b", at + 1).await.unwrap();
    assert_eq!(next(&mut watch).await.unwrap()[0].number, at + 1);

    // The member that is left has no quorum.
    members[2].kill();
    assert!(matches!(next(&mut watch).await, Err(Error::Unreachable(_))));
    let alone = Client::new(config(&[&members[1]]));
    until(async || alone.get("a").await.err().filter(|error| error.to_string().contains("no leader"))).await;
    assert!(matches!(alone.txn(vec![], vec![put("a", "3")]).await, Err(Error::Unreachable(_))));
}

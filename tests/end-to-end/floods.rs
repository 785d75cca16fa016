//! A flood, from a leg or from strangers, beside another call on the same worker.

use std::time::Duration;

use mcptt_wire::mcpt::{Kind, Message};

use crate::data_plane::alice_talks;
use crate::support::{Client, Server, eventually};

fn dropped(server: &Server, reason: &str) -> usize {
    server.metric(&format!(r#"packets_dropped_total{{reason="{reason}"}}"#))
}

#[test]
fn floods_are_counted_and_reach_neither_the_log_nor_another_call() {
    let mut server = Server::with(&[("MEDIA__WORKERS", "1")]);
    let ((flooder, _listener), (alice, bob)) =
        (alice_talks(&server, "flooded"), alice_talks(&server, "other"));
    let stranger = Client::new("stranger", "127.0.0.1");
    stranger.point_at(&server.get("/v1/calls/other/participants/alice")["server"]);
    let mut chance = fastrand::Rng::with_seed(1);
    // Each batch fits the smallest receive buffer. The benchmark has a flood that does not pause.
    for wave in 0..200 {
        for sender in [&flooder, &stranger] {
            for sequence in 0..20 {
                let noise: Vec<_> = (0..chance.u8(..)).map(|_| chance.u8(..)).collect();
                sender.send(&Message::new(Kind::QueuePositionRequest, sender.ssrc));
                sender.says(sequence);
                [&sender.floor, &sender.media][usize::from(sequence % 2)].send(&noise).unwrap();
            }
        }
        alice.says(wave);
        bob.hears(&alice, wave);
        if wave % 4 == 0 {
            bob.request(0);
            bob.gets(Kind::QueuePositionInfo);
        }
    }
    eventually("the strangers are counted", || dropped(&server, "unknown_source") == 200 * 60);
    assert!(dropped(&server, "rate_limited") > 0 && dropped(&server, "malformed") > 0);
    server.process.terminate();
    // The log has the start, the stop, and for each call its event and three changes.
    assert_eq!(server.process.seen.len(), 2 + 2 * 4, "{:#?}", server.process.seen);
}

#[test]
fn a_worker_that_falls_behind_first_sheds_the_talker_who_sends_too_fast() {
    let server = Server::with(&[
        ("MEDIA__WORKERS", "1"),
        ("LIMITS__MEDIA_PER_SECOND", "20"),
        ("LIMITS__MEDIA_DELAY", "8s"),
    ]);
    let ((flooder, _listener), (alice, bob)) =
        (alice_talks(&server, "flooded"), alice_talks(&server, "other"));
    server.process.stalled(|| {
        for sequence in 0..10 {
            alice.says(sequence);
            (0..4).for_each(|_| flooder.says(sequence));
        }
        std::thread::sleep(Duration::from_secs(4));
    });
    (0..10).for_each(|sequence| bob.hears(&alice, sequence));
    eventually("the excess is shed", || dropped(&server, "overload") > 0);
}

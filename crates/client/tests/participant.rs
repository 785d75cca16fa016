//! The floor participant in fake time. Each step is an input, and then all that it brings about: messages
//! sent (`>`), notifications, and the state if it has changed.

#![allow(clippy::unwrap_used)]

use std::time::{Duration, Instant};

use mcptt_client::{Config, FloorParticipant};
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, Purpose, QueueInfo};

fn message(words: &[&str]) -> Message {
    let new = |kind| Message::new(kind, 0x5e);
    let reject = |cause: &str| Field::RejectCause { cause: cause.parse().unwrap(), phrase: String::new() };
    match *words {
        [ref rest @ .., "ack"] => {
            let mut message = message(rest);
            message.ack_required = true;
            message
        }
        [ref rest @ .., "dual"] => message(rest).with(Field::FloorIndicator(FloorIndicator::DUAL_FLOOR)),
        [ref rest @ .., "multi", users] => message(rest)
            .with(Field::FloorIndicator(FloorIndicator::MULTI_TALKER))
            .with(Field::GrantedUsers(users.split(',').map(Into::into).collect())),
        ["Granted", seconds] => message(&["Granted"]).with(Field::Duration(seconds.parse().unwrap())),
        ["RMT", user] => new(Kind::ReleaseMultiTalker).with(Field::UserId(user.into())),
        ["Cancelled"] => {
            new(Kind::QueuedFloorRequests).with(Field::QueuedRequestsPurpose(Purpose::CANCEL_NOTIFICATION))
        }
        ["Granted"] => new(Kind::Granted).with(Field::Ssrc(0x77)),
        ["Idle"] => new(Kind::Idle),
        ["Taken", user] => new(Kind::Taken).with(Field::GrantedPartyIdentity(user.into())),
        ["Deny", cause] => new(Kind::Deny).with(reject(cause)),
        ["Revoke", cause] => new(Kind::Revoke).with(reject(cause)),
        ["QPI", position] => new(Kind::QueuePositionInfo)
            .with(Field::QueueInfo(QueueInfo { position: position.parse().unwrap(), priority: 0 })),
        _ => panic!("not an input: {words:?}"),
    }
}

fn play_with(config: Config, steps: &[&[(&str, &str)]]) -> FloorParticipant {
    let mut now = Instant::now();
    let mut client = FloorParticipant::new(now, config);
    for (input, expected) in steps.concat() {
        let (before, mut seen) = (client.state(), Vec::new());
        match input.split(' ').collect::<Vec<_>>()[..] {
            ["press"] => client.press(now),
            ["release"] => client.release(now),
            ["let_go"] => client.let_go(now),
            ["position"] => client.ask_position(now),
            ["RTP"] => seen.extend(client.handle_media(now).then(|| "plays".to_owned())),
            ["wait", millis] => {
                let until = now + Duration::from_millis(millis.parse().unwrap());
                while let Some(deadline) = client.poll_timeout().filter(|deadline| *deadline <= until) {
                    client.handle_timeout(deadline);
                }
                now = until;
            }
            ref words => client.handle_message(now, &message(words)),
        }
        seen.extend(
            std::iter::from_fn(|| client.poll_transmit()).map(|message| format!(">{:?}", message.kind)),
        );
        let notifications = std::iter::from_fn(|| client.poll_notification());
        seen.extend(
            notifications
                .map(|it| format!("{it:?}").replace("Some(", "").replace(['"', ')'], "").replace('(', ":")),
        );
        seen.extend((client.state() != before).then(|| format!("[{:?}]", client.state())));
        assert_eq!(seen.join(" "), expected, "after {input}");
    }
    client
}

fn me() -> Config {
    Config::new("me", 0xa)
}

fn play(steps: &[&[(&str, &str)]]) -> FloorParticipant {
    play_with(me(), steps)
}

const ASKS: &[(&str, &str)] = &[("press", ">Request [PendingRequest]")];
const TALKS: &[(&str, &str)] = &[("Granted", "Granted [HasPermission]")];
const WAITS: &[(&str, &str)] = &[("QPI 2", "Queued:2 [Queued]")];
const RELEASES: &[(&str, &str)] = &[("release", ">Release [PendingRelease]")];
const IS_QUIET: &[(&str, &str)] = &[("wait 3900", "")];

#[test]
fn a_burst_uses_the_granted_ssrc() {
    let client = play(&[ASKS, TALKS, IS_QUIET, RELEASES, &[("Idle", "Idle [HasNoPermission]")], IS_QUIET]);
    assert_eq!(client.audio_ssrc(), 0x77);
}

#[test]
fn a_request_carries_priority_indicator_and_location() {
    let mut config = me();
    config.priority = Some(5);
    let mut client = FloorParticipant::new(Instant::now(), config);
    client.press(Instant::now());
    let ids: Vec<_> = client.poll_transmit().unwrap().fields.iter().map(Field::id).collect();
    assert_eq!(ids, [0, 13, 19]);
}

#[test]
fn t101_repeats_a_request_for_longer_than_t3() {
    play(&[
        ASKS,
        &[("wait 3500", ">Request >Request"), ("wait 100", "TimedOut [HasNoPermission]")],
        IS_QUIET,
    ]);
}

#[test]
fn an_implicit_request_is_sent_only_when_t101_expires() {
    let mut config = me();
    config.implicit_request = true;
    play_with(config, &[&[("wait 1199", ""), ("wait 1", ">Request")], TALKS]);
}

#[test]
fn t100_repeats_a_release_and_gives_up() {
    play(&[ASKS, TALKS, RELEASES, &[("wait 2999", ">Release >Release"), ("wait 1", "[HasNoPermission]")]]);
}

#[test]
fn a_denial_ends_a_request_whether_pending_or_queued() {
    let denied = &[("Deny 7", "Denied:DenyCause:7 [HasNoPermission]"), ("release", "")];
    play(&[ASKS, denied, IS_QUIET, ASKS, WAITS, denied]);
}

#[test]
fn a_revoke_stops_the_talker_until_the_next_press() {
    let revoked = &[
        ("Revoke 4", ">Release Revoked:RevokeCause:4 [PendingRelease]"),
        ("Revoke 4", "Revoked:RevokeCause:4"),
        ("Granted ack", ">Ack"),
        ("Taken bob", "Taken:bob [HasNoPermission]"),
    ];
    play(&[ASKS, TALKS, revoked, IS_QUIET]);
}

#[test]
fn a_talker_only_acknowledges_what_else_it_is_sent() {
    play(&[
        ASKS,
        TALKS,
        &[("Idle ack", ">Ack"), ("Taken bob", ""), ("Granted ack", ">Ack"), ("RTP", ""), ("Deny 1", "")],
    ]);
}

#[test]
fn t103_ends_a_burst_that_no_idle_ends() {
    let listens = &[("Taken bob", "Taken:bob"), ("wait 3000", ""), ("RTP", "plays")];
    play(&[listens, IS_QUIET, &[("wait 100", "BurstOver")], listens, &[("Idle", "Idle"), ("wait 9000", "")]]);
}

#[test]
fn another_talkers_voice_ends_a_release_but_not_a_request() {
    play(&[ASKS, &[("RTP", "plays"), ("Idle", "")], RELEASES, &[("RTP", "plays [HasNoPermission]")]]);
}

#[test]
fn a_queued_user_who_holds_the_button_talks_at_once() {
    play(&[ASKS, WAITS, IS_QUIET, &[("Taken bob", "Taken:bob"), ("QPI 1", "Queued:1")], TALKS]);
}

#[test]
fn a_queued_user_who_let_go_has_t132_to_take_the_floor() {
    let offered =
        &[("let_go", ""), ("Granted", "Offered"), ("wait 1000", ""), ("Granted", ""), ("wait 999", "")];
    play(&[ASKS, WAITS, offered, &[("press", "Granted [HasPermission]")], IS_QUIET]);
    play(&[ASKS, WAITS, offered, &[("wait 1", ">Release [HasNoPermission]")]]);
}

#[test]
fn a_queued_request_ends_by_withdrawal_idle_or_position_254() {
    play(&[ASKS, WAITS, RELEASES, &[("Taken bob", "Taken:bob [HasNoPermission]")]]);
    play(&[ASKS, WAITS, &[("Idle", "Idle [HasNoPermission]")]]);
    play(&[ASKS, WAITS, &[("QPI 254", "Denied:DenyCause:255 [HasNoPermission]")]]);
}

#[test]
fn t104_repeats_a_position_request_and_then_withdraws() {
    let asks_position = &[("position", ">QueuePositionRequest")];
    let unanswered = &[
        ("wait 2999", ">QueuePositionRequest >QueuePositionRequest"),
        ("wait 1", ">Release TimedOut [PendingRelease]"),
    ];
    play(&[
        &[("position", "")],
        ASKS,
        WAITS,
        asks_position,
        &[("QPI 1", "Queued:1")],
        IS_QUIET,
        asks_position,
        unanswered,
    ]);
}

#[test]
fn a_request_that_taken_crosses_still_waits_for_its_answer() {
    play(&[ASKS, &[("Taken bob", "Taken:bob"), ("Taken me", ""), ("wait 1200", ">Request")], WAITS, TALKS]);
}

#[test]
fn a_grant_that_nobody_wants_is_handed_back() {
    play(&[&[("Revoke 3", ""), ("Granted", ">Release [PendingRelease]")]]);
}

#[test]
fn a_press_during_a_release_is_sent_after_it() {
    play(&[ASKS, TALKS, RELEASES, &[("press", ""), ("Idle", ">Request Idle [PendingRequest]")]]);
}

#[test]
fn in_dual_floor_a_talker_hears_the_other_and_the_end_of_the_override_ends_no_wait() {
    let asks = ("press", ">Request [PendingRequest]");
    let talks = ("Granted", "Granted [HasPermission]");
    play(&[&[
        asks,
        talks,
        ("RTP", ""),
        ("Taken you dual", "Taken:you"),
        ("RTP", "plays"),
        ("Idle dual", "Stopped:None"),
        ("RTP", ""),
    ]]);
    play(&[&[asks, ("QPI 1", "Queued:1 [Queued]"), ("Idle dual", "Stopped:None")]]);

    let mut overrider = play(&[&[asks, ("Granted dual", "Granted [HasPermission]")]]);
    overrider.release(Instant::now());
    assert!(overrider.poll_transmit().unwrap().indicates(FloorIndicator::DUAL_FLOOR));
}

#[test]
fn among_several_talkers_only_its_own_end_ends_its_release() {
    let releases = [
        ("press", ">Request [PendingRequest]"),
        ("Granted multi me", "Granted [HasPermission]"),
        ("release", ">Release [PendingRelease]"),
        ("RTP", "plays"),
        ("Taken you multi me,you", "Taken:you"),
        ("RMT you", "Stopped:you"),
    ];
    play(&[&releases, &[("RMT me", "[HasNoPermission]")]]);
    play(&[&releases, &[("Taken you multi you", "Taken:you [HasNoPermission]")]]);
}

#[test]
fn a_wait_in_the_queue_ends_by_a_cancellation_and_is_checked_even_while_others_talk() {
    let waits = [("press", ">Request [PendingRequest]"), ("QPI 1", "Queued:1 [Queued]")];
    play(&[&waits, &[("Cancelled", "Cancelled [HasNoPermission]"), ("Cancelled", "")]]);
    play(&[
        &waits,
        &[("wait 3000", ""), ("RTP", "plays"), ("wait 999", ""), ("wait 1", ">QueuePositionRequest")],
    ]);
}

#[test]
fn a_talker_that_misses_every_revoke_stops_by_itself() {
    let asks = ("press", ">Request [PendingRequest]");
    play(&[&[
        asks,
        ("Granted 30", "Granted [HasPermission]"),
        ("wait 34999", ""),
        ("wait 1", ">Release TimedOut [PendingRelease]"),
    ]]);
    play(&[&[asks, ("Granted 65535", "Granted [HasPermission]"), ("wait 99999999", "")]]);
}

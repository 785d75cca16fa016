//! Requests while someone else talks (6.3.5.4.4), and the queue.

use std::time::Instant;

use mcptt_controlling::{Call, Config, Participant, ParticipantId};
use mcptt_wire::mcpt::{Kind, Message};

charts! {
    /// 6.3.4.3.2, 6.3.5.4.9, 6.3.5.5.9.
    the_head_gets_the_floor_with_no_idle_between: "
        given call A B C
        given A -> Request
        B -> Request
            B <- QPI(1) priority=0
            event Queued(B) position=1
        C -> Request
            C <- QPI(2)
            event Queued(C) position=2
        wait 2s
        A -> Release
            B   <- Granted
            A C <- Taken(B)
            C   <- QPI(1)
            event Granted(B) priority=0 waited=2s
    "

    order_is_priority_then_arrival_and_only_those_who_move_are_told: "
        given call A B[max=9] C[max=9] D[max=9] E[max=9]
        given A -> Request
        given B -> Request 5
        given C -> Request 1
        D -> Request 5
            D <- QPI(2) priority=5
            C <- QPI(3) priority=1
        E -> Request 9
            E <- QPI(1)
            B <- QPI(2)
            D <- QPI(3)
            C <- QPI(4)
    "

    /// 4.1.1.4.
    effective_priority_is_capped_by_what_was_negotiated: "
        given call A B[max=5] C[max=5] D default=2
        given A -> Request
        B -> Request 255
            B <- QPI(1) priority=5
        C -> Request                // no field: the default, not the maximum
            C <- QPI(2) priority=2
        D -> Request 255            // nothing negotiated: the default, whatever the field says
            D <- QPI(3) priority=2
    "

    a_repeat_keeps_its_place_and_another_priority_moves_it: "
        given call A B[max=9] C[max=9] depth=2
        given A -> Request
        given B -> Request 5
        given C -> Request 5
        B -> Request 5
            B <- QPI(1)
        B -> Request 4
            C <- QPI(1)
            B <- QPI(2) priority=4
        B -> Request 5              // behind its new equal
            B <- QPI(2) priority=5
        A -> Release
            C   <- Granted
            A B <- Taken(C)
            B   <- QPI(1)
            event Granted(C) priority=5 waited=0ns
    "

    without_queueing_a_request_is_denied: "
        given call A B[noqueue] C[noqueue,max=9] D
        given A -> Request
        B -> Request
            B <- Deny(1)
        C -> Request 9
            C <- Deny(1)
        policy depth=0
        D -> Request
            D <- Deny(1)
    "

    a_full_queue_denies_the_newcomer_whatever_its_priority: "
        given call A B C[max=9] depth=1
        given A -> Request
        given B -> Request
        C -> Request 9
            C <- Deny(7)
    "

    /// 6.3.5.4.7.
    the_position_can_be_asked_for: "
        given call A B[max=3] C
        given A -> Request
        given B -> Request 3
        B -> QPR
            B <- QPI(1) priority=3
        C -> QPR
            C <- QPI(254)
    "

    /// 6.3.5.4.5.
    a_release_withdraws_the_request: "
        given call A B C
        given A -> Request
        given B -> Request
        given C -> Request
        B -> Release
            B <- Taken(A)
            C <- QPI(1)
        A -> Release
            C   <- Granted
            A B <- Taken(C)
    "

    /// 6.3.4.4.9, 6.3.4.4.10.
    t20_repeats_a_queued_grant_c20_times_in_all_and_then_t1_ends_it: "
        given call A B c7=1
        given A -> Request
        given B -> Request
        given A -> Release
        B -> Ack
        wait 10s
            @1s
            B <- Granted
            @2s
            B <- Granted
            @4s
            A B <- Idle
    "

    /// 6.3.4.4.5.
    the_first_packet_stops_t20: "
        given call A B
        given A -> Request
        given B -> Request
        given A -> Release
        B talks 5s
    "

    /// 6.3.4.4.3.
    t1_hands_the_floor_to_the_queue: "
        given call A B
        given A -> Request
        given B -> Request
        wait 4s
            @4s
            B <- Granted
            A <- Taken(B)
    "

    an_operator_removes_a_request: "
        given call A B C
        given A -> Request
        given B -> Request
        given C -> Request
        dequeue B
            B <- Deny(255)
            C <- QPI(1)
            event Denied(B) cause=255
        dequeue B
            refused NotQueued
    "

    a_shorter_queue_sheds_its_tail: "
        given call A B C D
        given A -> Request
        given B -> Request
        given C -> Request
        given D -> Request
        policy depth=1
            C <- Deny(7)
            D <- Deny(7)
        policy depth=0
            B <- Deny(1)
    "
}

/// 8.2.3.5: 254 would mean "not queued".
#[test]
fn positions_beyond_253_are_withheld() {
    let now = Instant::now();
    let mut config = Config::default();
    config.policy.queue_depth = 300;
    let everyone = (0..=256).map(ParticipantId);
    let mut call = Call::new(now, config, everyone.clone().map(|id| (id, Participant::new("user"))));
    for id in everyone {
        call.handle_message(now, id, &Message::new(Kind::Request, 1)).unwrap();
    }
    let told = std::iter::from_fn(|| call.poll_transmit()).filter_map(|out| out.message.queue_info());
    assert!(told.map(|info| info.position).eq((1..=253).chain([255; 3])));
}

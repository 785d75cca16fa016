//! One copy of each RTP packet (10.2.3.5).

use crate::harness::chart;

#[test]
fn reordered_packets_pass_and_their_copies_do_not() {
    chart(
        "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        B,C <= rtp 65534,0,65535,0,1
            sub1 <- rtp 65534
            sub1 <- rtp 0
            sub1 <- rtp 65535
            sub1 <- rtp 1
        ",
    );
}

#[test]
fn each_ssrc_has_its_own_window() {
    chart(
        "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        B <= rtp 7 ssrc=1
            sub1 <- rtp 7
        B,C <= rtp 7 ssrc=2
            sub1 <- rtp 7
        C <= rtp 7 ssrc=1
        ",
    );
}

#[test]
fn a_packet_from_before_the_window_is_dropped_unless_the_stream_goes_on_from_there() {
    chart(
        "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 1000
        B,C <= rtp 745
            sub1 <- rtp 745
        B,C <= rtp 744
        B,C <= rtp 100
        B,C <= rtp 101
            sub1 <- rtp 101
        B,C <= rtp 40000 marker
            sub1 <- rtp 40000
        ",
    );
}

#[test]
fn a_number_that_comes_again_with_another_timestamp_is_another_packet() {
    chart(
        "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 1,2
        B,C <= rtp 1 ts=9000
            sub1 <- rtp 1
        ",
    );
}

#[test]
fn a_client_may_number_every_burst_alike() {
    chart(
        "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 0,1
        given wait 10
        given A,B,C <= Idle#2
        C <= rtp 0,1
        given B,C <= Taken(A)#3
        B,C <= rtp 0
            sub1 <- rtp 0
        given wait 2001
        B,C <= rtp 0
            sub1 <- rtp 0
        ",
    );
}

#[test]
fn a_repeated_floor_taken_does_not_let_copies_through() {
    chart(
        "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 0
        given B,C <= Taken(A)#2
        C <= rtp 0
        ",
    );
}

#[test]
fn the_stream_that_has_been_silent_longest_makes_room() {
    let others =
        (2..=16).map(|ssrc| format!("given wait 1\ngiven B <= rtp 0 ssrc={ssrc}")).collect::<Vec<_>>();
    chart(
        &[
            "given listen 1 B,C\ngiven A -> Request\ngiven B <= rtp 0 ssrc=1",
            &others.join("\n"),
            "C <= rtp 0 ssrc=1\ngiven B <= rtp 0 ssrc=17\nC <= rtp 0 ssrc=2\nC <= rtp 0 ssrc=1\n    sub1 <- rtp 0",
        ]
        .join("\n"),
    );
}

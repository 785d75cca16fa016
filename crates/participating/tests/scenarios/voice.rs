//! One copy of each RTP packet (10.2.3.5).

charts! {
    reordered_packets_pass_and_their_copies_do_not: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        B,C <= rtp 65534,0,65535,0,1
            sub1 <- rtp 65534
            sub1 <- rtp 0
            sub1 <- rtp 65535
            sub1 <- rtp 1
    "

    each_ssrc_has_its_own_window: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        B <= rtp 7 ssrc=1
            sub1 <- rtp 7
        B,C <= rtp 7 ssrc=2
            sub1 <- rtp 7
        C <= rtp 7 ssrc=1
    "

    a_packet_from_before_the_window_is_dropped_unless_the_stream_goes_on_from_there: "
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
    "

    a_number_that_comes_again_with_another_timestamp_is_another_packet: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 1,2
        B,C <= rtp 1 ts=9000
            sub1 <- rtp 1
    "

    a_client_may_number_every_burst_alike: "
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
    "

    a_repeated_floor_taken_does_not_let_copies_through: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 0
        given B,C <= Taken(A)#2
        C <= rtp 0
    "

    late_copies_do_not_pass_for_the_next_talkers_burst: "
        given listen 1 B,C
        given B,C <= Taken(A)#1
        given B <= rtp 0,1
        given B,C <= Idle#2
        given B,C <= Taken(D)#3
        C <= rtp 0,1
        given B,C <= Idle#4
        given B,C <= Taken(E)#5 ssrc=2
        C <= rtp 0,1
        given B,C <= Idle#6
        given B,C <= Taken(A)#7 ssrc=1
        B,C <= rtp 0
            sub1 <- rtp 0
    "

    a_copy_may_be_two_seconds_late: "
        given listen 1 B,C
        given A -> Request
        given B <= rtp 1
        given wait 2000
        C <= rtp 1
    "

    a_late_copy_does_not_come_between_the_two_packets_that_show_a_restart: "
        given listen 1 B,C
        given A -> Request
        given B <= rtp 1000
        B <= rtp 1
        C <= rtp 1000
        B <= rtp 2
            sub1 <- rtp 2
    "
}

#[test]
fn the_stream_that_has_been_silent_longest_makes_room() {
    let others: Vec<_> = (2..=64).map(|ssrc| format!("given wait 1\ngiven B <= rtp 0 ssrc={ssrc}")).collect();
    let chart = [
        "given listen 1 B,C\ngiven A -> Request\ngiven B <= rtp 0 ssrc=1",
        &others.join("\n"),
        "C <= rtp 0 ssrc=1\ngiven B <= rtp 0 ssrc=65\nC <= rtp 0 ssrc=2\nC <= rtp 0 ssrc=1\n    sub1 <- rtp 0",
    ];
    crate::harness::chart(&chart.join("\n"));
}

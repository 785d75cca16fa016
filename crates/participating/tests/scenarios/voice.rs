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

    a_stream_may_go_on_from_any_number: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 1000
        B,C <= rtp 100,40000,1000
            sub1 <- rtp 100
            sub1 <- rtp 40000
    "

    a_number_that_comes_again_with_another_timestamp_is_another_packet: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 1,2
        B,C <= rtp 1 ts=9000
            sub1 <- rtp 1
    "

    a_recording_may_be_played_again_after_two_seconds: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B <= rtp 0,1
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

    a_packet_goes_once_whatever_lies_between_its_copies: "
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
    "

    a_copy_may_be_two_seconds_late: "
        given listen 1 B,C
        given A -> Request
        given B <= rtp 1
        given wait 2000
        C <= rtp 1
    "
}

#[test]
fn the_oldest_packet_makes_room() {
    let others: Vec<_> = (1..1024).map(|sequence| sequence.to_string()).collect();
    let start = format!("given listen 1 B,C\ngiven A -> Request\ngiven B <= rtp 0,{}", others.join(","));
    let end = "C <= rtp 0\ngiven B <= rtp 1024\nC <= rtp 1\nC <= rtp 0\n    sub1 <- rtp 0";
    crate::harness::chart(&[&start, end].join("\n"));
}

//! Dual floor (6.3.6). Bit G makes the indicator 0x8600.

charts! {
    /// 6.3.6.3.2, 6.3.6.3.5, 6.3.6.3.7.
    a_preemptive_request_overrides_and_both_are_heard: "
        given call A B[max=200] C mode=dual t12=9s
        given A -> Request
        C -> Request
            C <- QPI(1) indicator=0x8400
            event Queued(C) position=1
        B -> Request 200
            B   <- Granted duration=9 indicator=0x8600
            A C <- Taken(B) #3 ssrc=0xb indicator=0x8600
            event Granted(B) priority=200
        A -> RTP
            B C <- RTP(A)
        B -> RTP
            A C <- RTP(B)
        wait 2s
        B -> Request 200
            B <- Granted duration=7 indicator=0x8600
        A -> Request
            A <- Granted duration=28 indicator=0x8400
        D joins
            D <- Taken(A) indicator=0x8400
            D <- Taken(B) indicator=0x8600
    "

    /// 6.3.6.3.6.
    the_overrider_releases_and_the_holder_goes_on: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given C -> Request
        given B -> Request 200
        B -> Release
            A B C <- Idle #4 indicator=0x8600
            B C   <- Taken(A) #5 indicator=0x8400
            event Ended(B)
        A -> RTP
            B C <- RTP(A)
        B -> RTP
    "

    /// 6.3.6.3.9.
    the_overridden_releases_first_and_the_overrider_is_the_holder_with_its_own_priority: "
        given call A B[max=210] C[max=255] D mode=dual t1=9s t12=5s
        given A -> Request
        given D -> Request
        given B -> Request 210
        given B talks 1s
        A -> Release
            A B C D <- Idle indicator=0x8600
            A C D   <- Taken(B) indicator=0x8400
        C -> Request 210
            C <- QPI(1)
            D <- QPI(2)
        B talks 4s                  // T12 goes on as T2, now with its grace
            @5s
            B <- Revoke(2) indicator=0x8400
        C -> Request 211
            C     <- Granted indicator=0x8600
            A B D <- Taken(C)
            D     <- QPI(1)
    "

    /// 6.3.6.3.3.
    t11_ends_a_silent_override: "
        given call A B[max=200] mode=dual t11=1s
        given A -> Request
        given B -> Request 200
        A talks 1s
            @1s
            A B <- Idle indicator=0x8600
            B   <- Taken(A)
    "

    /// 6.3.6.3.4.
    t12_ends_it_with_no_grace: "
        given call A B[max=200] mode=dual t12=2s
        given A -> Request
        given B -> Request 200
        B talks 2s
            @2s
            B   <- Revoke(2) indicator=0x8600
            A B <- Idle indicator=0x8600
            B   <- Taken(A)
        B -> RTP
    "

    /// 6.3.6.3.8.
    the_overrider_leaves: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given B -> Request 200
        B leaves
            A C <- Idle indicator=0x8600
            C   <- Taken(A)
    "

    a_third_must_outrank_the_overrider_and_then_the_lower_talker_makes_way: "
        given call A B[max=200] C[max=255] mode=dual
        given A -> Request
        given B -> Request 200
        C -> Request 200
            C <- QPI(1)
        C -> Request 255
            A <- Revoke(4) indicator=0x8400
            C <- QPI(1)
        A -> Release
            A B C <- Idle indicator=0x8600
            A C   <- Taken(B)
            C     <- Granted indicator=0x8600
            A B   <- Taken(C) indicator=0x8600
    "

    a_waiting_preemptor_overrides_when_the_override_before_it_ends: "
        given call A B[max=200] C[max=200] mode=dual
        given A -> Request
        given B -> Request 200
        given C -> Request 200
        B -> Release
            A B C <- Idle indicator=0x8600
            B C   <- Taken(A)
            C     <- Granted indicator=0x8600
            A B   <- Taken(C)
    "

    an_operator_revokes_one_talker_or_both: "
        given call A B[max=200] mode=dual
        given A -> Request
        given B -> Request 200
        revoke 255 B
            B <- Revoke(255) indicator=0x8600
        revoke 6
            A <- Revoke(6)
    "

    a_corrected_announcement_still_ends_with_the_overrider: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given B -> Request 200
        B -> RTP 0x88
            A C <- Taken(B) ssrc=0x88
            A C <- RTP(B)
        A -> RTP 0x77
            B C <- Taken(A) ssrc=0x77
            A C <- Taken(B) indicator=0x8600
            B C <- RTP(A)
    "

    leaving_the_mode_ends_the_override: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given B -> Request 200
        policy depth=5
        policy mode=single
            A     <- Revoke(6)
            A B C <- Idle indicator=0x8600
            A C   <- Taken(B) indicator=0x8400
        A -> RTP
    "

    in_a_multi_talker_call_both_go_on: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given B -> Request 200
        policy multi=2
            A B C <- Idle indicator=0x8600
            A C   <- Taken(B) users=A,B indicator=0x8480
    "
}

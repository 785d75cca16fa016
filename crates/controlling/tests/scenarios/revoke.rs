//! The state "pending Floor Revoke" (6.3.4.5, 6.3.5.6), and the timers that lead into and out of it.

charts! {
    /// 6.3.4.4.4, 6.3.4.4.5, 6.3.5.6.6.
    t2_runs_from_the_first_packet: "
        given call A B t2=5s
        given A -> Request
        wait 2s
        A talks 5s
            @7s
            A <- Revoke(2)
            event Revoked(A) cause=2
        A -> Release
            A B <- Idle
            event Idle
    "

    /// 6.3.4.5.3, 6.3.4.5.5, 6.3.5.6.3, 6.3.5.6.4.
    an_ignored_revoke_is_repeated_and_the_talker_is_heard_until_t3: "
        given call A B C[max=200]
        given A -> Request
        given C -> Request 200
        A talks 2900ms
            @1s
            A <- Revoke(4)
            @2s
            A <- Revoke(4)
        A -> RTP
            B C <- RTP(A)
        wait 100ms
            @3s
            C   <- Granted
            A B <- Taken(C)
        A -> RTP
            A <- Revoke(3)
    "

    /// 6.3.4.5.6.
    t1_ends_a_revoke_once_the_voice_stops: "
        given call A B t1=500ms c7=1
        given A -> Request
        given revoke 255
        given A -> RTP
        wait 10s
            @500ms
            A B <- Idle
    "

    /// 6.3.4.4.7.
    a_revoke_stops_t1_t2_and_t20: "
        given call A B t1=1500ms t2=100ms t3=2s c7=1
        given A -> Request
        given B -> Request
        given A -> Release
        given revoke 6
        wait 1900ms
            @1s
            B <- Revoke(6)
        given B -> RTP
        wait 10s
            @2s
            A B <- Idle
    "

    the_revoked_talker_that_asks_again_gets_the_revoke_again: "
        given call A B
        given A -> Request
        given revoke 6
        A -> Request
            A <- Revoke(6)
    "

    requests_are_queued_during_a_revoke_and_none_revokes_twice: "
        given call A B C[max=200] t3=500ms
        given A -> Request
        given revoke 255
        wait 400ms
        B -> Request
            B <- QPI(1)
        C -> Request 200
            C <- QPI(1)
            B <- QPI(2)
        revoke 6
        wait 100ms
            @500ms
            C   <- Granted
            A B <- Taken(C)
            B   <- QPI(1)
    "

    an_operator_revokes_only_a_talker: "
        given call A B
        revoke 255
            refused NotTalking
        given A -> Request
        revoke 255 B
            refused NotTalking
        revoke 7 A
            A <- Revoke(7)
    "

    t9_holds_back_a_user_who_talked_too_long: "
        given call A B t2=1s t9=5s c7=1
        given A -> Request
        given A talks 1500ms
        given A -> Release
        wait 4999ms
        A -> Request
            A <- Deny(4)
        given B -> Request
        A -> Request
            A <- Deny(4)
        wait 1ms
        A -> Request
            A <- QPI(1)
    "

    t9_does_not_follow_other_revokes: "
        given call A B t9=5s
        given A -> Request
        given revoke 4
        given A -> Release
        A -> Request
            A <- Granted
            B <- Taken(A)
    "

    t9_is_off_by_default: "
        given call A B t2=1s
        given A -> Request
        given A talks 1s
        given A -> Release
        A -> Request
            A <- Granted
            B <- Taken(A)
    "
}

//! Broadcast and ambient listening, urgent calls, and the causes that come from policy or from the host.

charts! {
    /// 6.3.5.3.4, 6.3.5.4.4.
    only_the_initiator_talks_in_a_broadcast: "
        call A[initiator] B[emergency,implicit] kind=broadcast
            A B <- Idle indicator=0x4400
            B   <- Deny(5)
        A -> Request
            A <- Granted indicator=0x4400
            B <- Taken(A) may_request=false
        B -> Request emergency
            B <- Deny(5)
        policy urgency=emergency
        A -> Release
            A B <- Idle indicator=0x5400
    "

    the_user_who_is_listened_to_has_the_floor_unasked_and_for_good: "
        call A B[initiator] kind=ambient
            B <- Granted ack duration=65535
            A <- Taken(B) may_request=false indicator=0x8400
        A -> Request
            A <- Deny(5)
        A -> Ack
        wait 1s
            @1s
            B <- Granted ack
        B -> Ack
        wait 100s
        given B -> RTP
        B talks 100s
        revoke 255
            B <- Revoke(255)
    "

    it_has_the_floor_whenever_it_joins: "
        given call A kind=ambient lone=revoke
        given A leaves
        B joins [initiator]
            B <- Granted ack
        A joins
            A <- Taken(B)
        A leaves
        given A joins
        B leaves
            A <- Idle
    "

    /// As TS 36.579-1 has the server do.
    with_request_acks_a_grant_is_repeated_until_its_own_ack: "
        given call A B acks=request
        A -> Request
            A <- Granted ack
            B <- Taken(A) !ack
        A -> Ack type=25
        B -> Ack type=17
        wait 1s
            @1s
            A <- Granted ack
        A -> Ack type=17
        wait 2s
    "

    or_until_voice: "
        given call A B acks=request
        given A -> Request
        given A -> RTP
        wait 3s
    "

    or_until_t1_ends_it: "
        given call A B acks=request t1=4500ms c7=1
        given A -> Request
        given wait 3s
        wait 10s
            @4s
            A <- Granted ack
            @4.5s
            A B <- Idle
    "

    in_other_calls_an_ack_does_not_stop_t20: "
        given call A B
        given A -> Request
        given B -> Request
        given A -> Release
        B -> Ack
        wait 1s
            @1s
            B <- Granted !ack
    "

    an_upgrade_of_the_call_and_its_cancellation_show_in_later_messages: "
        given call A B
        given A -> Request
        policy urgency=peril
        B -> Request
            B <- QPI(1) indicator=0x0c00
        policy urgency=normal
        B -> QPR
            B <- QPI(1) indicator=0x8400
    "

    by_policy_a_talker_left_alone_is_revoked: "
        given call A B C lone=revoke
        given A -> Request
        B leaves
        C leaves
            A <- Revoke(1)
    "

    an_exhausted_host_adds_no_ordinary_talker_but_still_hands_over: "
        given call A B[max=200] C[peril] D multi=3
        given A -> Request
        given exhausted yes
        D -> Request
            D <- Deny(6)
        B -> Request 199
            B <- Deny(6)
        B -> Request 200
            B     <- Granted
            A C D <- Taken(B)
        C -> Request peril
            C     <- Granted
            A B D <- Taken(C)
        D -> Request
            D <- QPI(1)
        given exhausted no
        given D -> Release
        given A -> Release
        D -> Request
            D     <- Granted
            A B C <- Taken(D)
    "

    a_user_that_floor_taken_cannot_name_is_an_internal_error: "
        given call A[user=] B[user=,anonymous]
        A -> Request
            A <- Deny(2)
        B -> Request
            B <- Granted
            A <- Taken
    "

    one_who_is_listened_to_is_revoked_for_as_long_as_it_sends: "
        given call A[initiator] B kind=ambient t3=0s c7=1
        given revoke 255
        given A talks 3s
        A talks 1s
            @3.3s
            A <- Revoke(3)
    "
}

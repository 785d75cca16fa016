//! What a non-controlling function does for its clients, since the controlling function knows only the leg.

charts! {
    a_request_has_the_name_and_the_rank_that_were_negotiated: "
        given call A[max=5] B C[emergency] default=2
        given merge
        A -> Request 200 user=Z
            CF <- Request(A) priority=5
        B -> Request 200 emergency
            CF <- Request(B) priority=2 indicator=0x8400
        C -> Request emergency
            CF <- Request(C) indicator=0x1400
    "

    a_listener_is_denied_here: "
        given call A[recvonly] B
        given merge
        A -> Request
            A <- Deny(5)
    "

    only_the_initiator_of_a_broadcast_may_ask: "
        given call A[initiator] B kind=broadcast
        given merge
        B -> Request
            B <- Deny(5)
    "

    a_joiner_is_told_the_state_of_the_floor: "
        given call A B
        given merge
        C joins
            C <- Idle
        given CF -> Taken(Z) #7 ssrc=0x99 alias=chief
        D joins
            D <- Taken(Z) ssrc=0x99 alias=chief
        E joins [implicit]
            E  <- Taken(Z)
            CF <- Request(E) track=E
        given CF -> Granted track=E
        F joins
            F <- Taken(E)
    "

    a_talker_or_a_queued_client_that_leaves_is_released: "
        given call A B C D
        given merge
        given A -> Request
        given B -> Request
        given CF -> Granted track=A
        given CF -> QPI(1) track=B
        C leaves
        B leaves
            CF <- Release track=B
        A leaves
            CF <- Release track=A
        CF -> Idle #9
            D <- Idle
    "

    a_grant_for_a_client_that_has_left_is_released_even_if_it_is_back: "
        given call A B
        given merge
        given A -> Request
        given A leaves
        given A joins
        CF -> Granted track=A'
            refused NoSuchParticipant
            CF <- Release track=A'
        A -> RTP
    "

    a_client_that_loses_its_right_to_talk_loses_the_floor_or_its_place: "
        given call A B C
        given merge
        given A -> Request
        given B -> Request
        given CF -> Granted track=A
        given CF -> QPI(1) track=B
        B becomes [recvonly]
            B  <- Deny(5)
            CF <- Release track=B
        A becomes [recvonly]
            A  <- Revoke(3)
            CF <- Release track=A
        A -> RTP
    "

    a_change_of_rank_asks_again: "
        given call A[max=9] B
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request 9
        given CF -> QPI(1) track=A
        A becomes [max=3]
            CF <- Request(A) priority=3
        A becomes [max=3]
        B becomes [implicit]
        B becomes [implicit,emergency]
            CF <- Request(B) indicator=0x1400
    "

    only_a_dispatcher_cancels_and_revokes: "
        given call A B[dispatcher]
        given merge
        A -> Cancel Z
            A <- Cancel purpose=1 result=1
        A -> RevokeRequest Z
            refused NotAuthorised
        B -> Cancel Z
            CF <- Cancel users=Z track=B
        B -> RevokeRequest Z
            CF <- RevokeRequest track=B
    "

    a_cancelled_request_is_gone_and_an_early_client_is_denied: "
        given call A B[rel13]
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request
        given B -> Request
        CF -> Cancelled track=A
            A <- Cancel purpose=2
        CF -> Cancelled track=B
            B <- Deny(255)
        split
            A B <- Idle
    "

    an_anonymous_client_is_named_to_nobody: "
        given call A[anonymous,alias=chief] B
        given merge
        A -> Request cell=5
            CF <- Request(sip:anonymous@anonymous.invalid) !alias cell=-
        CF -> Granted track=A
            A <- Granted
            B <- Taken !alias cell=-
    "

    media_flow_control_stays_here: "
        given call A B
        given merge
        A -> Stop ack
            A <- Ack type=11 source=3
            event MediaFlow(A) resumes=false
    "
}

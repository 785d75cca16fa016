//! A running call is merged into a temporary group, and split from it (6.5.2.3, 6.3.2.3).

charts! {
    the_talker_is_reported_and_the_queue_goes_up_in_its_order: "
        given call A[max=5] B C[max=9] D
        given A -> Request 5
        given B -> Request
        given C -> Request 9
        merge
            INFO <- Request(A) priority=5 track=A from=0xa
            CF   <- Request(C) priority=9 track=C
            CF   <- Request(B) track=B
        A -> RTP
            B C D <- RTP(A)
    "

    the_idle_that_greets_the_leg_does_not_end_the_talker: "
        given call A B
        given A -> Request
        given merge
        CF -> Idle #1
        A -> RTP
            B <- RTP(A)
    "

    a_talker_that_loses_the_merge_has_no_grace: "
        given call A B
        given A -> Request
        given merge
        CF -> Taken(Z) #2 ssrc=0x99
        CF -> RTP 0x99
        CF -> Revoke(4) track=A
            A   <- Revoke(4)
            A B <- Taken(Z)
        A -> RTP
        CF -> RTP 0x99
            A B <- RTP(0x99)
    "

    an_overrider_is_reported_with_bit_g: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given B -> Request 200
        merge
            INFO <- Request(A) indicator=0x8400
            INFO <- Request(B) indicator=0x8600
        A -> RTP
            B C <- RTP(A)
        B -> RTP
            A C <- RTP(B)
    "

    a_request_from_before_the_merge_is_repeated_until_it_is_answered: "
        given call A B
        given A -> Request
        given B -> Request
        given merge
        given CF -> Granted track=A
        wait 1s
            @1s
            CF <- Request(B)
        given CF -> QPI(1) track=B
        wait 2s
    "

    a_call_that_is_initialising_cannot_merge: "
        given call A B group=temporary
        merge
            refused NoProcedure
    "

    clients_see_one_count_through_a_merge_and_a_split: "
        call A B first=65534
            A B <- Idle #65534
        merge
        CF -> Taken(Z) #7 ssrc=0x99
            A B <- Taken(Z) #65535 indicator=0x8500
        split
            A B <- Idle #0 indicator=0x8400
        merge
        CF -> Taken(Z) #7 ssrc=0x99
            A B <- Taken(Z) #1
    "

    a_local_talker_goes_on_after_a_split_and_the_passive_queue_is_the_queue: "
        given call A B C
        given merge
        given A -> Request
        given B -> Request
        given CF -> Granted track=A
        given CF -> QPI(3) track=B
        split
            A   <- Granted indicator=0x8400
            B C <- Taken(A) indicator=0x8400
            B   <- QPI(1)
        A -> RTP
            B C <- RTP(A)
        A -> Release
            B   <- Granted
            A C <- Taken(B)
    "

    with_no_local_talker_a_split_grants_the_highest_request: "
        given call A B[max=9] C
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request
        given B -> Request 9
        given CF -> QPI(1) track=B
        given CF -> QPI(2) track=A
        split
            B   <- Granted
            A C <- Taken(B)
            A   <- QPI(1)
    "

    release_deny_and_leaving_take_a_request_off_the_passive_queue: "
        given call A B C D
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request
        given B -> Request
        given C -> Request
        given A -> Release
        given CF -> Deny(1) track=B
        given C leaves
        split
            A B D <- Idle
    "

    an_idle_for_all_empties_the_passive_queue: "
        given call A B
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request
        given CF -> QPI(1) track=A
        given CF -> Idle #8
        split
            A B <- Idle
    "

    an_idle_for_one_client_does_not: "
        given call A B
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request
        given CF -> QPI(1) track=A
        given CF -> Idle #8 track=B
        split
            A <- Granted
            B <- Taken(A)
    "

    a_client_that_cannot_queue_is_not_queued_by_a_split: "
        given call A B[noqueue]
        given merge
        given A -> Request
        given CF -> Granted track=A
        given B -> Request
        given split
        A -> Release
            A B <- Idle
    "

    a_talker_that_has_released_does_not_get_the_floor_back_in_a_split: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given A -> Release
        split
            A B <- Idle
    "

    a_silent_talker_loses_the_floor_after_a_split: "
        given call A B c7=1
        given merge
        given A -> Request
        given CF -> Granted track=A
        given split
        wait 4s
            @4s
            A B <- Idle
    "

    of_two_talkers_only_the_one_that_is_granted_goes_on: "
        given call A B C multi=2
        given A -> Request
        given B -> Request
        given merge
        CF -> Granted track=A
            A   <- Granted
            B   <- Revoke(4)
            B C <- Taken(A)
            CF  <- Release track=B
        B -> RTP
    "

    a_split_leaves_no_more_talkers_than_the_call_allows: "
        given call A B C
        given merge
        given A -> Request
        given B -> Request
        given CF -> Granted track=A indicator=0x8580
        given CF -> Granted track=B indicator=0x8580
        given A -> RTP
        given B -> RTP
        split
            A     <- Revoke(6)
            A B C <- RMT(A)
            A C   <- Taken(B) indicator=0x8400
        A -> RTP
    "

    a_split_ends_a_remote_override: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given A -> RTP
        given CF -> Taken(Z) #7 ssrc=0x99 indicator=0x8700
        split
            A B <- Idle indicator=0x8600
            B   <- Taken(A) indicator=0x8400
    "
}

//! The non-controlling function (6.5.4, 6.5.5), with the chart as its controlling function. Bit H is 0x0100.

charts! {
    messages_go_up_with_their_fields_and_a_reference: "
        given call A[max=9] B[noqueue]
        given merge
        A -> Request 5 alias=driver cell=5
            CF <- Request(A) track=A priority=5 alias=driver cell=5 from=0xa !noqueue
        B -> Request
            CF <- Request(B) track=B noqueue
        A -> QPR
            CF <- QPR track=A
        A -> Release
            CF <- Release track=A
    "

    answers_go_down_without_the_reference: "
        given call A B C
        given merge
        given A -> Request
        given B -> Request
        given C -> Request
        CF -> Granted track=A duration=30
            A   <- Granted duration=30 indicator=0x8500 !track
            B C <- Taken(A) #2 ssrc=0xa indicator=0x8500 !track
        CF -> QPI(1) track=B
            B <- QPI(1) !track
        CF -> Deny(7) track=C
            C <- Deny(7) !track
        CF -> Revoke(2) track=A
            A <- Revoke(2) !track
    "

    a_client_that_is_a_non_controlling_function_keeps_its_own_references: "
        given call A[ncf] B
        given merge
        A -> Request track=1 user=X from=0x11
            CF <- Request(X) track=1,A !noqueue
        A -> Request noqueue_track=3,2 user=Y
            CF <- Request(Y) track=3,2,A noqueue
        CF -> Granted track=1,A
            A <- Granted track=1
            B <- Taken(X) ssrc=0x11
        CF -> Deny(1) track=3,2,A
            A <- Deny(1) track=3,2
        A -> RTP 0x11
            B <- RTP(A)
        A -> Release track=1
            CF <- Release track=1,A
    "

    an_unknown_reference_reaches_nobody: "
        given call A B
        given merge
        CF -> Deny(1) track=99
            refused NoSuchParticipant
        CF -> Taken(Z) #9 track=99
            refused NoSuchParticipant
        CF -> Revoke(4) track=A,99
            refused NoSuchParticipant
    "

    taken_and_idle_go_to_all_with_the_local_count_and_are_acknowledged_here: "
        given call A B
        given merge
        CF -> Taken(Z) #70 ssrc=0x99 alias=chief ack
            A B <- Taken(Z) #2 ssrc=0x99 alias=chief !ack
            CF  <- Ack source=3 type=2
        CF -> Idle #71 ack
            A B <- Idle #3 !ack
            CF  <- Ack source=3 type=5
        A -> Ack type=5 source=0
    "

    taken_and_idle_with_track_info_go_to_one_client: "
        given call A B
        given merge
        given A -> Release
        CF -> Idle #70 track=A
            A <- Idle #2 !track
        given CF -> Taken(Z) #71 ssrc=0x99
        given A -> Release
        CF -> Taken(Z) #72 ssrc=0x99 track=A
            A <- Taken(Z) #4 !track
    "

    a_late_taken_is_dropped_and_a_new_count_is_believed: "
        given call A B
        given merge
        given CF -> Idle #5000
        CF -> Taken(Z) #4999 ssrc=0x99
        CF -> Taken(Z) #1 ssrc=0x99
            A B <- Taken(Z)
    "

    an_ack_goes_up_only_if_one_was_asked_for: "
        given call A B
        given merge
        given A -> Request
        CF -> Granted track=A ack
            A <- Granted ack
            B <- Taken(A) !ack
        B -> Ack type=1 source=0
        A -> Ack type=3 source=0
        A -> Ack type=1 source=0
            CF <- Ack type=1 track=A
        A -> Ack type=1 source=0
    "

    the_ack_of_a_release_comes_from_the_controlling_function: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        A -> Release ack
            CF <- Release ack track=A
        CF -> Ack type=4 source=2 track=A
            A <- Ack type=4 source=2 !track
    "

    a_repeated_grant_makes_no_second_taken: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        CF -> Granted track=A
            A <- Granted
    "

    voice_goes_to_the_neighbours_directly_and_its_echo_is_dropped: "
        given call A B C
        given merge
        given A -> Request
        given CF -> Granted track=A
        A -> RTP
            B C <- RTP(A)
        CF -> RTP 0xa
        given A -> Release
        given CF -> Idle #8
        given CF -> Taken(Z) #9 ssrc=0x99
        CF -> RTP 0x99
            A B C <- RTP(0x99)
    "

    voice_without_permission_is_revoked_here_once_per_t8: "
        given call A B
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        A -> RTP
            A <- Revoke(3)
        A talks 900ms
        wait 100ms
        A -> RTP
            A <- Revoke(3)
        A -> Release ack
            A <- Ack type=4 source=3
            A <- Taken(Z)
        A -> Release
            CF <- Release
    "

    a_revoked_client_keeps_its_permission_until_idle: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given CF -> Revoke(2) track=A
        A -> RTP
            B <- RTP(A)
        CF -> Idle #8
            A B <- Idle
        A -> RTP
        wait 1s
        A -> RTP
            A <- Revoke(3)
    "

    taken_ends_a_permission: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given A -> RTP
        CF -> Taken(Z) #8 ssrc=0x99
            A B <- Taken(Z)
        A -> RTP
        CF -> RTP 0x99
            A B <- RTP(0x99)
    "

    a_grant_to_a_neighbour_ends_a_permission: "
        given call A B C
        given merge
        given A -> Request
        given B -> Request
        given CF -> Granted track=A
        given CF -> QPI(1) track=B
        CF -> Granted track=B
            B   <- Granted
            A C <- Taken(B)
        A -> RTP
        B -> RTP
            A C <- RTP(B)
    "

    a_taken_is_withheld_from_the_client_that_it_names: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        CF -> Taken(A) #8 ssrc=0xa
            B <- Taken(A)
        A -> RTP
            B <- RTP(A)
    "

    a_client_overrides_a_remote_talker: "
        given call A[max=200] B
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request 200
        CF -> Granted track=A indicator=0x8700
            A   <- Granted indicator=0x8700
            A B <- Taken(Z) indicator=0x8500
            B   <- Taken(A) indicator=0x8700
        A -> RTP
            B <- RTP(A)
        CF -> RTP 0x99
            A B <- RTP(0x99)
        C joins
            C <- Taken(Z) indicator=0x8500
            C <- Taken(A) indicator=0x8700
        given A -> Release
        CF -> Idle #9 indicator=0x8700
            A B C <- Idle indicator=0x8700
        CF -> Taken(Z) #10 ssrc=0x99
            A B C <- Taken(Z) indicator=0x8500
        A -> RTP
    "

    a_client_that_is_overridden_goes_on: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        CF -> Taken(Z) #7 ssrc=0x99 indicator=0x8700
            A B <- Taken(Z) indicator=0x8700
        A -> RTP
            B <- RTP(A)
        CF -> RTP 0x99
            A B <- RTP(0x99)
        CF -> Idle #8 indicator=0x8700
            A B <- Idle indicator=0x8700
            B   <- Taken(A) indicator=0x8500
        A -> RTP
            B <- RTP(A)
    "

    several_talkers_are_listed_and_end_one_by_one: "
        given call A B C
        given merge
        given A -> Request
        given CF -> Taken(Z) #7 users=Z ssrcs=0x99 indicator=0x8580
        CF -> Granted track=A indicator=0x8580
            A   <- Granted
            B C <- Taken(A) users=Z,A ssrcs=0x99,0xa indicator=0x8580
        CF -> RMT(Z) ssrc=0x99 indicator=0x8580
            A B C <- RMT(Z)
        A -> RTP
            B C <- RTP(A)
        CF -> RMT(A) ssrc=0xa indicator=0x8580
            A B C <- RMT(A)
        A -> RTP
    "
}

//! Sequences in which a merge or a split meets a loss, a crossing or a change of rights.

charts! {
    an_implicit_and_an_explicit_request_are_one: "
        given call A[implicit] B[ncf] group=temporary
        given A -> Request
        initialised
            A <- Granted
            B <- Taken(A)
        A -> Release
            A B <- Idle
    "

    a_release_while_initialising_withdraws_an_implicit_request: "
        given call A[implicit] B[ncf] group=temporary
        given A -> Release
        initialised
            A B <- Idle
    "

    an_unanswered_request_is_forgotten: "
        given call A B
        given merge
        given A -> Request
        given wait 600s
        given CF -> Idle #9
        split
            A B <- Idle
    "

    a_grant_for_a_client_that_may_no_longer_talk_gives_no_permission: "
        given call A B
        given merge
        given A -> Request
        given A becomes [recvonly]
        given CF -> Granted track=A
        A -> RTP
    "

    a_grant_for_a_talker_that_has_released_is_declined: "
        given call A B
        given A -> Request
        given merge
        given A -> Release
        CF -> Granted track=A
            CF <- Release track=A
    "

    a_client_that_becomes_anonymous_in_the_queue_is_not_named: "
        given call A B
        given merge
        given CF -> Taken(Z) #7 ssrc=0x99
        given A -> Request
        given CF -> QPI(1) track=A
        given A becomes [anonymous]
        CF -> Granted track=A
            A <- Granted
            B <- Taken
    "

    nor_is_one_that_becomes_anonymous_while_it_talks: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given A becomes [anonymous]
        C joins
            C <- Taken
    "

    implicit_requests_have_an_ssrc_each: "
        given call A
        given merge
        B joins [implicit]
            B  <- Idle
            CF <- Request(B) from=0x5e5e0002
    "

    a_remote_talker_with_a_clients_ssrc_ends_that_clients_permission: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given A -> RTP
        CF -> Taken(Z) #8 ssrc=0xa
            A B <- Taken(Z)
    "

    of_two_local_talkers_the_one_that_has_spoken_outlasts_an_override: "
        given call A B[max=200] C
        given merge
        given A -> Request
        given CF -> Granted track=A
        given A -> RTP
        given wait 100ms
        given B -> Request 200
        given CF -> Granted track=B indicator=0x8700
        given wait 1s
        given CF -> Idle #9 indicator=0x8700
        A -> RTP
            B C <- RTP(A)
    "

    a_taken_for_one_client_ends_its_permission: "
        given call A B
        given merge
        given A -> Request
        given CF -> Granted track=A
        given CF -> Taken(Z) #8 ssrc=0x99 track=A
        A -> RTP
    "

    an_upgrade_during_a_revoke_survives_the_merge: "
        given call A B
        given A -> Request
        given revoke 255
        given A becomes [implicit,emergency]
        merge
            CF <- Request(A)
    "

    an_overrider_that_loses_the_merge_ends_the_override: "
        given call A B[max=200] C mode=dual
        given A -> Request
        given B -> Request 200
        given merge
        given CF -> Granted track=A
        CF -> Revoke(4) track=B
            B     <- Revoke(4)
            A B C <- Idle indicator=0x8700
            B C   <- Taken(A)
    "

    outside_dual_floor_a_reported_overrider_counts_by_its_rank: "
        given call A B[ncf,max=255] C[ncf,max=255] group=temporary
        given B reports 210 track=1 user=X indicator=0x8200
        given C reports 5 track=2 user=Y
        initialised
            B   <- Granted
            A C <- Taken(X)
            C   <- Revoke(4)
    "

    each_user_of_a_nested_function_may_acknowledge: "
        given call A[ncf] B
        given merge
        given A -> Request track=1 user=X
        given A -> Request track=2 user=Y
        given CF -> Granted track=1,A ack indicator=0x8580
        given CF -> Granted track=2,A ack indicator=0x8580
        given A -> Ack type=1 source=0 track=1
        A -> Ack type=1 source=0 track=2
            CF <- Ack track=2,A
    "

    a_burst_that_was_revoked_before_the_merge_ends_with_idle: "
        given call A B
        given A -> Request
        given revoke 255
        given merge
        wait 5s
            @3s
            A B <- Idle
    "

    another_controlling_function_has_a_count_of_its_own: "
        given call A B
        given merge
        given CF -> Idle #20
        CF -> Taken(Z) #1 ssrc=0x99 from=0xc2
            A B <- Taken(Z)
    "

    a_split_into_audio_cut_in_denies_what_waits: "
        given call A B mode=cut_in
        given merge
        given A -> Request
        split
            A   <- Deny(1)
            A B <- Idle
    "

    a_request_that_is_answered_with_revoke_does_not_wait: "
        given call A B C
        given merge
        given A -> Request
        given CF -> Granted track=A
        given CF -> Revoke(2) track=A
        given A -> Request
        given CF -> Revoke(2) track=A
        given CF -> Idle #9
        given wait 60s
        split
            A B C <- Idle
    "

    the_ack_of_an_early_client_goes_up: "
        given call A[rel13] B
        given merge
        given A -> Request
        given CF -> Granted track=A ack
        A -> Ack
            CF <- Ack track=A
    "
}

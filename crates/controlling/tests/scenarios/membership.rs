//! Joining (6.3.4.2.2, 6.3.5.2.2), leaving (6.3.4.4.11, 6.3.5.8.2), and changes of rights.

charts! {
    the_originators_implicit_request_is_granted_with_no_idle: "
        call A[implicit,max=220] B
            A <- Granted priority=220
            B <- Taken(A) #1
    "

    the_originator_may_talk_before_anyone_has_answered: "
        given call
        A joins [implicit]
            A <- Granted
        B joins
            B <- Taken(A)
    "

    of_several_implicit_requests_the_best_wins: "
        call A[implicit,recvonly,max=9] B[implicit] C[implicit,max=5] D[implicit,noqueue]
            C     <- Granted
            A B D <- Taken(C)
            B     <- QPI(1)
            A     <- Deny(5)
    "

    a_late_joiner_learns_the_floor_state_and_hears_the_talker: "
        given call A B
        C joins
            C <- Idle #2
        given A -> Request
        D joins
            D <- Taken(A) #4 ssrc=0xa
        A -> RTP
            B C D <- RTP(A)
        given revoke 255
        E joins
            E <- Taken(A)
        E joins
            refused AlreadyJoined
    "

    an_implicit_request_into_an_idle_call_is_a_request: "
        given call A
        given A leaves
        B joins [implicit]
            B <- Idle
            B <- Deny(3)
        C joins [implicit,recvonly]
            C <- Idle
            C <- Deny(5)
        D joins [implicit]
            D   <- Granted
            B C <- Taken(D)
    "

    an_implicit_request_into_a_burst_queues_and_never_preempts_by_priority: "
        given call A B[max=199] depth=2
        given A -> Request
        given B -> Request 199
        C joins [implicit,max=255]
            C <- Taken(A)
            C <- QPI(2) priority=199
        D joins [implicit,max=255,noqueue]
            D <- Taken(A)
        E joins [implicit]
            E <- Taken(A)
            E <- Deny(7)
    "

    a_user_who_joins_in_an_emergency_preempts: "
        given call A B
        given A -> Request
        C joins [implicit,emergency]
            C <- Taken(A)
            A <- Revoke(4)
            C <- QPI(1)
    "

    the_talker_leaves: "
        given call A B C
        given A -> Request
        given B -> Request
        A leaves
            B <- Granted
            C <- Taken(B)
        B leaves
            C <- Idle
        B -> RTP
        B leaves
            refused NoSuchParticipant
    "

    the_talker_leaves_during_a_revoke: "
        given call A B[max=200] C
        given A -> Request
        given B -> Request 200
        A leaves
            B <- Granted
            C <- Taken(B)
        B talks 5s
    "

    a_queued_user_leaves: "
        given call A B C
        given A -> Request
        given B -> Request
        given C -> Request
        B leaves
            C <- QPI(1)
        A -> Release
            C <- Granted
            A <- Taken(C)
    "

    a_user_who_sends_without_permission_leaves: "
        given call A B
        given A -> Request
        given B talks 500ms
        B leaves
        A talks 3s                  // and a lone talker is left alone
    "

    new_settings_keep_the_floor_and_the_place: "
        given call A B C
        given A -> Request
        given B -> Request
        given C -> Request
        A becomes [max=5]
        B becomes [max=5]
        A -> Release
            B   <- Granted
            A C <- Taken(B)
            C   <- QPI(1)
    "

    lost_rights_take_effect_at_once: "
        given call A B[max=9] C[max=9] D
        given A -> Request
        given B -> Request 9
        given C -> Request 5
        given D -> Request
        B becomes [max=1]
            C <- QPI(1)
            B <- QPI(2) priority=1
        C becomes [recvonly]
            C <- Deny(5)
            B <- QPI(1)
            D <- QPI(2)
        D becomes [noqueue]
            D <- Deny(1)
        A becomes [recvonly]
            A <- Revoke(3)
    "

    a_late_joiner_does_not_preempt_by_the_default_priority_either: "
        given call A[max=5] B default=200
        given A -> Request 5
        C joins [implicit]
            C <- Taken(A)
            C <- QPI(1) priority=199
        policy preempt=100
            C <- QPI(1) priority=99
    "

    listeners_learn_a_talkers_new_name_or_ssrc: "
        given call A B
        given A -> Request
        A talks 1s
        A becomes [ssrc=0xa]
        A becomes [ssrc=0x22]
            B <- Taken(A) ssrc=0x22
        A becomes [ssrc=0x22,user=Z]
            B <- Taken(Z) ssrc=0x22
        A -> Request
            A <- Granted ssrc=0x22
    "

    a_participant_that_was_out_of_reach_is_told_where_it_stands: "
        given call A B C
        given A -> Request
        given B -> Request
        remind A
            A <- Granted
        remind B
            B <- Taken(A)
            B <- QPI(1)
        remind C
            C <- Taken(A)
        remind D
            refused NoSuchParticipant
    "
}

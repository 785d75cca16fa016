//! Taking the floor from a talker (6.3.4.4.7), and upgrades of urgency (6.3.4.3.6, 6.3.4.4.12).

charts! {
    /// 6.3.4.4.7, 6.3.4.5.4, 6.3.5.5.5, 6.3.5.6.5, 6.3.5.6.7.
    a_preemptor_goes_to_the_front_and_the_talker_is_revoked: "
        given call A B C[max=200]
        given A -> Request
        given B -> Request
        C -> Request 200
            A <- Revoke(4)
            C <- QPI(1) priority=200
            B <- QPI(2)
            event Revoked(A) cause=4
            event Queued(C) position=1
        C -> QPR
            C <- QPI(1)
        A -> Release
            C   <- Granted priority=200
            A B <- Taken(C)
            B   <- QPI(1)
            event Granted(C) priority=200 waited=0ns
    "

    priority_preempts_only_from_the_threshold_and_above_the_talker: "
        given call A[max=255] B[max=255] C[max=255]
        given A -> Request 0
        B -> Request 199
            B <- QPI(1)
        given B -> Release
        given A -> Release
        given A -> Request 210
        B -> Request 210
            B <- QPI(1)
        C -> Request 211
            A <- Revoke(4)
            C <- QPI(1)
            B <- QPI(2)
    "

    urgency_outranks_any_priority: "
        given call A[max=255] B[peril] C[emergency] t3=0s
        given A -> Request 255
        B -> Request peril
            A   <- Revoke(4)
            B   <- Granted
            A C <- Taken(B)
        A -> Request 255
            A <- QPI(1)
        C -> Request emergency
            B   <- Revoke(4)
            C   <- Granted
            A B <- Taken(C)
    "

    a_request_is_as_urgent_as_the_lower_of_its_bits_and_its_senders_right: "
        given call A B C[emergency] D[peril] urgency=emergency
        given A -> Request
        B -> Request emergency      // the call's urgency gives no right
            B <- QPI(1)
        C -> Request                // nor does the right, unclaimed
            C <- QPI(2)
        given D -> Request emergency
        C -> Request emergency      // D's counts as imminent peril
            C <- QPI(1)
            D <- QPI(2)
            B <- QPI(3)
    "

    a_preemptor_without_queueing_gets_the_floor_and_no_position: "
        given call A B[noqueue,max=200]
        given A -> Request
        B -> Request 200
            A <- Revoke(4)
        B -> Request 200
        A -> Release
            B <- Granted
            A <- Taken(B)
    "

    a_preemptor_needs_no_queue_at_all: "
        given call A B[max=200] depth=0
        given A -> Request
        B -> Request 200
            A <- Revoke(4)
        A -> Release
            B <- Granted
            A <- Taken(B)
    "

    a_preemptor_waits_beyond_a_full_queue_and_nobody_loses_a_place: "
        given call A B C[max=200] depth=1
        given A -> Request
        given B -> Request
        C -> Request 200
            A <- Revoke(4)
            C <- QPI(1)
            B <- QPI(2)
        A -> Release
            C   <- Granted
            A B <- Taken(C)
            B   <- QPI(1)
    "

    a_waiting_preemptor_that_repeats_does_not_restart_t3: "
        given call A B[max=200] t3=1500ms
        given A -> Request
        given B -> Request 200
        given wait 1s
        B -> Request 200
            B <- QPI(1)
        wait 500ms
            @1.5s
            B <- Granted
            A <- Taken(B)
    "

    a_second_preemptor_is_an_ordinary_request_unless_it_outranks_the_first: "
        given call A B[noqueue,max=200] C[noqueue,max=255] D[max=200]
        given A -> Request
        given B -> Request 200
        C -> Request 200
            C <- Deny(1)
        D -> Request 200
            D <- QPI(2)
        C -> Request 255            // no second Revoke, and B cannot wait
            B <- Deny(1)
        A -> Release
            C     <- Granted
            A B D <- Taken(C)
            D     <- QPI(1)
    "

    a_revoke_finishes_when_the_preemptor_withdraws_or_leaves: "
        given call A B[max=200] C[max=200] t3=500ms c7=1
        given A -> Request
        given B -> Request 200
        given C -> Request 200
        given B -> Release
        C leaves
        wait 1s
            @500ms
            A B <- Idle
    "

    /// 6.3.4.3.6, 6.3.5.3.9.
    an_upgrade_with_an_implicit_request_takes_an_idle_floor: "
        given call A
        A becomes [peril,implicit]
            A <- Deny(3)
        given B joins
        A becomes [emergency,implicit,max=7]
            A <- Granted priority=7
            B <- Taken(A)
    "

    /// 6.3.4.4.12, 6.3.5.4.8.
    an_upgrade_with_an_implicit_request_preempts: "
        given call A B C
        given A -> Request
        C becomes [emergency]       // the upgrade alone moves no floor
        C becomes [emergency,implicit]  // nor does the flag alone
        B becomes [emergency,implicit]
            A <- Revoke(4)
            B <- QPI(1)
    "

    an_upgrade_protects_the_talker_and_its_cancellation_ends_that: "
        given call A B[max=255]
        given A -> Request
        A becomes [emergency]
            A <- Granted
        B -> Request 255
            B <- QPI(1)
        A becomes []
            A <- Revoke(4)
    "

    a_cancellation_reorders_the_queue: "
        given call A[emergency] B[emergency] C[max=5]
        given A -> Request emergency
        given B -> Request emergency
        given C -> Request 5
        B becomes []
            C <- QPI(1)
            B <- QPI(2)
    "

    a_lower_threshold_applies_to_those_who_wait: "
        given call A B[max=100]
        given A -> Request
        given B -> Request 100
        policy preempt=100
            A <- Revoke(4)
    "

    an_upgrade_raises_a_waiting_request_that_claimed_it: "
        given call A B
        given A -> Request
        given B -> Request emergency
        B becomes [emergency]
            A <- Revoke(4)
    "

    the_implicit_request_of_a_talker_upgraded_during_a_revoke_is_not_lost: "
        given call A B[max=200]
        given A -> Request
        given B -> Request 200
        A becomes [emergency,implicit]
        A -> Release
            A <- Granted
            B <- Taken(A)
        B -> QPR
            B <- QPI(1)
    "

    a_talker_that_asks_again_can_raise_its_rank_but_not_lower_it: "
        given call A[emergency] B[max=255]
        given A -> Request
        given A -> Request emergency
        given A -> Request
        B -> Request 255
            B <- QPI(1)
    "

    a_waiting_preemptor_that_asks_for_less_keeps_its_place: "
        given call A B[emergency,noqueue]
        given A -> Request
        given B -> Request emergency
        B -> Request
        A -> Release
            B <- Granted
            A <- Taken(B)
    "

    a_waiting_preemptor_takes_no_room_until_a_higher_one_displaces_it: "
        given call A B[max=200] C D[max=255] depth=1
        given A -> Request
        given B -> Request 200
        C -> Request
            C <- QPI(2)
        D -> Request 255
            D <- QPI(1)
            B <- QPI(2)
            C <- Deny(7)
    "

    such_a_kept_request_is_judged_by_the_rights_at_the_end_of_the_revoke: "
        given call A B
        given A -> Request
        given revoke 255
        given A becomes [emergency,implicit]
        given A becomes [emergency,recvonly]
        A -> Release
            A   <- Deny(5)
            A B <- Idle
    "

    a_revoked_talker_asks_again_only_by_an_upgrade_with_an_implicit_request: "
        given call A B t3=1s
        given A -> Request
        given revoke 255
        A becomes [implicit]
        A becomes [emergency]
        A -> Release
            A B <- Idle
    "

    a_repeat_that_ranks_the_same_does_not_replace_what_the_talker_asked_for: "
        given call A[max=5] B
        given A -> Request 200
        given A -> Request 5
        given A becomes [max=200]
        remind A
            A <- Granted priority=200
    "

    a_reminder_does_not_end_the_wait_of_a_preemptor_without_queueing: "
        given call A B[max=200,noqueue]
        given A -> Request
        given B -> Request 200
        remind B
        A -> Release
            B <- Granted
            A <- Taken(B)
    "
}

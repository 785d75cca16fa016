//! What the radios do where clause 7 says nothing, or where its letter would leave a user unheard or waiting.

charts! {
    /// 7.1 has the queue pass to the new arbitrator, but no step of 7.2.3 stores it.
    the_queue_moves_with_the_floor: "
        given call A B C D; A takes the floor; B C D press
        A lets go; B speaks
            A -> Granted(B) queue=C,D
            A C D play B
        A has !queue; B has queue=C,D
        B lets go; C speaks
            B -> Granted(C) queue=D
            A B D play C
        C lets go; D speaks
            C -> Granted(D) !queue=
            A B C play D
    "

    /// 7.1 promises a remedy for two arbitrators, and gives none.
    of_two_talkers_that_meet_the_higher_priority_stays: "
        given call A B[priority=1] C; reach A,C B; A B take the floor; wait 1s; reach all
        A speaks
            B -> Taken priority=1 fields=4,6,14,0,13
            A -> Release
            A: Revoked(4)
            A: Taken(B)
            C plays A
        B speaks
            A C play B
        B is HasPermission; A C are HasNoPermission
    "

    the_better_talker_answers_the_worse_ones_claim: "
        given call A B; reach A B; A B take the floor; wait 1s; reach all
        A speaks
            B -> Taken priority=0
            A -> Taken priority=0
            B -> Release
        A is HasPermission; B is HasNoPermission
    "

    an_emergency_stays_whatever_the_priority: "
        given call A[priority=9] B[emergency]; reach A B; A B take the floor; wait 1s; reach all; B speaks
        B is HasPermission; A is HasNoPermission
    "

    a_second_talker_is_answered_once_in_a_t205: "
        given call A; A takes the floor; wait 1s
        X sends RTP; wait 79ms; X sends RTP; wait 1ms; X sends RTP
            A -> Taken priority=0
            +80ms A -> Taken priority=0
    "

    the_losers_queue_asks_the_winner: "
        given call A B C; reach A B,C; A B take the floor; C presses; wait 1s; reach all
        given A talks 500ms
        A is HasPermission queue=C; C is Queued
    "

    a_release_tells_a_queued_radio_that_the_burst_is_over: "
        given call A; X sends RTP; A presses; X sends QPI(A)
        X sends Release
            A -> Request
    "

    the_floor_does_not_open_the_microphone_of_a_user_who_has_let_go: "
        given call A; X sends RTP; A presses; X sends QPI(A); A lets go; X sends Release; wait 80ms
        wait 1s
            +40ms A: Offered
                  A: Idle
        A is Silence
    "

    a_late_packet_of_the_granter_does_not_shut_out_the_grantee: "
        given call A; X sends RTP; X sends Granted(Y); X sends RTP
        Y sends RTP
            A plays Y
    "

    a_late_packet_does_not_start_a_burst_again: "
        given call A B; A takes the floor; delay 20ms RTP from A; A speaks; A lets go; wait 20ms
        B is Silence
    "

    nor_does_it_make_a_second_talker: "
        given call A B; A takes the floor; B presses; delay 20ms RTP from A; A speaks; A lets go
        B speaks; wait 100ms
            A plays B
        B is HasPermission
    "

    /// By the clause the granter is silent after 320 ms, while the user has 3 s.
    the_last_of_the_queue_has_t233_too: "
        given call A B C; A takes the floor; B presses; B lets go; A lets go; wait 2900ms
        A is PendingGranted
        B presses; B speaks; wait 1s
            A C play B
    "

    a_grantee_that_declines_passes_the_floor_on_at_once: "
        given call A B C; A takes the floor; B C press; B lets go; A lets go
        B releases
            B -> Release
            A -> Granted(C)
        C is HasPermission
    "

    /// The clause starts T206 with the first voice, so a radio without any would keep the floor.
    t206_starts_with_the_grant: "
        given call A; A presses; wait 120ms
        wait 40s
            +30s A -> Release
    "

    /// The clause would cut up to four seconds off the next burst.
    an_arbitrator_that_has_been_silent_for_three_t201_shuts_out_nobody: "
        given call A; X sends RTP
        wait 119ms; Y sends RTP
        wait 1ms; Y sends RTP
            +1ms A plays Y
        X sends RTP
    "

    a_lost_release_does_not_cut_the_next_burst: "
        given call A B C; A takes the floor; lose 1 Release from A to C; A lets go; B presses; wait 120ms
        B speaks
            A C play B
    "

    a_grant_that_nobody_wants_is_declined: "
        call A
        X sends Granted(A)
            A -> Release
        given X sends RTP
        X sends Granted(A)
            A -> Release
        A is !HasPermission
    "

    a_grant_to_the_users_other_radio_is_not_this_ones: "
        given call A B[user=A]; X sends RTP; A B press
        X sends Granted(A) ssrc=B
        B is HasPermission; A is PendingRequest
    "

    a_radio_that_the_queue_has_lost_asks_again: "
        given call A; X sends RTP; A presses; X sends QPI(A)
        X sends Granted(Y) queue=W
            A -> Request
    "

    a_radio_that_is_told_it_is_not_queued_asks_again: "
        given call A; X sends RTP; A presses; X sends QPI(A); A asks position
        X sends QPI(A) position=254
            A -> Request
    "

    a_queued_radio_asks_a_talker_that_has_taken_the_floor: "
        given call A; X sends RTP; A presses; X sends QPI(A); wait 1s
        Y sends Taken
            A -> Request
    "

    /// The queue in a Floor Granted has no field for urgency.
    an_urgent_request_that_a_hand_over_has_passed_is_made_again: "
        given call A[emergency,priority=1] B[emergency] C[peril] D[priority=9]; A takes the floor; C B press
        given A lets go; B speaks; D presses
        B has queue=D,C
        B lets go
            B -> Granted(D) queue=C
            C -> Request peril
            D -> Granted(C)
        C is HasPermission
    "

    an_emergency_is_not_denied_during_a_hand_over: "
        given call A B C[emergency]; A takes the floor; B presses; B lets go; A lets go; wait 1s
        given C presses; wait 300ms
        C is HasPermission; A B are !HasPermission
    "

    a_request_that_a_talker_never_answers_ends: "
        given call A B; B takes the floor; lose 126 Request from A; A presses; hide Request
        B talks 6s every 20ms
            +5s A -> Release
                A: TimedOut
        A is HasNoPermission
    "

    a_requester_does_not_take_the_floor_from_a_talker_that_it_hears: "
        given call A B; B takes the floor; lose 8 Request from A; A presses; B talks 1s
        B is HasPermission; A is Queued
    "

    /// The clause would leave the floor silent for T233, and then pass B over.
    a_queued_radio_that_has_missed_every_granted_asks_when_the_voice_stops: "
        given call A B; A takes the floor; B presses; A speaks; lose 4 Granted from A; A lets go; wait 299ms
        wait 1ms
            +1ms B -> QPR
            A -> Granted(B)
        B is HasPermission
    "

    a_radio_that_the_queue_has_lost_is_not_refused_by_one_that_hands_over: "
        given call A; X sends RTP; A presses; X sends QPI(A); X sends Granted(Y)
        X sends Deny(A)
        Y sends QPI(A)
        A is Queued
    "

    an_arbitrator_may_have_another_ssrc_for_its_voice: "
        given call A; X sends Taken ssrc=Y; Y sends RTP; A presses; X sends QPI(A)
        A is Queued
        given X sends Granted(A)
        A is HasPermission
    "
}

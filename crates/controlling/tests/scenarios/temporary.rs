//! The controlling function of a temporary group (6.3.4.8, 6.3.5.10). Bit H makes the indicator 0x8500.

charts! {
    no_timer_runs_while_initialising_and_then_the_floor_is_idle: "
        call A B[ncf] group=temporary
        wait 100s
        initialised
            A B <- Idle indicator=0x8500
            event Idle
        initialised
            refused NoProcedure
    "

    a_request_waits_or_is_denied_while_initialising: "
        given call A B[ncf] group=temporary
        B -> Request track=1 user=X
            B <- QPI(1) track=1 indicator=0x8500
        B -> Request noqueue_track=2 user=Y
            B <- Deny(1) track=2
        B -> RTP
        initialised
            B <- Granted track=1 indicator=0x8500
            A <- Taken(X) indicator=0x8500
    "

    the_implicit_request_is_granted_if_nobody_talks: "
        call A[implicit] B[ncf] group=temporary
        initialised
            A <- Granted
            B <- Taken(A)
    "

    the_highest_reported_talker_goes_on_and_the_others_are_revoked: "
        given call A B[ncf,max=255] C[ncf,max=255] group=temporary
        B reports 3 track=1 user=X
        C reports 5 track=2 user=Y from=0x22
        initialised
            C   <- Granted track=2
            A B <- Taken(Y) ssrc=0x22
            B   <- Revoke(4) track=1
        C -> RTP 0x22
            A B <- RTP(C)
    "

    a_higher_implicit_request_beats_a_reported_talker: "
        given call A[implicit,emergency] B[ncf,max=255] group=temporary
        given B reports 3 track=1 user=X
        initialised
            A <- Granted
            B <- Taken(A)
            B <- Revoke(4) track=1
    "

    a_reported_talker_comes_before_the_queue: "
        given call A[max=9] B[ncf] group=temporary
        given A -> Request 9
        given B reports track=1 user=X
        initialised
            B <- Granted track=1
            A <- Taken(X)
    "

    an_overrider_is_chosen_separately: "
        given call A B[ncf,max=255] C[ncf,max=255] group=temporary mode=dual
        given B reports 210 track=1 user=X indicator=0x8200
        given C reports 5 track=2 user=Y
        initialised
            C   <- Granted track=2 indicator=0x8500
            A B <- Taken(Y)
            B   <- Granted track=1 indicator=0x8700
            A C <- Taken(X) indicator=0x8700
    "

    a_talker_that_releases_or_whose_leg_leaves_is_forgotten: "
        given call A B[ncf] C[ncf] group=temporary
        given B reports track=1 user=X
        given C reports track=2 user=Y
        given B -> Release track=1
        given C leaves
        initialised
            A B <- Idle
    "

    a_late_report_gets_an_idle_floor_or_is_revoked: "
        given call A B[ncf] C[ncf] group=temporary
        given initialised
        B reports track=1 user=X
            B   <- Granted track=1
            A C <- Taken(X)
        C reports track=2 user=Y
            C <- Revoke(4) track=2
        B reports track=1 user=X
            B <- Granted track=1
    "

    a_late_report_of_higher_rank_displaces_the_talker_at_once: "
        given call A B[ncf,max=255] group=temporary
        given initialised
        given A -> Request
        B reports 5 track=1 user=X
            A <- Revoke(4)
            B <- Granted track=1
            A <- Taken(X)
        A -> RTP
    "

    several_reported_talkers_fill_the_places_of_a_multi_talker_call: "
        given call A B[ncf,max=255] group=temporary multi=2
        given B reports 1 track=1 user=X
        given B reports 2 track=2 user=Y
        given B reports 3 track=3 user=Z
        initialised
            B <- Granted track=3
            A <- Taken(Z)
            B <- Granted track=2
            A <- Taken(Y) users=Z,Y
            B <- Revoke(4) track=1
    "
}

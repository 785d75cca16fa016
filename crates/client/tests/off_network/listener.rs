//! "Start-stop" (7.2.3.2), "O: silence" (7.2.3.3) and "O: has no permission" (7.2.3.4).

charts! {
    a_member_starts_in_silence_and_t230_ends_that: "
        call A
        A is Silence
        wait 601s
            +600s A: Inactive
        A is StartStop InCall(Z)
    "

    t230_starts_anew_after_each_burst: "
        given call A t230=10s; wait 9s; X sends RTP; wait 2s; X sends Release
        wait 11s
            +10s A: Inactive
    "

    start_stop_asks_on_a_press: "
        given call A t230=5s; wait 5s
        A presses
            A -> Request
        A is PendingRequest
    "

    start_stop_follows_voice_taken_and_granted: "
        given call A t230=5s; wait 5s
        A is StartStop
        X sends RTP
            A plays X
        A is HasNoPermission
        given X sends Release; wait 5s
        A is StartStop; Y sends Taken; A is HasNoPermission
        given Y sends Release; wait 5s
        A is StartStop; X sends Granted(Y); A is HasNoPermission
        Y sends RTP
            A plays Y
    "

    silence_follows_voice: "
        call A
        X sends RTP
            A: Taken(?)
            A plays X
        A is HasNoPermission
        Y sends RTP
    "

    silence_follows_taken: "
        call A
        X sends Taken
            A: Taken(X)
        A is HasNoPermission
        Y sends RTP
        X sends RTP
            A plays X
    "

    silence_follows_a_grant_to_another: "
        call A
        X sends Granted(Y)
            A: Taken(Y)
        A is HasNoPermission
        Y sends RTP
            A plays Y
    "

    silence_drops_all_else: "
        call A
        X sends Request; X sends Release; X sends QPR; X sends Deny(A); X sends QPI(A)
        A lets go; A asks position
        A is Silence
    "

    a_listener_asks_on_a_press: "
        given call A; X sends RTP
        A presses
            A -> Request
        A is PendingRequest
    "

    voice_restarts_t203: "
        given call A; X sends RTP; wait 3s
        X sends RTP; wait 5s
            A plays X
            +4s A: Idle
        A is Silence
    "

    a_grant_passes_the_floor_and_restarts_t203: "
        given call A; X sends RTP; wait 3s
        X sends Granted(Y); wait 3999ms
        A is HasNoPermission; wait 1ms; A is Silence
    "

    the_candidate_becomes_the_arbitrator_when_it_speaks: "
        given call A; X sends RTP; X sends Granted(Y)
        W sends RTP
        Y sends RTP
            A plays Y
        X sends RTP; X sends Release
        A is HasNoPermission; Y sends Release; A is Silence
    "

    a_strangers_grant_or_release_is_dropped: "
        given call A; X sends RTP
        Y sends Granted(W); W sends RTP; Y sends Release
        A is HasNoPermission
        X sends RTP
            A plays X
    "

    a_release_from_the_arbitrator_ends_the_burst: "
        given call A; X sends RTP
        X sends Release
            A: Idle
        A is Silence
        Y sends RTP
            A: Taken(?)
            A plays Y
    "

    a_release_from_the_candidate_ends_it_too: "
        given call A; X sends RTP; X sends Granted(Y)
        Y sends Release
        A is Silence
    "

    a_listener_answers_nothing: "
        given call A; X sends RTP
        Y sends Request priority=9 emergency; Y sends QPR; X sends Deny(A); X sends QPI(A)
        A is HasNoPermission
    "

    /// A user who leaves gives up the floor or the request first.
    the_end_of_the_call_stops_every_state: "
        given call A B C D; A takes the floor; B presses; lose 1 Request from C; C presses
        A is HasPermission; B is Queued; C is PendingRequest; D is HasNoPermission
        D C B A leave; wait 700s
            C B A -> Release
        A B C D are StartStop
        X sends RTP; X sends Taken
        A B C D are StartStop
    "
}

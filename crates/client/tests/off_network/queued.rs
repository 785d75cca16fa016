//! "O: queued" (7.2.3.8).

charts! {
    voice_is_played_and_t203_asks_again: "
        given call A; X sends RTP; A presses; X sends QPI(A); wait 3s; hide QPR
        X sends RTP; Y sends RTP; wait 4s
            A plays X
            +4s A -> Request
        wait 1s
            +40ms  A -> Request
            +80ms  A -> Request
            +120ms A -> Taken
    "

    a_grant_to_another_keeps_the_place_and_restarts_t203: "
        given call A; X sends RTP; A presses; X sends QPI(A) position=2; wait 3s
        X sends Granted(Y) queue=A; wait 3s
        Y sends RTP
            A plays Y
        X sends RTP
        A is Queued
        Y sends Granted(A)
        A is HasPermission
    "

    a_grant_is_offered_until_t233_which_repeats_do_not_restart: "
        given call A; X sends RTP; A presses; X sends QPI(A); A lets go
        X sends Granted(A); wait 1s
            A: Offered
        X sends Granted(A); wait 5s
            +2s A: TimedOut
        A is Silence
    "

    a_press_takes_up_the_offer: "
        given call A; X sends RTP; A presses; X sends QPI(A); A lets go; X sends Granted(A) queue=Y; wait 2999ms
        A presses; wait 5s
            A: Granted
        A is HasPermission queue=Y
    "

    a_press_without_an_offer_gives_no_floor: "
        given call A; X sends RTP; A presses; X sends QPI(A); A lets go
        A presses
        A is Queued
    "

    a_denial_ends_the_wait: "
        given call A; X sends RTP; A presses; X sends QPI(A); A asks position
        X sends Deny(A); wait 1s
            A: Denied(1)
        A is HasNoPermission
    "

    a_denial_ends_an_offer: "
        given call A; X sends RTP; A presses; X sends QPI(A); A lets go; X sends Granted(A); X sends Deny(A)
        A presses
            A -> Request
    "

    withdrawing_stops_t204: "
        given call A; X sends RTP; A presses; X sends QPI(A); A asks position
        A releases; wait 1s
            A -> Release
        A is HasNoPermission
    "

    the_position_is_asked_for_until_it_comes: "
        given call A; X sends RTP; A presses; X sends QPI(A) position=2
        A asks position; wait 100ms
            A -> QPR
            +80ms A -> QPR
        X sends QPI(A) position=2; wait 1s
            A: Queued(2)
        A is Queued
    "

    three_unanswered_position_requests_end_in_silence: "
        given call A; X sends RTP; A presses; X sends QPI(A)
        A asks position; wait 239ms
            A -> QPR
            +80ms  A -> QPR
            +160ms A -> QPR
        A is Queued; wait 1ms; A is Silence
    "

    answers_from_a_stranger_are_dropped: "
        given call A; X sends RTP; A presses; X sends QPI(A)
        Y sends Deny(A); Y sends QPI(A) position=254; Y sends Release
        A is Queued
    "

    a_grant_from_a_stranger_or_from_the_former_arbitrator_is_dropped: "
        given call A; X sends RTP; A presses; X sends QPI(A); X sends Granted(Y) queue=A; Y sends RTP
        X sends Granted(A); Z sends Granted(A)
        A is Queued
    "

    a_user_who_lets_go_while_the_radio_asks_again_is_still_offered_the_floor: "
        given call A B; A takes the floor; B presses; A speaks; A vanishes; wait 4050ms; hide Request
        B lets go; wait 1s
            +70ms B: Offered
            B: Idle
    "
}

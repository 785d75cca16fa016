//! "O: pending request" (7.2.3.6).

charts! {
    a_better_request_starts_the_count_anew: "
        given call A[priority=1]; A presses; wait 100ms
        X sends Request priority=2; wait 1s
            +40ms  A -> Request
            +80ms  A -> Request
            +120ms A -> Taken
    "

    a_worse_request_does_not: "
        given call A[priority=1]; A presses; wait 100ms
        X sends Request priority=0; wait 1s
            +20ms A -> Taken
    "

    taken_starts_the_count_anew: "
        given call A; A presses; wait 100ms
        X sends Taken; wait 119ms
            +40ms A -> Request
            +80ms A -> Request
        A is PendingRequest
    "

    /// AMR-WB sends a packet only every 160 ms in a pause, so the count of the clause alone would take the floor in one.
    voice_is_played_and_the_floor_is_not_taken_for_300_ms: "
        given call A; A presses; wait 100ms; hide Request
        X sends RTP; wait 1s
            A plays X
            +340ms A -> Taken
    "

    a_grant_to_another_starts_the_count_anew_and_names_the_candidate: "
        given call A; X sends RTP; A presses; wait 100ms
        X sends Granted(Y); wait 119ms
            +40ms A -> Request
            +80ms A -> Request
        Y sends QPI(A)
        A is Queued
    "

    a_grant_gives_the_floor: "
        given call A; X sends RTP; A presses
        X sends Granted(A); wait 5s
            A: Granted
        A is HasPermission
    "

    a_denial_is_told_and_its_sender_followed: "
        given call A; A presses
        X sends Deny(A) cause=7
            A: Denied(7)
        Y sends RTP
        wait 5s
            +4s A: Idle
    "

    position_info_queues: "
        given call A; X sends RTP; A presses
        X sends QPI(A) position=3; wait 1s
            A: Queued(3)
        A is Queued
    "

    answers_for_another_user_and_a_strangers_voice_are_dropped: "
        given call A; X sends RTP; A presses
        X sends Deny(W); X sends QPI(W); Y sends RTP
        A is PendingRequest
    "

    letting_go_withdraws: "
        given call A; A presses
        A lets go; wait 1s
            A -> Release
        A is Silence
    "

    a_second_press_changes_nothing: "
        given call A; A presses; wait 100ms
        A presses; wait 1s
            +20ms A -> Taken
    "

    answers_from_a_stranger_are_dropped: "
        given call A; X sends RTP; A presses
        Y sends Granted(A); Y sends Deny(A); Y sends QPI(A)
        A is PendingRequest
    "

    a_burst_that_ends_during_a_request_is_told_when_the_user_gives_up: "
        given call A B; A takes the floor; lose 1 Request from B; B presses; A releases
        B releases
            B -> Release
            B: Idle
    "
}

//! The ranked system: requests, and the list that answers them.

charts! {
    a_burst: "
        given ranked A[rank=1] B C; wait for FloorStatus from A; wait 100ms
        B presses
            B -> FloorRequest
            A -> FloorRequestStatus granted=B
            B: Granted
            A C: Taken(?)
        B speaks; wait 1s
            A C play B
        B lets go; wait 2s
            B -> FloorRelease
            A -> FloorRequestStatus ended=B !granted
            A B C: Idle
    "

    finished_entries_stay_for_three_seconds: "
        given ranked A; X sends FloorRequest; X sends FloorRelease; wait 2999ms
        A has ended=X; wait 1s; A has entries=0
    "

    the_arbitrator_grants_itself_without_a_request: "
        given ranked A[rank=1] B; wait for FloorStatus from A; wait 100ms
        A presses; A speaks
            A -> FloorRequestStatus granted=A
            B plays A
    "

    a_press_before_there_is_an_arbitrator_waits_for_one: "
        given radios A[rank=1] B ranked; A calls; B presses; wait 3100ms
        B is HasPermission
    "

    the_queue_is_by_urgency_priority_and_arrival: "
        given ranked A[rank=9,emergency,priority=9]; A presses
        given V W send FloorRequest rank=9; X sends FloorRequest rank=9 priority=5; Y sends FloorRequest emergency
        A has granted=A queued=Y,X,V,W
    "

    the_rank_caps_the_priority: "
        given ranked A[rank=9] B[rank=2,priority=2] C[rank=2,priority=200] D[rank=3,priority=200]; B takes the floor
        C presses; wait 100ms
            C -> FloorRequest
            A -> FloorRequestStatus granted=B queued=C
        D presses
            D -> FloorRequest
            A -> FloorRequestStatus granted=D queued=C ended=B
            B: Revoked(4)
            B: Taken(?)
        B D speak
            A B C play D
    "

    an_emergency_preempts_any_rank: "
        given ranked A[rank=9,priority=9] B[emergency]; A takes the floor
        B presses
            B -> FloorRequest emergency
            A -> FloorRequestStatus granted=B ended=A
    "

    a_full_queue_denies: "
        given ranked A[rank=1] B C depth=1; A takes the floor; B presses; wait 100ms
        C presses; wait 1s
            C -> FloorRequest
            A -> FloorRequestStatus granted=A queued=B denied=C
            C: Denied(7)
    "

    a_radio_that_does_not_queue_withdraws: "
        given ranked A[rank=1] B[noqueue]; A takes the floor
        B presses; wait 20ms
            B -> FloorRequest
            A -> FloorRequestStatus queued=B
            B -> FloorRelease
            B: Denied(1)
            +20ms A -> FloorRequestStatus ended=B
    "

    the_list_has_100_entries_at_most: "
        given ranked A[rank=1] B depth=255; N1..N150 send FloorRequest; wait 100ms
        A B have granted=N1 queued=N2..N65 entries=100
    "

    requests_and_releases_are_repeated_until_the_list_shows_them: "
        given ranked A[rank=1] B; wait for FloorStatus from A; wait 100ms
        lose 2 FloorRequest from B; lose 1 FloorRequestStatus from A
        B presses; wait 120ms; B speaks
            B -> FloorRequest lost
            +40ms  B -> FloorRequest lost
            +80ms  B -> FloorRequest
                   A -> FloorRequestStatus granted=B lost
            +120ms B -> FloorRequest
                   A -> FloorRequestStatus granted=B
                   A plays B
        lose 1 FloorRelease from B
        B lets go; wait 1s
            B -> FloorRelease lost
            +40ms B -> FloorRelease
                  A -> FloorRequestStatus ended=B
    "

    but_for_five_seconds_at_most: "
        given ranked A[rank=1] B; lose 125 FloorRequest from B; hide FloorRequest FloorRelease FloorRequestStatus Idle
        B presses; wait 5s
            +5s B: TimedOut
        show FloorRequest; wait 5s
        B is HasNoPermission
    "

    a_request_that_its_release_has_overtaken_gets_no_floor: "
        given ranked A[rank=1] B; delay 30ms FloorRequest from B; B presses; B lets go; wait 100ms
        A B have !granted; B is HasNoPermission
    "

    an_older_list_does_not_undo_a_newer: "
        given ranked A; X sends FloorStatus rank=9 sequence=0 granted=Y
        X sends FloorStatus rank=9 sequence=65535 granted=W
        A has granted=Y
    "

    t203_ends_the_grant_of_a_talker_that_has_vanished: "
        given ranked A[rank=1] B C; B takes the floor; B vanishes; wait 500ms; C presses
        wait 4s
            +3500ms A -> FloorStatus granted=C ended=B
                    C: Granted
    "

    t206_warns_and_t207_ends_a_burst: "
        given ranked A[rank=1] B; B presses; wait 50ms
        B talks 31s
            +26950ms B: Warning
            +29950ms B -> FloorRelease
                     A -> FloorRequestStatus ended=B
                     B: Revoked(2)
                     B: Idle
    "

    the_arbitrator_ends_it_if_the_talker_cannot: "
        given ranked A[rank=1] B; lose 25 FloorRelease from B; B presses; B talks 30900ms
        A has granted=B
        given wait 100ms
        A has !granted
    "

    queries_are_answered_by_the_arbitrator_alone: "
        given ranked A[rank=1] B; wait for FloorStatus from A; show Unchanged; wait 100ms
        X sends FloorRequestQuery; wait 100ms; X sends UserQuery; wait 100ms; X sends FloorQuery; wait 100ms
            A -> FloorRequestStatus
            +100ms A -> UserStatus
            +200ms A -> FloorStatus
        X sends Hello; X sends ChairAction
            A -> HelloAck
            A -> Error code=3
    "

    a_crowd_gets_one_answer: "
        given ranked A; wait for FloorStatus from A; wait 100ms
        N1..N10 send FloorRequest; wait 30ms
            A -> FloorRequestStatus granted=N1 entries=1
            +20ms A -> FloorRequestStatus granted=N1 queued=N2..N10
    "

    a_queued_user_asks_its_position: "
        given ranked A[rank=1] B C; A takes the floor; C B press; wait 100ms
        B asks position
            B -> FloorRequestQuery
            A -> FloorRequestStatus queued=C,B
            B: Queued(2)
    "

    voice_is_played_though_the_list_is_late: "
        given ranked A[rank=1] B C; wait for FloorStatus from A; wait 100ms
        given lose 1 FloorRequestStatus from A to C; B presses
        B speaks
            A C play B
    "

    but_not_over_the_listed_talkers: "
        given ranked A; X sends FloorRequest; X sends RTP
        Y sends RTP
        wait 300ms; Y sends RTP
            +300ms A plays Y
        X sends RTP; Y sends RTP
            A plays X
    "

    a_talker_that_has_missed_the_end_of_its_grant_gets_the_list_again: "
        given ranked A; X sends FloorRequest; Y sends FloorRequest emergency; Y sends RTP; wait 100ms; show Unchanged
        X sends RTP
            A -> FloorStatus granted=Y ended=X
    "

    a_talker_that_a_new_arbitrator_does_not_list_goes_on_and_asks_again: "
        given ranked A[rank=1] B C; B takes the floor; C presses; A vanishes
        X sends FloorStatus rank=9; wait 40ms
            C -> FloorRequest
            B -> FloorRequest
            +40ms B C -> FloorRequest
        B is HasPermission; C is PendingRequest
    "

    unless_another_has_the_floor: "
        given ranked A[rank=1] B; B takes the floor; A vanishes; hide Arbitrator
        X sends FloorStatus rank=9 granted=Y
            B -> FloorRelease
            B: Revoked(4)
            B: Taken(?)
    "

    a_release_that_a_new_arbitrator_has_missed_is_repeated: "
        given ranked A[rank=1] B; B takes the floor; B lets go; wait 1s; A vanishes
        X sends FloorStatus rank=9 granted=B
            B -> FloorRelease
    "

    /// They are three hops apart, so neither hears the other's list.
    of_two_talkers_under_different_arbitrators_one_yields: "
        given reach A,E E,B B,C C,F F,D; ranked A[rank=9] B C[priority=1,rank=1] D[rank=8] E F
        B has arbitrator=A; C has arbitrator=D
        given B C press; wait 400ms; B C speak; wait 80ms; B C speak
        C is HasPermission; B is !HasPermission
    "

    a_talker_is_told_of_tfg6: "
        given ranked A max=12s; A presses
        A talks 3s
            +2s..3s A: Revoked(255)
    "

    /// Numbers wrap, so one of the three is later than A's own, whatever that is.
    an_entry_from_an_earlier_run_with_the_same_id_does_not_keep_the_floor: "
        given ranked A; X sends FloorStatus rank=9 granted=A number=100; wait 4s; A presses; wait 100ms
        A is HasPermission
        given A lets go; X sends FloorStatus rank=9 granted=A number=32000; wait 4s; A presses; wait 100ms
        A is HasPermission
        given A lets go; X sends FloorStatus rank=9 granted=A number=64000; wait 4s; A presses; wait 100ms
        A is HasPermission
    "

    a_request_less_urgent_than_the_call_does_not_pre_empt: "
        given ranked A[rank=5] B[rank=9,priority=7] type=emergency; A takes the floor; B presses
        A is HasPermission; B is Queued
    "
}

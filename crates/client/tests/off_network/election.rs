//! The ranked system: who is in view, and who arbitrates. The first two charts are the examples of the proposal to
//! 3GPP.

charts! {
    d_grants_through_relays_and_f_takes_over_with_the_list: "
        reach A,B,C,F A,C,F,G B,C,D,F C,E,F,G
        ranked A[rank=1] B[rank=2] C[rank=1] D[rank=4] E[rank=1] F[rank=3] G[rank=1]
        A has neighbours=B,C,F,G view=B,C,D,E,F,G
        A B C D E F G have arbitrator=D
        given wait for FloorStatus from D; wait 100ms; show Relayed
        A presses
            A     -> FloorRequest
            B C F G -> Relayed(A) FloorRequest
            D     -> FloorRequestStatus granted=A
            B C F -> Relayed(D) FloorRequestStatus
        hide Relayed
        A speaks
            B C D E F G play A
        given E presses; A talks 100ms; G presses; A talks 100ms; wait for FloorStatus from D
        A B C D E F G have granted=A queued=E,G
        D vanishes; hide FloorQuery; A talks 5s
            +3s..3200ms F -> FloorStatus granted=A queued=E,G
        A B C E F G have arbitrator=F granted=A queued=E,G
        A lets go
            A -> FloorRelease
            F -> FloorRequestStatus granted=E queued=G ended=A
        E speaks
            A B C F G play E
    "

    nothing_beyond_two_hops_is_in_view: "
        reach A,B A,G B,C,F C,F,G C,D,F C,E,F
        ranked A[rank=1] B[rank=2] C[rank=1] D[rank=4] E[rank=1] F[rank=3] G[rank=1]
        A has neighbours=B,G view=B,C,F,G
        B C D E F G have arbitrator=D
        A has arbitrator=A                          // F is better, but obeys D, whose lists do not come so far
    "

    a_beacon_names_the_group_the_rank_and_the_neighbours_every_second: "
        given ranked A[rank=7]; show Beacon; wait for Beacon from A
        wait for Beacon from A
            +750ms..1s A -> Beacon group=g key=0 rank=7 !hears
        X Y send Beacon hears=W; wait for Beacon from A      // a newcomer is named soon
            +50ms..100ms A -> Beacon hears=X,Y
        A has neighbours=X,Y view=W,X,Y
    "

    a_neighbour_is_forgotten_after_three_seconds: "
        given ranked A; show Neighbour
        X sends Beacon hears=W; X sends Beacon hears=W
            A: Neighbour(X)
        wait 2999ms; A has view=W,X
        wait 1001ms; A has !view !neighbours        // by its next beacon
    "

    beacons_of_another_group_or_key_are_foreign: "
        ranked A
        X sends Beacon group=other; Y sends Beacon key=5; W sends Request
        A has !view foreign=3
    "

    the_200_best_neighbours_are_kept: "
        given ranked A[rank=9]; N1..N50 send Beacon rank=1; N51..N250 send Beacon rank=2; N251 sends Beacon rank=1
        show Beacon; wait for Beacon from A
            +0s..100ms A -> Beacon hears=N51..N250
    "

    /// A new list is repeated as a Floor Granted is, and then goes out every second.
    a_lone_radio_takes_the_role_after_three_seconds: "
        given radios A ranked; hide Beacon Probe Announcement FloorQuery; show Unchanged
        A calls; wait 6s
            +3s     A -> FloorStatus entries=0
                    A: Arbitrator(A)
                    A: Idle
            +3080ms A -> FloorStatus
            +3160ms A -> FloorStatus
            +3240ms A -> FloorStatus
            +4240ms A -> FloorStatus
            +5240ms A -> FloorStatus
    "

    the_best_rank_arbitrates_and_the_higher_id_breaks_a_tie: "
        ranked A[rank=1] B[rank=2] C[rank=2]
        A B C have arbitrator=B
    "

    each_better_radio_in_view_adds_200_ms: "
        given ranked A; hide FloorQuery; show Unchanged; X sends FloorStatus rank=9; wait 2s
        Y sends Beacon rank=5 hears=W ranks=5; wait 1400ms
            +1s     A: Arbitrator(none)
            +1400ms A -> FloorStatus
                    A: Arbitrator(A)
    "

    but_a_second_at_most: "
        given ranked A; hide FloorQuery; show Unchanged; X sends FloorStatus rank=9; wait 2s
        Y sends Beacon rank=5 hears=N1..N50 ranks=5; wait 2s
            +2s A -> FloorStatus
    "

    an_arbitrator_yields_to_a_better_one_and_not_to_a_worse: "
        given ranked A[rank=5]; show Unchanged; wait for FloorStatus from A
        X sends FloorStatus rank=4 granted=W; A has arbitrator=A entries=0
        Y sends FloorStatus rank=6 granted=W; wait 1s
            A: Arbitrator(Y)
            A: Taken(?)
        A has granted=W
    "

    the_best_heard_within_three_seconds_is_obeyed: "
        given ranked A; hide FloorQuery; X sends FloorStatus rank=9; wait 2999ms
        Y sends FloorStatus rank=5 granted=W; A has arbitrator=X entries=0
        wait 1ms; Y sends FloorStatus rank=5 granted=W; A has arbitrator=Y granted=W
    "

    /// Otherwise three lost lists in a row would unseat the arbitrator.
    an_overdue_list_is_asked_for: "
        given ranked A[rank=1] B; wait for FloorStatus from A; lose 3 FloorStatus from A
        wait 4s
            +1200ms B -> FloorQuery
            +1400ms B -> FloorQuery
            +1600ms B -> FloorQuery
        B has arbitrator=A
    "

    a_newcomer_is_told_the_call_and_the_list: "
        given ranked A[rank=2] B; B presses; radios C ranked; lose 1 Probe from C; C calls; B talks 1s
        C is InCall(A) arbitrator=A granted=B
        B speaks
            A C play B
    "

    a_new_neighbour_counts_as_a_probe: "
        given ranked A; wait for Announcement from A; show Announcement
        X sends Beacon; wait 1s
            +0s..84ms A -> Announcement(A)
    "

    the_best_newcomer_takes_over_with_the_list: "
        given ranked A[rank=2] B C; B C press; wait 1s; radios D[rank=9]; D calls; hide FloorQuery
        B talks 5s
            +3s D -> FloorStatus granted=B queued=C
        A B C D have arbitrator=D; B is HasPermission
    "

    the_call_goes_on_when_its_arbitrator_and_originator_leaves: "
        given ranked A[rank=3] B[rank=2] C; A leaves; wait 3500ms
        C presses; C speaks
            C -> FloorRequest
            B -> FloorRequestStatus granted=C
            B plays C
    "

    the_call_expires_with_t230_and_a_press_starts_another: "
        given ranked A[rank=1] B t230=20s; wait 13s
        A B are Idle
        given B presses; wait 200ms
        B speaks
            A plays B
        A B are InCall(B)
    "

    two_halves_that_meet_keep_one_arbitrator_and_one_talker: "
        given reach A,B C,D; ranked A[rank=2] B C[rank=1] D; B D press; reach all
        given wait 1200ms; B D speak; wait 100ms
        A B C D have arbitrator=A granted=B ended=D
        B D speak
            A C D play B
    "
}

//! Broadcast group calls (TS 24.379 10.3), and their floor.

charts! {
    a_broadcast_lasts_for_one_burst: "
        call A B C
        A broadcasts
            A -> Broadcast(A) broadcast
            A -> Granted(A) broadcast
        A is HasPermission; B C are InCall(A) HasNoPermission
        A talks 7s
            +3s A -> Broadcast(A)
            +6s A -> Broadcast(A)
        A speaks
            B C play A
        A lets go; wait 10s
            A -> Release
            A -> BroadcastEnd(A)
            +40ms A -> BroadcastEnd(A)
            +80ms A -> BroadcastEnd(A)
        A B C are InCall(Z) Silence
    "

    a_listeners_press_is_refused_locally: "
        given call A; X sends Broadcast
        A is HasNoPermission
        A presses
            A: Denied(5)
        A broadcasts
            A: Denied(5)
    "

    an_emergency_interrupts_it: "
        given radios A B[emergency] C; A broadcasts; A speaks; B presses; wait 500ms
        B speaks
            A C play B
    "

    it_takes_the_place_of_the_groups_call_for_a_while: "
        given call A B C; B takes the floor
        A broadcasts
            A -> Broadcast(A)
            A -> Granted(A)
            B -> Release
            B: Revoked(4)
            B: Taken(A)
        A speaks; B speaks
            B C play A
        given A lets go
        A B C are InCall(Z) Silence
    "

    one_whose_end_is_lost_ends_after_two_missed_announcements: "
        given radios A; X sends Broadcast; wait 3s; X sends Broadcast
        wait 6499ms; A is InCall(X)
        wait 1ms; A is Idle
    "

    a_late_announcement_does_not_revive_it: "
        radios A
        X sends Broadcast; X sends BroadcastEnd id=7; Y sends BroadcastEnd; A is InCall(X)
        X sends BroadcastEnd; X sends Broadcast; A is Idle
    "

    the_next_broadcast_of_a_user_ends_the_last: "
        radios A
        X sends Broadcast id=1; X sends Broadcast id=2
        A is InCall(X) id=2
    "

    a_listener_that_leaves_stays_out: "
        given radios A; X sends Broadcast
        A leaves; wait 3s; X sends Broadcast; X sends RTP
        A is !InCall
    "

    a_latecomer_joins_on_the_next_announcement: "
        given radios A; A broadcasts; radios B; A talks 3s
        A speaks
            B plays A
    "

    of_two_broadcasts_that_meet_one_is_heard_by_all: "
        given radios A B C; reach A B,C; A B broadcast; reach all; A B speak; wait 3s; A B speak; wait 500ms
        given A B speak
        A is HasPermission; B is !HasPermission
        A speaks
            B C play A
    "

    a_refused_press_starts_no_group_call: "
        given radios A; X sends Broadcast
        A presses; wait 1s
            A: Denied(5)
    "

    nor_does_a_broadcast: "
        given radios A B; A broadcasts; wait 1s; A lets go
        A B are Idle
    "
}

//! The 13 floor control scenarios of NIST's tests for its ns-3 model (NISTIR 8236).
//!
//! They follow clause 7 to the letter. Where a remedy of ours changes a sequence or its end, the comment says so.

charts! {
    s01_a_request_in_silence_takes_the_floor: "
        call A B C
        A presses; wait 1s
            A -> Request
            +40ms  A -> Request
            +80ms  A -> Request
            +120ms A -> Taken
            A: Granted
            B C: Taken(A)
        A is HasPermission; B C are HasNoPermission
    "

    s02_a_request_is_denied_without_a_queue: "
        given call A B C depth=0; B takes the floor
        A presses; wait 1s
            A -> Request
            B -> Deny(A) cause=1
            A: Denied(1)
        B is HasPermission; A C are HasNoPermission
    "

    s03_a_higher_priority_preempts: "
        given call A[priority=7] B[priority=1] C; B takes the floor
        A presses
            A -> Request priority=7
            B -> Granted(A) priority=7
            A: Granted
            B: Revoked(4)
            B: Taken(A)
        A speaks; wait 1s
            B C play A
        A is HasPermission; B C are HasNoPermission
    "

    s04_a_request_is_queued_and_granted_despite_loss: "
        given call A B C; B takes the floor
        lose 4 Request from A
        A presses; B talks 200ms                // each packet resets C201
            A -> Request lost
            +40ms  A -> Request lost
            +80ms  A -> Request lost
            +120ms A -> Request lost
            +160ms A -> Request
                   B -> QPI(A) position=1
                   A: Queued(1)
        A lets go
        lose 2 Granted from B
        B lets go; wait 200ms
            B -> Granted(A) lost
            +80ms  B -> Granted(A) lost
            +160ms B -> Granted(A)
                   A: Offered
        A presses
            A: Granted
        A speaks; wait 1s
            B C play A
        A is HasPermission; B C are HasNoPermission
    "

    s05_the_originator_starts_with_the_floor: "
        given radios A B C; A presses; wait 140ms
        wait 10ms
            +10ms A -> Announcement(A)
                  A -> Granted(A)
        A speaks
            B C play A
        A is HasPermission; B C are HasNoPermission
    "

    s06_voice_stands_in_for_the_originators_lost_grant: "
        given radios A B C; A presses; wait 140ms
        lose 1 Granted from A
        wait 10ms
            +10ms A -> Announcement(A)
                  A -> Granted(A) lost
        B C are Silence
        A speaks
            B C play A
        A is HasPermission; B C are HasNoPermission
    "

    s07_a_release_brings_silence: "
        given call A B C; A takes the floor
        A lets go; wait 5s
            A -> Release
            A B C: Idle
        A B C are Silence
    "

    s08_a_pending_request_is_withdrawn: "
        given call A B C; B takes the floor
        given lose 1 QPI from B; A presses
        A is PendingRequest; B has queue=A
        A lets go
            A -> Release
        A is Silence; B has !queue
        B speaks
            A C play B
        A is HasNoPermission
    "

    s09_a_queued_request_is_withdrawn: "
        given call A B C; B takes the floor; A presses
        A is Queued; B has queue=A
        A releases
            A -> Release
        A is HasNoPermission; B is HasPermission !queue
    "

    /// By the clause B repeats its Floor Granted to the limit, and A and C wait for T203. Here A declines the
    /// grant, and B releases the floor at once.
    s10_a_grant_crosses_the_withdrawal: "
        given call A B C; B takes the floor; A presses
        delay 10ms Release from A
        A releases
            A -> Release
        B lets go
            B -> Granted(A)
            A -> Release
            B -> Release
        A B C are Silence
        wait 5s
    "

    /// By the clause A falls silent after its four grants. Here it waits for T233 as C does, and then releases.
    s11_two_ask_at_once_and_the_loser_never_takes_its_turn: "
        given call A B C; wait 600s
        A B C are StartStop
        C presses; A presses; wait 200ms
            C A -> Request
            +40ms  A -> Request
            +80ms  A -> Request
            +120ms A -> Taken
            +160ms C -> Request
                   A -> QPI(C) position=1
        C lets go; C asks position
            C -> QPR
            A -> QPI(C) position=1
        A lets go; wait 2999ms
            A -> Granted(C)
            +80ms  A -> Granted(C)
            +160ms A -> Granted(C)
            +240ms A -> Granted(C)
        C is Queued
        wait 1ms
        C is Silence
        wait 5s
            +320ms A -> Release
        A B C are Silence
    "

    s12_in_a_private_call_the_silent_party_grants: "
        given radios A[peer=B] B[peer=A]
        A presses
            A -> Setup(A)
            B -> SetupAccept(A)
            A -> AcceptAck(A)
            A -> Granted(A)
        A lets go
            A -> Release
        B presses
            B -> Request
            A -> Granted(B)
        B is HasPermission
    "

    /// By the clause A falls silent when T205 has run out. Here it takes B's release for the end of its grant, and
    /// says so.
    s13_requests_are_denied_during_a_preemption_without_voice: "
        given call A B[priority=7] C depth=0; A presses; wait 120ms
        B presses; wait 250ms
            B -> Request priority=7
            A -> Granted(B)
            +80ms  A -> Granted(B)
            +160ms A -> Granted(B)
            +240ms A -> Granted(B)
        C presses
            C -> Request
            A B -> Deny(C) cause=1
        B lets go; wait 1s
            B A -> Release
        A B C are Silence
    "
}

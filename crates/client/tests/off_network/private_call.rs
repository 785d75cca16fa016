//! Private calls (TS 24.379 11.2.2), and their floor. The name in brackets is the caller's.

charts! {
    a_call_is_set_up_and_released: "
        radios A[peer=B] B[peer=A,ports=30000]
        A calls; wait 1s
            A -> Setup(A) private callee=B manual=false c=IN_IP4_10.0.0.255 m=audio_20000_RTP/AVP_96
            B -> SetupAccept(A) c=IN_IP4_10.0.0.254 m=audio_30000_RTP/AVP_96
            A -> AcceptAck(A)
        A is InCall(A) ports=30000,30002; B is InCall(A) ports=20000,20002 HasNoPermission
        wait 3s; B is Silence
        A presses; A speaks
            A -> Request port=30002
            B -> Granted(A) port=20002
            B plays A
        B leaves; wait 5s
            B -> CallRelease(A)
            A -> ReleaseAck(A)
        A B are Idle StartStop
    "

    the_octets_of_a_release: "
        given radios A[peer=X]; X sends Setup to=A; X sends AcceptAck to=A
        A leaves
            A -> octets 0c 03e8 0001 'X' 0001 'A'
        X sends CallRelease to=A
            A -> octets 0d 03e8 0001 'X' 0001 'A'
    "

    an_unanswered_call_is_tried_three_times: "
        radios A[peer=X]
        A presses; wait 5s
            A -> Setup(A)
            +40ms A -> Setup(A)
            +80ms A -> Setup(A)
            +1080ms A: TimedOut
        A is Idle
    "

    lost_messages_are_repeated: "
        radios A[peer=B] B[peer=A]
        lose 1 Setup from A; lose 1 AcceptAck from A
        A calls; wait 2s
            A -> Setup(A) lost
            +40ms A -> Setup(A)
                  B -> SetupAccept(A)
                  A -> AcceptAck(A) lost
            +80ms B -> SetupAccept(A)
                  A -> AcceptAck(A)
        lose 1 CallRelease from A; lose 1 ReleaseAck from B
        A leaves; wait 2s
            A -> CallRelease(A) lost
            +40ms A -> CallRelease(A)
                  B -> ReleaseAck(A) lost
            +80ms A -> CallRelease(A)
                  B -> ReleaseAck(A)
        A B are Idle
    "

    a_lost_acceptance_is_repeated: "
        given radios A[peer=B] B[peer=A]; lose 1 SetupAccept from B; A presses; wait 100ms
        A speaks
            B plays A
    "

    an_acceptance_that_is_never_confirmed_is_sent_three_times: "
        radios A[peer=X]
        X sends Setup to=A; wait 2s
            A -> SetupAccept(X) id=1000
            +40ms A -> SetupAccept(X)
            +80ms A -> SetupAccept(X)
    "

    an_unanswered_release_is_tried_three_times: "
        given radios A[peer=B] B[peer=A]; A calls; B vanishes
        A leaves; wait 5s
            A -> CallRelease(A)
            +40ms A -> CallRelease(A)
            +80ms A -> CallRelease(A)
        A is Idle
    "

    a_caller_that_gives_up_leaves_no_call_behind: "
        given radios A[peer=B] B[peer=A]; delay 20ms Setup from A; A calls; A leaves; wait 2s
        A B are Idle
    "

    in_glare_the_lower_identifier_wins: "
        given radios A[peer=X]; A calls
        X sends Setup to=A id=65535
            A -> Setup(A)
        X sends Setup to=A id=0
            A -> SetupAccept(X) id=0
    "

    two_who_press_at_once_get_one_call_and_one_talker: "
        given radios A[peer=B] B[peer=A,priority=1]
        given delay 10ms Setup from A; delay 10ms Setup from B; A B press; wait 200ms
        B is HasPermission; A is !HasPermission
        A B speak
            A plays B
    "

    a_late_request_does_not_revive_a_call: "
        given radios A[peer=X]; X sends Setup to=A; X sends CallRelease to=A
        X sends Setup to=A
        A is Idle
    "

    a_peer_that_has_restarted_calls_anew: "
        given radios A[peer=B] B[peer=A]; A presses; B vanishes; radios B[peer=A]; B calls
        A B are InCall(B)
    "

    a_third_user_is_not_answered: "
        radios A[peer=X]
        Y sends Setup to=A; X sends Setup(Y) to=A; X sends Setup to=A callee=W
        A is Idle foreign=3
    "

    the_silent_party_grants_at_the_priority_asked: "
        given radios A[peer=X]; X sends Setup to=A; X sends RTP to=A; X sends Release to=A
        A is Silence
        X sends Request to=A priority=4
            A -> Granted(X) priority=4 duration=30
        A is PendingGranted
    "

    the_queue_needs_mc_queueing: "
        given radios A[peer=X] B[peer=Y]; X sends Setup to=A queueing; Y sends Setup to=B
        given X sends AcceptAck to=A; Y sends AcceptAck to=B; A B take the floor
        X sends Request to=A queueing
            A -> QPI(X)
        Y sends Request to=B queueing
            B -> Deny(Y) cause=1
    "

    two_requests_that_cross_give_one_talker: "
        given radios A[peer=B] B[peer=A]; A presses; A lets go
        given delay 10ms Request from A; delay 10ms Request from B; A B press; wait 200ms
        A is HasPermission; B is Queued
    "

    a_callee_whose_acceptance_is_not_acknowledged_stays_in_the_call: "
        given radios A[peer=B] B[peer=A]; lose 3 AcceptAck from A; A calls; wait 70s; A presses; wait 200ms
        A speaks
            B plays A
    "

    a_callee_that_talks_to_a_caller_that_has_given_up_is_told: "
        given radios A[peer=B] B[peer=A]; lose 5 SetupAccept from B; A calls; wait 2s; B presses
        A B are Idle
    "
}

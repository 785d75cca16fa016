//! Who pre-empts, who wins a race, and the order of the queue (4.1.1.5).

charts! {
    effective_priority_is_the_least_of_three: "
        given call A[priority=6] levels=6 limit=X:3; A takes the floor
        W sends Request queueing                    // no field
            A -> QPI(W) priority=0
        X sends Request queueing priority=9
            A -> QPI(X) priority=3
        Y sends Request queueing priority=9
            A -> QPI(Y) priority=6
        V sends Request queueing priority=2
            A -> QPI(V) priority=2
    "

    the_holders_own_priority_is_capped_too: "
        given call A[priority=9] limit=A:2; A takes the floor
        X sends Request priority=3
            A -> Granted(X) priority=3
    "

    only_a_strictly_higher_priority_preempts: "
        given call A[priority=5]; A takes the floor
        X sends Request priority=5
            A -> Deny(X)
        X sends Request priority=6
            A -> Granted(X) priority=6
    "

    what_counts_is_the_priority_that_was_granted: "
        given call A[priority=9]; X sends RTP; A presses; X sends Granted(A) priority=2
        Y sends Request priority=3
            A -> Granted(Y)
    "

    more_urgency_preempts_whatever_the_priority: "
        given call A[priority=255] B[peril] C[emergency]; A takes the floor
        B presses; B speaks
            B -> Request peril
            A -> Granted(B)
            A C play B
        C presses
            C -> Request emergency
            B -> Granted(C)
    "

    less_urgency_never_does: "
        given call A[emergency]; A takes the floor
        X sends Request priority=255 peril; Y sends Request priority=255 normal
            A -> Deny(X)
            A -> Deny(Y)
    "

    two_emergencies_compare_priorities: "
        given call A[emergency,priority=5]; A takes the floor
        X sends Request priority=5 emergency
            A -> Deny(X)
        X sends Request priority=6 emergency
            A -> Granted(X)
    "

    /// The clause compares a request with the type of the call, so that nobody could pre-empt by urgency here.
    the_holder_is_as_urgent_as_its_own_request: "
        given radios A[priority=9]; Z sends Announcement emergency; A takes the floor
        X sends Request emergency
            A -> Granted(X)
    "

    the_higher_ssrc_wins_a_race: "
        given call A B C; C B A press; wait 1s
        A is HasPermission queue=B,C; B C are Queued
    "

    priority_counts_before_the_ssrc: "
        given call A B C[priority=1]; A B C press; wait 1s
        C is HasPermission; A B are Queued
    "

    urgency_counts_before_both: "
        given call A[priority=9] B[peril,priority=5] C[emergency]; A B C press; wait 120ms
        C is HasPermission; A B are PendingRequest
    "

    the_queue_is_by_priority_then_arrival_with_each_user_once: "
        given call A[priority=9]; A takes the floor
        given V sends Request queueing priority=1; W X send Request queueing priority=5
        Y sends Request queueing priority=7
            A -> QPI(Y) position=1
        W sends Request queueing priority=5
            A -> QPI(W) position=2
        A has queue=Y,W,X,V
    "

    a_request_that_has_risen_moves_up: "
        given call A[priority=9]; A takes the floor; X Y send Request queueing
        Y sends Request queueing priority=1
            A -> QPI(Y) position=1
        A has queue=Y,X
    "

    a_queued_user_that_preempts_leaves_the_queue: "
        given call A; A takes the floor; X Y send Request queueing
        Y sends Request queueing emergency
            A -> Granted(Y) queue=X
    "
}

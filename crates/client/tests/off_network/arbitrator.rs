//! "O: has permission" (7.2.3.5) and "O: pending granted" (7.2.3.7).

charts! {
    t206_warns_and_t207_ends_the_burst: "
        given call A B; A takes the floor
        A talks 31s
            +27s A: Warning
            +30s A -> Release
                 A: Revoked(2)
                 A: Idle
        A B are Silence
    "

    t207_passes_the_floor_to_the_head: "
        given call A B C; A takes the floor; B C press
        A talks 30s
            +30s A -> Granted(B) queue=C
        A is PendingGranted; B is HasPermission
    "

    the_queue_needs_the_groups_setting_and_bit_f: "
        given call A B[depth=0]; A takes the floor
        X sends Request
            A -> Deny(X) cause=1
        X sends Request queueing
            A -> QPI(X) position=1
        given X sends Release; A lets go; B takes the floor
        X sends Request queueing
            B -> Deny(X) cause=1
    "

    a_full_queue_denies_all_but_those_in_it: "
        given call A depth=2; A takes the floor; X Y send Request queueing
        W sends Request queueing
            A -> Deny(W) cause=7
        Y sends Request queueing
            A -> QPI(Y) position=2
        A has queue=X,Y
    "

    the_queue_holds_64_at_most: "
        given call A depth=255; A takes the floor; N1..N64 send Request queueing
        X sends Request queueing
            A -> Deny(X) cause=7
        A lets go
            A -> Granted(N1) queue=N2..N64
    "

    a_position_request_is_answered: "
        given call A; A takes the floor; X Y send Request queueing
        Y sends QPR
            A -> QPI(Y) position=2
        W sends QPR
            A -> QPI(W) position=254
    "

    a_release_dequeues_its_user: "
        given call A; A takes the floor; X Y send Request queueing
        W X send Release
        A is HasPermission queue=Y
    "

    the_grantees_voice_ends_the_repeats: "
        given call A; A takes the floor; X Y send Request queueing
        A lets go; wait 100ms
            A -> Granted(X) queue=Y
            +80ms A -> Granted(X) queue=Y
        X sends RTP; wait 3999ms
            A plays X
        A is HasNoPermission !queue
        wait 1ms; A is Silence
    "

    a_granter_sends_no_more_voice_and_t206_stops: "
        given call A B; A takes the floor; A talks 26900ms; X sends Request priority=1; hide Granted; show RTP
        A speaks; wait 5s
            +320ms A: Idle
    "

    an_unheard_preemption_ends_in_silence: "
        given call A; A takes the floor
        X sends Request priority=1; wait 319ms
            A -> Granted(X)
            +80ms  A -> Granted(X)
            +160ms A -> Granted(X)
            +240ms A -> Granted(X)
        A is PendingGranted; wait 1ms; A is Silence
    "

    t233_passes_an_unused_grant_on: "
        given call A; A takes the floor; X Y send Request queueing; A lets go; wait 240ms
        wait 3080ms
            +3080ms A -> Granted(Y) !queue=
        given wait 240ms
        wait 5s
            +3080ms A -> Release
        A is Silence
    "

    a_queue_outlives_an_unheard_preemption: "
        given call A; A takes the floor; Y sends Request queueing
        X sends Request priority=1
            A -> Granted(X) queue=Y
        given wait 240ms
        wait 3080ms
            +3080ms A -> Granted(Y)
    "

    the_grantees_request_brings_the_grant_again_and_counts: "
        given call A; A takes the floor; X sends Request priority=1
        X sends Request priority=1; wait 1s
            A -> Granted(X)
            +80ms  A -> Granted(X)
            +160ms A -> Granted(X)
    "

    a_granter_denies_others: "
        given call A; A takes the floor; X sends Request priority=1
        Y sends Request
            A -> Deny(Y) cause=1
    "

    a_granter_dequeues_on_a_release: "
        given call A; A takes the floor; W X Y send Request queueing; A lets go
        X sends Release; wait 80ms
            +80ms A -> Granted(W) queue=Y
    "

    a_granters_press_is_refused_locally: "
        given call A; A takes the floor; X sends Request queueing; A lets go
        A presses
            A: Denied(1)
        A is PendingGranted
    "
}

//! Merging the copies of Floor Taken and Floor Idle, however the controlling function numbers them.

charts! {
    the_wrap_makes_no_difference: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#65534
        B,C <= Taken(A)#65535
            sub1 <- Taken(A)#65535
        A,B <= Idle#0
            sub1 <- Idle#0
        C <= Taken(A)#65535
        C <= Idle#0
        A,B,C <= Idle#1
            sub1 <- Idle#1
    "

    a_number_is_new_again_the_next_time_round: "
        given listen 1 A,B,C
        given A -> Request
        given A,B <= Idle#1
        given A,B <= Idle#30000
        given A,B <= Idle#60000
        given A,B <= Taken(C)#0
        A,B <= Idle#1
            sub1 <- Idle#1
    "

    an_overtaken_event_is_dropped_even_on_a_leg_that_has_had_nothing_newer: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        B <= Idle#3
            sub1 <- Idle#3
        C <= Taken(A)#2
        B <= Taken(A)#2
    "

    single_copies_on_different_legs_all_count: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#9
        B <= Taken(A)#10
            sub1 <- Taken(A)#10
        A <= Idle#11
            sub1 <- Idle#11
        C <= Taken(A)#12
            sub1 <- Taken(A)#12
    "

    counts_per_participant_drift_apart_as_talkers_miss_their_own_floor_taken: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        given A <= Granted
        B,C <= Taken(A)#2
            sub1 <- Taken(A)#2
        A <= Idle#2
            sub1 <- Idle#2
        B,C <= Idle#3
        A <= Taken(B)#3
            sub1 <- Taken(B)#3
        A <= Idle#4
            sub1 <- Idle#4
        C <= Taken(B)#4
        C <= Idle#5
        B <= Idle#4
        B <= Idle#5
            sub1 <- Idle#5
        A <= Idle#5
        C <= Idle#6
    "

    counts_per_participant_may_start_anywhere: "
        given listen 1 A,B,C
        given A -> Request
        C <= Idle#30
            sub1 <- Idle#30
        B <= Idle#20
        A <= Idle#50000
        B <= Taken(C)#21
            sub1 <- Taken(C)#21
        A <= Taken(C)#50001
        C <= Idle#31
            sub1 <- Idle#31
        C <= Taken(A)#32
            sub1 <- Taken(A)#32
        B <= Idle#22
        B <= Taken(A)#23
        A <= Idle#50002
        B <= Idle#22
    "

    with_a_count_per_participant_a_copy_that_one_leg_has_lost_comes_from_another: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        given A <= Granted
        given B,C <= Taken(A)#2
        given A <= Idle#2
        given B,C <= Idle#3
        B <= Idle#5
            sub1 <- Idle#5
        C <= Taken(E)#4
            sub1 <- Taken(E)#4
        C <= Idle#5
            sub1 <- Idle#5
    "

    a_count_that_starts_again_is_followed: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#5000
        B,C <= Taken(A)#1
            sub1 <- Taken(A)#1
        A,B,C <= Idle#2
            sub1 <- Idle#2
    "

    also_if_it_goes_back_only_a_little: "
        given listen 1 A,B
        given A,B <= Idle#8
        given A,B <= Taken(D)#9
        given A,B <= Idle#10
        given wait 300
        A,B <= Taken(E)#1
            sub1 <- Taken(E)#1
    "

    two_counts_with_a_gap_may_start_like_one: "
        given listen 1 A,B
        given A,B <= Idle#5
        given A,B <= Taken(D)#6
        given A,B <= Idle#8
        given wait 300
        A,B <= Taken(E)#7
            sub1 <- Taken(E)#7
        A,B <= Idle#9
            sub1 <- Idle#9
        A,B <= Taken(D)#8
            sub1 <- Taken(D)#8
    "

    a_short_first_burst_ends_with_the_other_count: "
        given listen 1 A,B
        given A,B <= Taken(D)#7
        A,B <= Idle#3
            sub1 <- Idle#3
    "

    a_joiners_own_count_may_repeat_the_numbers_of_old_events: "
        given listen 1 A,B,C
        given A,B <= Idle#1
        given A,B <= Taken(D)#2
        given A,B <= Idle#3
        given wait 2200
        given C <= Idle#1
        C <= Taken(D)#2
            sub1 <- Taken(D)#2
        A,B <= Taken(D)#4
        C <= Idle#3
            sub1 <- Idle#3
    "

    a_restart_that_repeats_the_same_story_is_known_by_its_age: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        given A,B,C <= Idle#3
        B <= Taken(A)#2
        given wait 2001
        A,B,C <= Idle#1
            sub1 <- Idle#1
        B,C <= Taken(A)#2
            sub1 <- Taken(A)#2
    "

    a_restart_with_another_ssrc_is_known_at_once: "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        A,B,C <= Idle#1 @8
            sub1 <- Idle#1
        B,C <= Taken(A)#2 @8
            sub1 <- Taken(A)#2
    "

    copies_without_a_number_are_merged_by_content: "
        given listen 1 A,B,C
        given A -> Request
        B,C <= Taken(A)
            sub1 <- Taken(A)
        A,B,C <= Idle
            sub1 <- Idle
        B,C <= Taken(A)
            sub1 <- Taken(A)
    "

    so_are_those_whose_number_never_changes: "
        given listen 1 A,B,C
        given A -> Request
        B,C <= Taken(A)#0
            sub1 <- Taken(A)#0
        A,B,C <= Idle#0
            sub1 <- Idle#0
        B,C <= Taken(A)#0
            sub1 <- Taken(A)#0
    "

    with_a_count_per_participant_an_answer_is_unicast_and_puts_nobody_out_of_step: "
        given listen 1 A,B,C
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        given A <= Idle#2
        given B,C <= Idle#3
        given B -> Release
        B <= Idle#4!
            B <- Idle#4!
        C <= Taken(A)#4
            sub1 <- Taken(A)#4
        B <= Taken(A)#5
    "

    a_count_per_participant_may_restart_from_a_high_number: "
        given listen 1 A,B,D
        given A <= Idle#54000
        given B <= Idle#29000
        given D <= Idle#40000
        given A <= Taken(B)#54001
        given D <= Taken(B)#40001
        given wait 3000
        A,B,D <= Idle#1
            sub1 <- Idle#1
        A,B <= Taken(D)#2
            sub1 <- Taken(D)#2
    "

    an_answer_before_the_numbering_is_known_puts_nobody_out_of_step: "
        given listen 1 A,C
        given A,B,C <= Idle#1
        given C <= Granted
        given A,B <= Taken(C)#2
        given B -> Release
        given B <= Taken(C)#3
        given A <= Granted
        given B <= Taken(A)#4
        C <= Taken(A)#2
            sub1 <- Taken(A)#2
        given A -> Release
        A <= Taken(C)#3
            sub1 <- Taken(C)#3
    "

    a_talker_whose_count_stood_still_gets_its_floor_idle: "
        given listen 1 B
        given A,B <= Idle#1
        given B <= Granted
        given A <= Taken(B)#2
        B <= Idle#1
        given wait 3000
        given B -> Release
        B <= Idle#1
            sub1 <- Idle#1
    "

    a_first_copy_that_clashes_shows_a_count_per_participant: "
        given listen 1 A,B,C
        given B,C <= Taken(A)#1
        given B,C <= Idle#2
        given B <= Taken(E)#3
        A <= Taken(E)#2
    "

    a_number_per_copy_is_merged_too: "
        given listen 1 A,B,C
        given A -> Request
        given A <= Idle#1
        given B <= Idle#2
        given C <= Idle#3
        given A <= Granted
        B <= Taken(A)#4
            sub1 <- Taken(A)#4
        C <= Taken(A)#5
        A <= Idle#6
            sub1 <- Idle#6
        B <= Idle#7
        A <= Taken(B)#9
            sub1 <- Taken(B)#9
        C <= Idle#8
        C <= Taken(B)#10
    "

    during_an_override_the_answer_that_names_the_holder_is_unicast_too: "
        given listen 1 A,B,C
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        given A <= Idle#2
        given B,C <= Idle#3
        given B,C <= Taken(D)#4
        given B,C <= Taken(E)#5 dual
        given B -> Release
        B <= Taken(D)#6
            B <- Taken(D)#6
    "
}

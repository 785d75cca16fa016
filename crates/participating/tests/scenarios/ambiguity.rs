//! Copies that more than one story could explain. Each chart is the least that needs one rule of the merge.

charts! {
    a_late_duplicate_of_the_latest_event_is_no_restart: "
        given listen 1 A,B,C
        given C <= Taken(A)#3
        given wait 3000
        C <= Taken(A)#3
    "

    a_copy_after_a_release_is_not_an_answer_if_the_others_have_it_too: "
        given listen 1 A,B,C
        given A <= Taken(D)#1
        given C <= Taken(D)#3
        given B <= Idle#5
        given C -> Release
        C <= Idle#7
        A <= Idle#4
    "

    a_burst_is_over_once_its_talker_is_told_of_the_next: "
        given listen 1 A,B,C
        given B <= Taken(C)#2
        given C <= Granted
        given C <= Taken(A)#9
        given C -> Release
        A <= Taken(D)#12
            sub1 <- Taken(D)#12
        C <= Taken(D)#14
    "

    but_not_by_a_copy_from_before_the_grant: "
        given listen 1 A,B,C
        given A -> Request
        given C <= Idle#101
        given A <= Granted
        A <= Taken(D)#100
        given A -> Release
        A <= Idle#103
            sub1 <- Idle#103
    "

    the_idle_after_a_burst_is_new_even_if_every_taken_was_lost: "
        given listen 1 A,B,C
        given C <= Taken(D)#12
        given B <= Idle#20
        given C <= Granted
        given C -> Release
        C <= Idle#26
            sub1 <- Idle#26
    "

    a_joiner_is_answered_once: "
        given listen 1 A,B,C
        given A -> Request
        given B <= Idle#103
        given join A
        A <= Idle#105
            A <- Idle#105
        A <= Idle#106
            sub1 <- Idle#106
        B <= Idle#107
    "

    the_first_copy_on_a_leg_may_be_of_the_event_before: "
        given listen 1 A,B,C
        given A <= Taken(C)#100
        C <= Taken(D)#100
            sub1 <- Taken(D)#100
        B <= Taken(C)#100
    "

    or_of_a_new_one: "
        given listen 1 A,B,C
        given B <= Taken(A)#1
        A <= Idle#3
            sub1 <- Idle#3
    "

    a_leg_that_counts_far_behind_an_agreed_number_has_its_own_count: "
        given listen 1 A,B,C
        given A,C <= Taken(B)#1
        given B <= Idle#21
        C <= Idle#3
        A <= Taken(B)#5
            sub1 <- Taken(B)#5
    "

    but_that_shows_nothing_before_any_agreement: "
        given listen 1 A,B,C
        given B <= Taken(A)#21
        given C <= Taken(A)#2
        given C <= Taken(A)#3
        A <= Idle#1
    "

    so_has_a_leg_whose_next_number_would_put_it_back: "
        given listen 1 A,B,C
        given A,B <= Taken(D)#5
        given C <= Taken(D)#1
        C <= Taken(A)#3
            sub1 <- Taken(A)#3
    "

    a_copy_from_before_a_restart_is_not_ahead: "
        given listen 1 A,B,C
        given A,B <= Taken(D)#5
        B <= Idle#1
            sub1 <- Idle#1
        A <= Idle#10
    "

    nor_does_its_number_clash_with_an_older_one: "
        given listen 1 A,B,C
        given C <= Taken(B)#100
        given A <= Taken(B)#101
        A <= Taken(D)#101
            sub1 <- Taken(D)#101
        B <= Idle#100
    "

    a_copy_that_sixteen_have_overtaken_still_counts_where_they_were_lost: "
        given listen 1 A,B
        given listen 2 C
        given A,C <= Taken(B)#1
        given A <= Idle#18
        C <= Taken(D)#2
            sub2 <- Taken(D)#2
    "

    a_leg_that_has_left_starts_nothing: "
        given listen 1 A,B
        given leave C
        C <= Taken(A)#1
            C <- Taken(A)#1
    "

    a_doubted_floor_taken_outlasts_other_late_copies_and_is_proved_once: "
        given listen 1 A,B,C
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        given A,B <= Idle#3
        B <= Taken(A)#2
        C <= Idle#3
        B <= Idle#1
        given wait 300
        B <= rtp 1
            sub1 <- Taken(A)#2
            sub1 <- rtp 1
        C <= Taken(A)#2
        A <= Idle#4
            sub1 <- Idle#4
    "

    /// With a count per participant, the answer to a Floor Release would be unicast.
    three_talkers_in_step_put_right_a_count_that_was_taken_for_one_per_participant: "
        given listen 1 A,B,C
        given B <= Idle#1
        given C <= Taken(D)#1
        given A,B,C <= Idle#2
        given A <= Granted
        given B,C <= Taken(A)#3
        given B,C,A <= Idle#4
        given B <= Granted
        given A,C <= Taken(B)#5
        given A,C,B <= Idle#6
        given C <= Granted
        given A,B <= Taken(C)#7
        given A -> Release
        A <= Taken(C)#8
            A <- Taken(C)#8
        given B,A,C <= Idle#9
        given A -> Release
        A <= Idle#10
            sub1 <- Idle#10
    "
}

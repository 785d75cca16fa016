//! Merging the copies of Floor Taken and Floor Idle, however the controlling function numbers them.

use crate::harness::chart;

#[test]
fn the_wrap_makes_no_difference() {
    chart(
        "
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
        ",
    );
}

#[test]
fn a_number_is_new_again_the_next_time_round() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        given A,B <= Idle#1
        given A,B <= Idle#30000
        given A,B <= Idle#60000
        given A,B <= Taken(C)#0
        A,B <= Idle#1
            sub1 <- Idle#1
        ",
    );
}

#[test]
fn an_overtaken_event_is_dropped_even_on_a_leg_that_has_had_nothing_newer() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        B <= Idle#3
            sub1 <- Idle#3
        C <= Taken(A)#2
        B <= Taken(A)#2
        ",
    );
}

#[test]
fn single_copies_on_different_legs_all_count() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        B <= Taken(A)#10
            sub1 <- Taken(A)#10
        A <= Idle#11
            sub1 <- Idle#11
        C <= Taken(A)#12
            sub1 <- Taken(A)#12
        ",
    );
}

#[test]
fn counts_per_participant_drift_apart_as_talkers_miss_their_own_floor_taken() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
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
        ",
    );
}

#[test]
fn counts_per_participant_may_start_anywhere() {
    chart(
        "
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
        ",
    );
}

#[test]
fn a_gap_in_one_count_keeps_a_place_for_a_late_copy_on_another() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        given A <= Idle#2
        given B,C <= Idle#3
        B <= Idle#5
            sub1 <- Idle#5
        C <= Taken(E)#4
        C <= Idle#5
        ",
    );
}

#[test]
fn a_count_that_starts_again_is_followed() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#5000
        B,C <= Taken(A)#1
            sub1 <- Taken(A)#1
        A,B,C <= Idle#2
            sub1 <- Idle#2
        ",
    );
}

#[test]
fn a_restart_that_repeats_the_same_story_is_known_by_its_age() {
    chart(
        "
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
        ",
    );
}

#[test]
fn a_restart_with_another_ssrc_is_known_at_once() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        A,B,C <= Idle#1 @8
            sub1 <- Idle#1
        B,C <= Taken(A)#2 @8
            sub1 <- Taken(A)#2
        ",
    );
}

#[test]
fn copies_without_a_number_are_merged_by_content() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        B,C <= Taken(A)
            sub1 <- Taken(A)
        A,B,C <= Idle
            sub1 <- Idle
        B,C <= Taken(A)
            sub1 <- Taken(A)
        ",
    );
}

#[test]
fn so_are_those_whose_number_never_changes() {
    chart(
        "
        given listen 1 A,B,C
        given A -> Request
        B,C <= Taken(A)#0
            sub1 <- Taken(A)#0
        A,B,C <= Idle#0
            sub1 <- Idle#0
        B,C <= Taken(A)#0
            sub1 <- Taken(A)#0
        ",
    );
}

#[test]
fn with_a_count_per_participant_an_answer_is_unicast_and_puts_nobody_out_of_step() {
    chart(
        "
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
        ",
    );
}

//! What other vendors' controlling functions and ordinary networks bring about.

use crate::harness::chart;

charts! {
    /// As in the default messages of TS 36.579-1.
    floor_taken_and_floor_idle_may_be_counted_apart: "
        given listen 1 A,B,C
        given A,B,C <= Idle#1
        given wait 500
        given A,B,C <= Idle#2
        given wait 500
        A,B,C <= Taken(D)#1
            gp1 <- Map
            sub1 <- Taken(D)#1
            mapped 1
        given wait 500
        A,B,C <= Idle#3
            sub1 <- Idle#3
        given wait 500
        A,B,C <= Taken(E)#2
            sub1 <- Taken(E)#2
    "

    a_late_legs_voice_does_not_pass_for_its_talkers_next_burst: "
        given listen 1 A,B,C
        given A,B <= Taken(D)#1
        given A,B <= rtp 0,1,2,3,4
        given A,B <= Idle#2
        given A,B <= Taken(D)#3
        given wait 150
        C <= Taken(D)#1
        C <= rtp 0,1,2,3,4
        C <= Idle#2
        C <= Taken(D)#3
        A,B,C <= rtp 0 ts=9000
            sub1 <- rtp 0
    "

    a_radio_that_stops_listening_is_told_what_its_own_leg_was_told: "
        given listen 1 A,B,C
        given A <= Taken(D)#1 barred
        given B,C <= Taken(D)#1
        unlisten B
            B <- Taken(D)#1
        unlisten A
            A <- Taken(D)#1 barred
    "

    if_its_leg_is_behind_the_subchannel_that_tells_it_and_nothing_older: "
        given listen 1 A,B
        given A,B <= Taken(D)#1
        given A <= Idle#2
        given A <= Taken(E)#3
        unlisten B
        B <= Idle#2
        B <= Taken(E)#3
            B <- Taken(E)#3
    "

    a_granted_listeners_late_release_multi_talker_does_not_follow_a_newer_floor_taken: "
        given listen 1 A,B,C
        given A,B,C <= Taken(D)#1 multi
        given A <= Granted multi
        given B,C <= Taken(A)#2 multi
        B,C <= ReleaseMultiTalker(D) multi
            sub1 <- ReleaseMultiTalker(D)
        B,C <= Taken(D)#3 multi
            sub1 <- Taken(D)#3
        given wait 50
        A <= ReleaseMultiTalker(D) multi
        A <= Taken(D)#3 multi
    "

    a_radio_that_starts_listening_gets_its_copies_of_what_went_out_before: "
        given listen 1 A
        given A <= Taken(D)#1
        given A <= rtp 0,1
        listen 1 B
        A <= rtp 2
            sub1 <- rtp 2
        B <= Taken(D)#1
            B <- Taken(D)#1
        B <= rtp 0,1,2
            B <- rtp 0
            B <- rtp 1
    "

    one_whose_leg_is_ahead_of_the_subchannel_is_not_left_with_older_news: "
        given listen 1 A
        given A,B <= Taken(D)#1
        given B <= Idle#2
        given B <= Taken(A)#3
        listen 1 B
        A <= Idle#2
            sub1 <- Idle#2
            sub1 <- Taken(A)#3
    "

    the_end_of_a_short_burst_waits_for_its_start: "
        given listen 1 A,B
        given A,B <= Idle#1
        given A -> Request
        given A <= Granted
        A <= Idle#3
        B <= Taken(A)#2
            sub1 <- Taken(A)#2
            sub1 <- Idle#3
    "

    but_only_as_long_as_a_leg_may_lag: "
        given listen 1 A,B
        given A,B <= Idle#1
        given A -> Request
        given A <= Granted
        A <= Idle#3
        wait 400
            @400
            sub1 <- Idle#3
        B <= Taken(A)#2
    "

    a_talker_may_be_sent_its_own_floor_taken_and_may_be_anonymous: "
        given listen 1 A,B
        given A -> Request
        given A <= Granted
        A,B <= Taken(A)#1
            sub1 <- Taken(A)#1
        given A,B <= Idle#2
        given A <= Granted
        A <= Idle#4
        B <= Taken#3
            sub1 <- Taken#3
            sub1 <- Idle#4
    "

    /// Before two legs have had the same number, these could as well be a count per type.
    a_pinned_count_per_call_holds_from_the_first_copy: "
        given numbering PerCall
        given listen 1 A,B
        given A -> Request
        given A <= Idle#9
        B <= Taken(D)#7
        A <= Taken(D)#8
    "

    a_pinned_count_per_type_does_too: "
        given numbering PerType
        given listen 1 A,B
        given A,B <= Taken(D)#5
        A,B <= Idle#4
            sub1 <- Idle#4
        B <= Idle#6
            sub1 <- Idle#6
        A <= Idle#5
    "

    a_pinned_count_may_start_again: "
        given numbering PerCall
        given listen 1 A,B
        given A,B <= Taken(D)#5000
        A,B <= Idle#1
            sub1 <- Idle#1
        A,B <= Taken(D)#2
            sub1 <- Taken(D)#2
    "

    a_listener_whose_grant_comes_after_the_end_of_its_burst_is_told_of_that_again: "
        given listen 1 A,B
        given A,B <= Idle#1
        given A -> Request
        given B <= Taken(A)#2
        given B <= Idle#3
        A <= Granted
            A <- Granted
        A <= Idle#3
            A <- Idle#3
    "

    a_leg_that_has_lost_a_floor_taken_still_ends_that_burst: "
        given listen 1 A,B
        given A,B <= Idle#1
        given A,B <= Taken(D)#1
        given A,B <= Idle#2
        given B <= Taken(E)#2
        given wait 450
        A,B <= Idle#3
            sub1 <- Idle#3
    "

    a_talker_need_not_be_sent_its_own_release: "
        given listen 1 A,B
        given A -> Request
        given A <= Granted multi
        given B <= Taken(A)#1 multi
        given A,B <= Taken(D)#2 multi
        given B <= ReleaseMultiTalker(A) multi
        given A <= Granted multi
        given B <= Taken(A)#3 multi
        A,B <= ReleaseMultiTalker(D) multi
            sub1 <- ReleaseMultiTalker(D)
    "

    a_listener_that_states_no_form_gets_no_repacked_voice: "
        given listen 1 A,B
        given form aligned A
        given A,B <= Taken(D)#1
        A,B <= rtp 0
            sub1 <- rtp 0
            B <- rtp 0
        speak D
            sub1 <- rtp
            B,C,E <- rtp, saving 0
    "

    a_listener_with_the_other_form_of_speech_keeps_its_unicast_voice: "
        given listen 1 A,B,C
        given form aligned A
        given form aligned B
        given form aligned C
        given B,C <= Taken(D)#1
        B,C <= rtp 0
            sub1 <- rtp 0
        speak D
            sub1 <- rtp
            E <- rtp, saving 2
        given form efficient A
        given form efficient C
        B,C <= rtp 1
            B <- rtp 1
            sub1 <- rtp 1
        speak D
            sub1 <- rtp
            B,E <- rtp, saving 1
        announce Idle#2
            sub1 <- Idle#2
            D,E <- Idle#2, saving 2
    "

    a_client_that_comes_into_coverage_in_mid_burst_has_that_burst_mapped: "
        given announce Taken(A)#1
        given listen 2 C
        burst
        given cover 1 B
        burst
            gp1 <- Map
            mapped 1
        burst
    "
}

/// Each of six changes is to one of the two states that the floor does not have.
#[test]
fn every_sequence_of_changes_goes_out_once_when_the_types_are_counted_apart() {
    for (choices, pause) in (0..64).flat_map(|choices| [(choices, 10), (choices, 500)]) {
        let mut lines = vec!["given listen 1 A,B,C\ngiven D -> Request\ngiven A,B,C <= Idle#1".to_owned()];
        let (mut state, mut counts) = (0, [1, 0]);
        for step in 0..6 {
            state = (state + 1 + (choices >> step & 1)) % 3;
            let count = &mut counts[usize::from(state > 0)];
            *count += 1;
            let message = format!("{}#{count}", ["Idle", "Taken(D)", "Taken(E)"][state]);
            lines.push(format!("given wait {pause}\nA,B,C <= {message}\n    sub1 <- {message}"));
        }
        chart(&lines.join("\n"));
    }
}

//! Finding, joining and merging group calls (TS 24.379 10.2.2), by the states S1 to S7.

charts! {
    s1_s2_a_caller_probes_and_then_announces_its_own_call: "
        given radios A; wait 5s; show Call
        A calls; wait 1s
            A -> octets 01 0001 'g'
            A: Call Calling
            +40ms  A -> Probe
            +80ms  A -> Probe
            +120ms A -> Probe
            +150ms A -> Announcement(A) basic interval=10000 start=5s changed=5s changer=A !confirm !response
                   A: Call InCall(A)
                   A: Idle
        A is Silence
    "

    s1_an_idle_radio_joins_without_a_word: "
        radios A
        X sends Probe; X sends Announcement group=other; A is Idle
        X sends Announcement
        A is InCall(X) id=1000 Silence
    "

    s1_confirm_mode_is_answered: "
        radios A
        X sends Announcement confirm emergency
            A -> octets 03 03e8 03 0001 'g' 0001 'A'
        X sends Announcement confirm emergency
    "

    a_caller_can_ask_for_confirmation: "
        given radios A[confirm,type=peril] B C; A calls; wait 140ms
        wait 10ms
            +10ms A -> Announcement(A) confirm peril
                  B -> Accept user=B peril
                  C -> Accept user=C peril
    "

    s2_an_answer_ends_the_probing: "
        given radios A; A calls; wait 50ms
        X sends Announcement response; wait 5s
        A is InCall(X) Silence
    "

    s2_a_press_waits_for_the_call_and_then_asks: "
        given radios A; A presses; wait 50ms
        X sends Announcement response
            A -> Request
    "

    s2_a_press_that_has_ended_takes_no_floor: "
        given radios A; A presses; A lets go; wait 140ms
        wait 1s
            +10ms A -> Announcement(A)
        A is Silence
    "

    s2_a_caller_whose_answer_is_lost_is_no_second_talker: "
        given call A; A takes the floor; radios B; lose 3 Probe from B; B presses; A talks 500ms
        A is HasPermission; B is Queued
    "

    s3_tfg2_announces_the_call_as_it_was_heard: "
        given radios A; X sends Announcement age=100s
        wait for Announcement from A
            +6666ms..13334ms A -> Announcement(X) verbatim
        wait for Announcement from A
            +6666ms..13334ms A -> Announcement(X) verbatim
    "

    s3_a_probe_is_answered_once: "
        given radios A; X sends Announcement
        Y sends Probe; Y sends Probe; wait 5s
            +0s..84ms A -> Announcement(X) response
        wait for Announcement from A
            +1666ms..8418ms A -> Announcement(X) !response
    "

    s3_one_member_answers_for_all: "
        given radios A B C; X sends Announcement
        Y sends Probe; wait 5s
            +0s..84ms ? -> Announcement(X) response
    "

    s3_an_announcement_that_is_no_response_leaves_the_probe_to_be_answered: "
        given radios A; X sends Announcement
        Y sends Probe; X sends Announcement; wait 5s
            +0s..84ms A -> Announcement(X) response
    "

    s3_anothers_announcement_restarts_tfg2: "
        given radios A; X sends Announcement
        wait 6s; X sends Announcement; wait 6s; X sends Announcement; wait 6s
    "

    s3_a_tiny_refresh_interval_starts_no_flood: "
        given radios A; X sends Announcement interval=0
        wait for Announcement from A
            +666ms..1334ms A -> Announcement(X)
    "

    s3_leaving_sends_nothing: "
        given radios A; X sends Announcement
        A leaves; wait 29s
        A is Ignoring StartStop
    "

    s3_tfg6_counts_from_the_start_of_the_call: "
        given radios A max=60s; X sends Announcement age=55s; show Call
        wait 6s
            +5s A: Call Ignoring
        A is StartStop
    "

    s3_tfg6_ends_a_burst_too: "
        given radios A B max=2s; X sends Announcement; A takes the floor
        A talks 3s
        A B are Ignoring StartStop
    "

    s3_the_more_urgent_call_survives_a_merge: "
        given radios A; hide Announcement; W sends Announcement age=90s id=1
        X sends Announcement peril age=50s id=2; A is InCall(X)
        Y sends Announcement emergency id=3; A is InCall(Y)
        X sends Announcement peril age=50s id=2; A is InCall(Y)
    "

    s3_then_the_earlier: "
        given radios A; hide Announcement; W sends Announcement age=5s id=2
        X sends Announcement age=4s id=1; A is InCall(W)
        Y sends Announcement age=6s id=3; A is InCall(Y)
    "

    s3_then_the_lower_identifier: "
        given radios A; hide Announcement; W sends Announcement id=2
        X sends Announcement id=3; A is InCall(W)
        Y sends Announcement id=1; A is InCall(Y)
    "

    s3_the_originator_settles_a_tie: "
        given radios A B; reach A,X B,Y; X Y send Announcement; reach all; wait 14s
        A B are InCall(X)
    "

    /// The clause leaves the merge to the next periodic announcement, up to 13 s later.
    s3_the_surviving_call_is_announced_at_once: "
        given radios A; X sends Announcement age=9s
        Y sends Announcement; wait 5s
            +0s..84ms A -> Announcement(X)
    "

    s3_and_by_a_radio_that_joins_it: "
        given radios A; Y sends Announcement
        X sends Announcement age=9s; wait 5s
            +0s..84ms A -> Announcement(X)
    "

    s3_a_merge_on_the_same_ports_does_not_disturb_the_talker: "
        given call A B C; A takes the floor; B presses
        X sends Announcement age=9s; A speaks
            B C play A
        A is InCall(X) HasPermission queue=B
    "

    s3_after_a_merge_to_other_ports_the_talker_asks_again: "
        given call A B; A takes the floor; show RTP
        X sends Announcement age=9s ports=30000; A speaks; wait 120ms
            A -> Request port=30002
            +40ms  A -> Request port=30002
            +80ms  A -> Request port=30002
            +120ms A -> Taken port=30002
        Y sends Request priority=9                  // on the old ports
        A speaks
            A -> RTP port=30000
            B plays A
    "

    two_calls_of_one_group_share_a_floor_before_they_merge: "
        given radios A B ports=preset; reach A B; A calls; wait 2s; B calls; wait 1s; reach all; A takes the floor
        A is InCall(A); B is InCall(B) HasNoPermission
        given wait 14s
        B is InCall(A)
    "

    s4_the_user_accepts: "
        given radios A asks; show Call
        X sends Announcement; X sends RTP; wait 29s
            A: Call Invited(X)
        A calls
            A: Call InCall(X)
            A: Idle
    "

    s5_the_user_accepts_and_the_radio_confirms: "
        radios A asks
        X sends Announcement confirm
        A calls
            A -> Accept id=1000 user=A
    "

    s4_s5_the_user_refuses: "
        radios A asks
        X sends Announcement confirm; A leaves
        X sends Announcement confirm; A is Ignoring
    "

    s4_s5_tfg4_refuses_for_the_user: "
        given radios A asks; X sends Announcement; wait 20s; X sends Announcement; show Call
        wait 60s
            +10s A: Call Ignoring
            +40s A: Call Idle
    "

    s2_a_user_who_calls_is_not_asked: "
        given radios A asks; A calls; X sends Announcement
        A is InCall(X)
    "

    s6_announcements_restart_tfg5: "
        given radios A; X sends Announcement; A leaves; wait 29s; show Call
        X sends Announcement; X sends Probe; X sends RTP; wait 31s
            +30s A: Call Idle
    "

    s6_the_user_rejoins_the_call_last_heard_without_probing: "
        given radios A; X sends Announcement; A leaves; Y sends Announcement id=7
        A calls
        A is InCall(Y) id=7 Silence
    "

    s7_a_caller_that_leaves_starts_no_call: "
        given radios A; A calls; wait 50ms
        A leaves; wait 1s
        A is Idle
        X sends Announcement; A is InCall(X)
    "

    s7_the_answer_to_its_probe_is_ignored: "
        given radios A; A calls; wait 50ms; A leaves
        X sends Announcement response; wait 29s; A is Ignoring
        wait 1s; A is Idle
    "

    s7_the_user_calls_again: "
        given radios A; A calls; wait 100ms; A leaves
        A calls; wait 1s
            A -> Probe
            +40ms  A -> Probe
            +80ms  A -> Probe
            +120ms A -> Probe
            +150ms A -> Announcement(A)
    "

    s3_a_talker_that_merges_to_other_ports_is_told_and_asks_again: "
        given call A; A takes the floor; hide Request
        X sends Announcement age=9s ports=30000; Y sends Deny(A) ports=30000
            A: Interrupted
            A: Denied(1)
    "

    s3_a_queued_user_that_has_let_go_is_told_of_a_merge_to_other_ports: "
        given call A; X sends RTP; A presses; X sends QPI(A); A lets go
        X sends Announcement age=9s ports=30000
            A: Denied(255)
            A: Idle
    "

    s3_a_talker_is_told_of_tfg6: "
        given radios A max=2s; X sends Announcement; A takes the floor
        A talks 3s
            +1880ms A: Revoked(255)
    "

    a_press_after_tfg6_starts_a_new_call: "
        given radios A B max=60s; A calls; wait 61s; B presses; wait 200ms
        B is InCall(B) HasPermission; A is InCall(B)
    "

    a_radio_that_probes_or_merges_confirms_too: "
        given radios A; A calls
        X sends Announcement confirm
            A -> Accept user=A
        Y sends Announcement confirm emergency
            A -> Accept user=A
    "
}

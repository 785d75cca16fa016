//! Granting and releasing: the states "Floor Idle" (6.3.4.3) and "Floor Taken" (6.3.4.4).

charts! {
    /// 6.3.4.3.3, 6.3.4.4.6, 6.3.5.3.3 to 6.3.5.3.5, 6.3.5.4.3, 6.3.5.5.3, 6.3.5.5.4.
    one_burst_with_one_sequence_number_per_fan_out: "
        call A B C
            A B C <- Idle #1 indicator=0x8400
        A -> Request
            A   <- Granted duration=30 ssrc=0xa priority=0 indicator=0x8400
            B C <- Taken(A) #2 ssrc=0xa may_request=true indicator=0x8400 cell=-
            event Granted(A) priority=0
        A -> RTP
            B C <- RTP(A)
        A -> Release
            A B C <- Idle #3
            event Idle
    "

    /// 6.3.4.3.3, 6.3.5.3.6.
    a_lone_participant_is_denied: "
        given call A
        A -> Request
            A <- Deny(3)
            event Denied(A) cause=3
    "

    /// 6.3.4.3.3, 6.3.5.4.4.
    a_receive_only_member_is_denied_whatever_the_floor: "
        given call A B[recvonly,max=255,emergency]
        B -> Request
            B <- Deny(5)
        given A -> Request
        B -> Request 255 emergency
            B <- Deny(5)
    "

    /// 6.3.4.3.4, 6.3.5.3.10.
    t7_repeats_idle_with_new_numbers_c7_times_in_all: "
        given call A B c7=3
        wait 20s
            @1s
            A B <- Idle #2
            @2s
            A B <- Idle #3
    "

    the_sequence_number_wraps: "
        call A B first=65535
            A B <- Idle #65535
        A -> Request
            A <- Granted
            B <- Taken(A) #0
    "

    /// 6.3.4.3.5.
    t4_reports_and_restarts: "
        given call A B c7=1
        wait 60s
            @30s
            event Inactive
            @60s
            event Inactive
    "

    /// 6.3.4.3.5, 6.3.4.6.2, 6.3.4.7.2.
    t4_releases_the_call_if_the_policy_says_so: "
        given call A B t4=1s inactivity=release
        wait 60s
            @1s
            event Inactive
            event Released
        A -> Request
            refused NoSuchParticipant
        A -> RTP
        C joins
            refused Released
    "

    /// 6.3.4.3.3, 6.3.4.3.2.
    a_grant_stops_t4_and_t7_and_its_end_starts_them_afresh: "
        given call A B t4=2s c7=2
        given A -> Request
        A talks 10s
        given A -> Release
        wait 2s
            @11s
            A B <- Idle
            @12s
            event Inactive
    "

    a_new_t4_takes_effect_at_once: "
        given call A B c7=1
        wait 10s
        policy t4=1s
        wait 1s
            @11s
            event Inactive
    "

    /// 6.3.4.4.3.
    t1_ends_a_grant_without_media_with_no_revoke: "
        given call A B t2=1s c7=1
        given A -> Request
        wait 20s
            @4s
            A B <- Idle
    "

    /// 6.3.4.4.5.
    each_packet_restarts_t1: "
        given call A B c7=1
        given A -> Request
        A talks 10s
        wait 10s
            @14s
            A B <- Idle
    "

    /// 6.3.4.4.8, 6.3.5.5.7.
    a_repeated_request_gets_what_is_left_of_t2_and_changes_no_timer: "
        given call A B c7=1
        given A -> Request
        A -> Request
            A <- Granted duration=30
        A talks 10500ms
        wait 3s
        A -> Request
            A <- Granted duration=17
        wait 1s
            @14.5s
            A B <- Idle
    "

    /// 6.3.5.3.7, 6.3.5.4.5.
    a_repeated_release_gets_the_state_of_the_floor: "
        given call A B C
        given A -> Request
        given A -> Release
        A -> Release
            A <- Idle #4
        given B -> Request
        A -> Release
            A <- Taken(B) #6
    "

    /// 8.2.13.
    a_release_that_asks_is_acknowledged_first_in_every_state: "
        given call A B
        A -> Release ack
            A <- Ack source=2 type=4
            A <- Idle
        given A -> Request
        B -> Release ack
            B <- Ack source=2 type=4
            B <- Taken(A)
        given revoke 255
        A -> Release ack
            A   <- Ack source=2 type=4
            A B <- Idle
    "

    an_unsolicited_ack_is_accepted_and_touches_no_timer: "
        given call A B c7=1
        given A -> Request
        wait 3s
        A -> Ack
        B -> Ack
        wait 1s
            @4s
            A B <- Idle
    "

    /// 6.3.4.1, 6.3.5.1.
    a_message_without_a_procedure_changes_nothing: "
        given call A B
        A -> QPR
            refused NoProcedure
        given A -> Request
        A -> QPR
            refused NoProcedure
        B -> Granted ack
            refused NoProcedure
        B -> Idle
            refused NoProcedure
        C -> Request
            refused NoSuchParticipant
        A -> RTP
            B <- RTP(A)
    "

    /// 8.2.3.15.
    the_indicator_describes_the_call: "
        call A B urgency=peril depth=0
            A B <- Idle indicator=0x0800
        policy urgency=emergency depth=1
        A -> Request
            A <- Granted indicator=0x1400
            B <- Taken(A) indicator=0x1400
    "

    duration_is_rounded_up_and_fits_its_field: "
        given call A B t2=100ms
        A -> Request
            A <- Granted duration=1
            B <- Taken(A)
        policy t1=forever t2=forever
        A talks 1s
        A -> Request
            A <- Granted duration=65535
    "
}

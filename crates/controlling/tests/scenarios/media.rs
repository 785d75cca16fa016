//! Whose voice is forwarded, and the state "not permitted but sends media" (6.3.5.7).

charts! {
    /// 6.3.5.3.8.
    stray_voice_on_an_idle_floor_is_dropped_in_silence: "
        given call A B
        A -> RTP
    "

    /// 6.3.5.3.8.
    voice_in_flight_after_a_release_is_dropped_and_voice_that_goes_on_is_revoked: "
        given call A B c7=1
        given A -> Request
        given A -> Release
        wait 299ms
        A -> RTP
        wait 1ms
        A -> RTP
            A <- Revoke(3)
    "

    last_words_that_the_release_overtook_are_heard_but_never_over_the_next_talker: "
        given call A B C
        given A -> Request
        given B -> Request
        A talks 1s
        given A -> Release
        A -> RTP from 1ms ago
            B C <- RTP(A)
        A -> RTP
        given B -> RTP
        A -> RTP from 1ms ago
    "

    voice_from_before_the_grant_is_not_heard_however_late_it_is_read: "
        given call A B C
        given A -> Request
        given B -> Request
        A talks 1s
        given A -> Release
        B -> RTP from 2ms ago
        A -> RTP from 1ms ago
            B C <- RTP(A)
        wait 1s                     // nor has it stopped T20
            @2s
            B <- Granted
    "

    a_talker_whose_voice_resumes_after_t1_is_revoked: "
        given call A B
        given A -> Request
        given wait 4s
        A -> RTP
            A <- Revoke(3)
    "

    /// 6.3.5.4.6, 6.3.5.7.2, 6.3.5.7.3.
    a_listener_that_sends_is_revoked_three_times_and_never_heard: "
        given call A B C t1=60s
        given A -> Request
        B -> RTP
            B <- Revoke(3)
            event Revoked(B) cause=3
        B talks 10s
            @1s
            B <- Revoke(3)
            @2s
            B <- Revoke(3)
        B -> RTP
    "

    a_quiet_t8_ends_the_state: "
        given call A B t1=60s
        given A -> Request
        given B -> RTP
        wait 10s
        B -> RTP
            B <- Revoke(3)
    "

    /// 6.3.5.7.4.
    a_release_ends_the_state_and_gets_the_floor_state: "
        given call A B c7=1
        given A -> Request
        given B talks 500ms
        B -> Release
            B <- Taken(A)
        wait 1s
        given B talks 500ms
        A -> Release                // it still hears of the floor meanwhile
            A B <- Idle
        B -> Release
            B <- Idle
        wait 2s
    "

    a_listener_that_sent_voice_can_still_get_the_floor: "
        given call A B
        given A -> Request
        given B talks 500ms
        B -> Request
            B <- QPI(1)
        wait 1s
        given B talks 500ms
        A -> Release
            B <- Granted
            A <- Taken(B)
        B -> RTP
            A <- RTP(B)
        B talks 3s
    "

    a_listeners_voice_does_not_keep_the_floor_taken: "
        given call A B t1=500ms c7=1
        given A -> Request
        given B -> RTP
        B talks 600ms
            @500ms
            A B <- Idle
    "

    taken_names_the_ssrc_that_listeners_receive: "
        given call A B
        given A -> Request
        A -> RTP 0x77
            B <- Taken(A) ssrc=0x77 #3
            B <- RTP(A)
        given A -> Release
        A -> Request
            A <- Granted ssrc=0x77
            B <- Taken(A) ssrc=0x77
        A -> RTP 0x77
            B <- RTP(A)
    "

    a_stated_ssrc_is_announced_and_an_unknown_one_is_picked: "
        call A[implicit] B[ssrc=0x99]
            A <- Granted ssrc=0x5e5e0001
            B <- Taken(A) ssrc=0x5e5e0001
        given A -> Release
        B -> Request
            B <- Granted ssrc=0x99
            A <- Taken(B) ssrc=0x99
    "

    last_words_end_when_their_talker_leaves_and_not_when_another_does: "
        given call A B C
        given A -> Request
        A talks 1s
        given A -> Release
        given C leaves
        A -> RTP from 1ms ago
            B <- RTP(A)
        given A leaves
        given A joins
        A -> RTP from 1ms ago
    "
}

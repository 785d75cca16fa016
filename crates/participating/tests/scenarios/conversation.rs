//! The subchannel machine (10.2), with a controlling function elsewhere.

charts! {
    /// Annex A, start of an MBMS conversation.
    three_listen_and_one_does_not: "
        given listen 1 A,B,C
        A -> Request
            gp1 <- Map
            CF(A) <- Request
            mapped 1
        A <= Granted
            A <- Granted
        B,C,D <= Taken(A)#1
            sub1 <- Taken(A)#1
            D <- Taken(A)#1
        B,C,D <= rtp 1
            sub1 <- rtp 1
            D <- rtp 1
        A -> Release
            CF(A) <- Release
        A,B,C,D <= Idle#2
            sub1 <- Idle#2
            D <- Idle#2
    "

    /// 10.2.2.2.
    floor_taken_starts_a_conversation_and_idle_or_voice_does_not: "
        given listen 1 A,B,C
        B,C <= Idle#1
            B <- Idle#1
            C <- Idle#1
        B <= rtp 1
            B <- rtp 1
        D,B,C <= Taken(E)#2
            gp1 <- Map
            D <- Taken(E)#2
            sub1 <- Taken(E)#2
            mapped 1
    "

    each_bearer_with_listeners_has_its_own_conversation: "
        given listen 1 A,B
        A -> Request
            gp1 <- Map
            CF(A) <- Request
            mapped 1
        given listen 2 C,D
        B,C,D,E <= Taken(A)#1
            gp2 <- Map
            sub1 <- Taken(A)#1
            sub2 <- Taken(A)#1
            E <- Taken(A)#1
            mapped 2
        B,C,D <= rtp 1
            sub1 <- rtp 1
            sub2 <- rtp 1
        listen 2 B
            B <- Taken(A)#1
        unlisten A
            unmapped 1 no_listeners
    "

    /// 10.2.3.2 and 10.2.3.3.
    every_copy_that_asks_is_acknowledged_by_whoever_ends_it: "
        given listen 1 A,B,C
        given A -> Request
        given C <= Idle#4
        B,C,D <= Taken(A)#5!
            sub1 <- Taken(A)#5
            CF(B) <- Ack source=1 type=2
            CF(C) <- Ack source=1 type=2
            D <- Taken(A)#5!
        B <= Idle#4!
            CF(B) <- Ack source=1 type=5
        A <= Granted!
            A <- Granted!
    "

    /// 10.2.3.4.
    other_floor_messages_are_unicast_to_a_listener: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        B <= Deny
            B <- Deny
        B <= QueuePositionInfo
            B <- QueuePositionInfo
        A <= Revoke
            A <- Revoke
    "

    /// 10.2.3.6 to 10.2.3.9.
    map_repeats_until_t15_and_then_only_unmap_does: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        wait 1000
            @500
            gp1 <- Map
            @1000
            gp1 <- Map
        given wait 28900
        wait 60000
            @30000
            sub1 <- Unmap
            @30200
            sub1 <- Unmap
            @30400
            sub1 <- Unmap
            @30600
            sub1 <- Unmap
            unmapped 1 inactivity
        B <= Idle#2
            B <- Idle#2
        B -> Request
            gp1 <- Map
            CF(B) <- Request
            mapped 1
    "

    voice_and_floor_messages_for_a_listener_restart_t15: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given wait 20000
        given B <= rtp 1
        given wait 20000
        given B <= Idle#2
        given wait 10000
        given D <= Idle#3
        given wait 19900
        wait 100
            @70000
            sub1 <- Unmap
    "

    a_request_maps_again_while_unmapping: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given wait 30100
        B <= Idle#2
            B <- Idle#2
        B -> Request
            gp1 <- Map
            CF(B) <- Request
        wait 500
            @30600
            gp1 <- Map
    "

    floor_taken_maps_again_while_unmapping: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given wait 30100
        B <= Idle#2
            B <- Idle#2
        B,C <= Taken(E)#3
            gp1 <- Map
            sub1 <- Taken(E)#3
        wait 500
            @30600
            gp1 <- Map
    "

    voice_maps_again_while_unmapping: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given wait 30100
        B <= Idle#2
            B <- Idle#2
        B,C <= rtp 1
            gp1 <- Map
            sub1 <- rtp 1
        wait 500
            @30600
            gp1 <- Map
    "

    an_event_from_before_the_conversation_is_not_put_on_it: "
        given listen 1 A,B,C
        given A,B,C <= Idle#1
        given B <= Idle#3
        given A -> Request
        C <= Idle#2
            C <- Idle#2
        C <= Idle#3
            sub1 <- Idle#3
    "

    a_client_that_stops_listening_loses_nothing_and_is_told_the_state: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given A <= Granted
        given B <= rtp 1
        unlisten C,A
            C <- Taken(A)#1
        unlisten C
        C,B <= rtp 2
            C <- rtp 2
            sub1 <- rtp 2
        listen 1 C
        C,B <= rtp 3
            sub1 <- rtp 3
    "

    /// 10.2.3.10.
    the_last_listener_takes_the_conversation_with_it: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        leave A
        leave B
        unlisten C
            C <- Taken(A)#1
            unmapped 1 no_listeners
        wait 60000
    "

    /// 10.2.3.11.
    a_released_call_is_unmapped_once: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        release
            sub1 <- Unmap
            unmapped 1 call_released
        wait 60000
    "

    /// 10.2.2.2.
    without_a_subchannel_the_call_goes_by_unicast_until_one_is_free: "
        given listen 1 A,B,C
        given full 1
        A -> Request
            CF(A) <- Request
            no subchannel 1
        B,C <= Taken(A)#1
            B <- Taken(A)#1
            C <- Taken(A)#1
        B <= rtp 1
            B <- rtp 1
        given A,B,C <= Idle#2
        B <= Taken(E)#3
            B <- Taken(E)#3
            no subchannel 1
        given free 1
        B,C <= Taken(D)#4
            gp1 <- Map
            sub1 <- Taken(D)#4
            mapped 1
    "

    /// 10.2.3.12.
    a_bearer_that_goes_leaves_its_listeners_on_unicast: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given A <= Granted
        withdraw 1
            B <- Taken(A)#1
            C <- Taken(A)#1
            sub1 <- Unmap
            unmapped 1 bearer_deleted
        B <= rtp 1
            B <- rtp 1
    "

    a_report_outlasts_a_change_of_the_calls_bearers: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given A <= Granted
        bearers 2 1
        bearers 2
            B <- Taken(A)#1
            C <- Taken(A)#1
            sub1 <- Unmap
            unmapped 1 bearer_removed
        B -> Request
            CF(B) <- Request
        bearers 2 1
        B -> Request
            gp1 <- Map
            CF(B) <- Request
            mapped 1
    "

    the_answer_to_a_join_or_a_release_is_for_that_client_alone: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given B -> Release
        B <= Taken(A)#2
            B <- Taken(A)#2
        given join E
        given listen 1 E
        E <= Taken(A)#3
            E <- Taken(A)#3
        A,B,C,E <= Idle#4
            sub1 <- Idle#4
    "

    a_client_that_stops_listening_is_told_also_what_its_subchannel_had_no_use_for: "
        given listen 1 A
        given A -> Request
        given A,B,C <= Idle#1
        given B,C <= Taken(A)#2
        given listen 1 B
        unlisten B
            B <- Taken(A)#2
    "

    what_concerns_one_listener_alone_stays_off_the_subchannel: "
        given listen 1 B,C,D
        given A -> Request
        B <= Taken(A)#1 barred
            B <- Taken(A)#1 barred
        C <= Taken(A)#1 track
            C <- Taken(A)#1
        D <= Taken(A)#1
            sub1 <- Taken(A)#1
        B,C <= Taken(E)#2 barred broadcast
            sub1 <- Taken(E)#2 barred
    "

    the_timers_of_one_bearer_do_not_set_off_those_of_another: "
        given listen 1 B
        given request
        given wait 100
        given listen 2 C
        given request
        wait 400
            @500
            gp1 <- Map
        given wait 29600
        wait 100
            @30200
            sub1 <- Unmap
    "
}

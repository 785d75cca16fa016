//! Another floor control server goes on with the call.

charts! {
    the_holder_the_queue_and_t2_go_on: "
        given call A B[max=5] C t2=10s
        given A -> Request
        given C -> Request
        given B -> Request 5
        given A talks 3s
        resume 2s A B[max=5] C outdated
            B C <- Taken(A) #100
            B <- QPI(1) priority=5
            C <- QPI(2)
        given A talks 4900ms
        wait 100ms
            @10s
            A <- Revoke(2)
    "

    t1_goes_on_unless_the_talker_may_have_been_heard_since: "
        given call A B c7=1
        given A -> Request
        given A -> RTP
        given wait 3s
        given resume 0s A B
        wait 1s
            @4s
            A B <- Idle
        given A -> Request
        given A -> RTP
        given resume 9s A B outdated
        wait 4s
            @17s
            A B <- Idle
    "

    a_grant_that_may_have_been_lost_and_a_revoke_are_repeated_and_t3_goes_on: "
        given call A B[max=200]
        given A -> Request
        resume 0s A B[max=200]
            A <- Granted
            B <- Taken(A)
        given B -> Request 200
        resume 2s A B[max=200]
            A <- Revoke(4)
            B <- Taken(A)
            B <- QPI(1)
        wait 1s
            @2.001s
            A <- Revoke(4)
            @3s
            B <- Granted
            A <- Taken(B)
    "

    t4_and_t9_go_on: "
        given call A B t2=1s t3=0s t9=10s t4=5s c7=1
        given A -> Request
        given A talks 1s
        resume 2s A B
            A B <- Idle #100
        wait 3s
            @6s
            event Inactive
        A -> Request
            A <- Deny(4)
            event Denied(A) cause=4
    "

    whoever_is_missing_loses_the_floor_or_its_place: "
        given call A B C D
        given A -> Request
        given B -> Request
        given C -> Request
        resume 2s C D
            C <- Granted
            D <- Taken(C)
        resume 0s D
            D <- Idle
    "

    rights_and_rules_that_have_changed_meanwhile_hold: "
        given call A B C multi=2
        given A -> Request
        given A -> RTP
        given B -> Request
        given B -> RTP
        resume 0s A B C mode=single
            A <- Revoke(6)
            A B C <- RMT(A) indicator=0x8480
            A C <- Taken(B)
        resume 0s A B[recvonly] C
            B <- Revoke(3)
            A C <- Taken(B)
    "

    a_talker_whose_listeners_are_out_of_reach_goes_on: "
        given call A B lone=revoke
        given A -> Request
        B vanishes
    "
}

//! What Floor Taken says about a talker, and many users on one leg (8.2.3.13).

charts! {
    floor_taken_has_the_alias_and_the_location_of_the_request: "
        given call A B[alias=chief] C
        given A -> Request alias=driver cell=5
        given B -> Request alias=king cell=6
        D joins
            D <- Taken(A) alias=driver cell=5
        A -> Release
            B     <- Granted
            A C D <- Taken(B) alias=chief cell=6
        given B -> Release
        A -> Request
            A     <- Granted
            B C D <- Taken(A) !alias cell=-
    "

    an_anonymous_talker_has_none_of_them_but_call_control_knows: "
        given call A[anonymous,alias=chief] B
        A -> Request cell=5
            A <- Granted
            B <- Taken !alias cell=- ssrc=0xa
            event Granted(A) priority=0
        A becomes []
            B <- Taken(A) cell=5
    "

    only_a_non_controlling_function_may_name_another_user: "
        given call A B[ncf]
        A -> Request user=Z
            A <- Granted
            B <- Taken(A)
            event Granted(A) priority=0
        B -> Request track=1 user=Y
            B <- QPI(1) track=1
            event Queued(Y) position=1
        A -> Release
            B <- Granted track=1
            A <- Taken(Y) !track
            event Granted(Y) priority=0 waited=0ns
    "

    each_reference_is_a_user_with_a_place_of_its_own: "
        given call A B[ssrc=0x99] depth=2
        given A -> Request
        B -> Request track=1 from=0x11
            B <- QPI(1) track=1
        B -> Request track=2,1
            B <- QPI(2) track=2,1
        B -> Request track=1 from=0x11
            B <- QPI(1) track=1
        B -> Request track=3
            B <- Deny(7) track=3
        B -> QPR track=2,1
            B <- QPI(2) track=2,1
        B -> QPR track=3
            B <- QPI(254) track=3
        A -> Release
            B <- Granted track=1 ssrc=0x11
            A <- Taken(B)
            B <- QPI(1) track=2,1
        B -> Release track=2,1 ack
            B <- Ack track=2,1
            B <- Taken(B) track=2,1
        revoke 255
            B <- Revoke(255) track=1
        B -> Release track=1
            A B <- Idle !track
        B -> Release track=1
            B <- Idle track=1
    "

    track_info_says_whether_its_user_can_queue: "
        given call A B
        given A -> Request
        B -> Request noqueue_track=1
            B <- Deny(1) track=1
    "

    one_leg_with_many_users_is_not_alone_and_t9_is_for_one_of_them: "
        given call A[ncf] t2=1s t9=5s
        given A -> Request track=1
        given A talks 1s
        given A -> Release track=1
        A -> Request track=1
            A <- Deny(4)
        A -> Request track=2
            A <- Granted track=2
    "

    when_the_leg_goes_so_do_all_its_users: "
        given call A B multi=2
        given A -> Request track=1
        given A -> Request track=2
        given A -> Request track=3
        given B -> Request
        A leaves
            B <- RMT(A)
            B <- RMT(A)
            B <- Granted
    "

    two_talkers_on_one_leg_are_told_apart_by_their_ssrcs: "
        given call A B multi=2 t1=1s
        given A -> Request track=1 from=0x11
        given A -> Request track=2 from=0x22
        given A -> RTP 0x11
        given wait 900ms
        A -> RTP 0x33
            B <- Taken(A) ssrcs=0x11,0x33
            B <- RTP(A)
        given A -> RTP 0x33
        wait 100ms
            @1s
            A B <- RMT(A) ssrc=0x11
    "

    the_ack_bit_is_repeated_for_a_client_that_wants_it: "
        given call A[ackbit] B
        A -> Release ack
            A <- Ack type=20
            A <- Idle
    "

    a_client_that_passes_for_many_neither_escapes_t9_nor_shuts_others_out: "
        given call A B C D[ncf] depth=3 t2=1s t9=5s
        given A -> Request track=1
        given A talks 1s
        given A -> Release track=1
        A -> Request track=2
            A <- Deny(4)
        given C -> Request
        given B -> Request track=1
        given B -> Request track=2
        given B -> Request track=3
        D -> Request track=1
            B <- Deny(7) track=3
            D <- QPI(3)
        D -> Request track=2
            D <- Deny(7)
        given B -> Release track=2
        given D -> Request track=2
        E joins [implicit]
            E <- Taken(C)
            E <- Deny(7)
    "

    only_the_stream_of_the_user_who_has_the_floor_is_heard: "
        given call A B
        given A -> Request track=1 from=0x11
        given A -> Request track=2 from=0x22
        given B -> Request from=0x33
        A -> RTP 0x22
        A -> RTP 0x33
            B <- Taken(A) ssrc=0x33
            B <- RTP(A)
        A -> RTP 0x44
        A -> Stop track=2
            refused NoProcedure
    "

    the_last_packets_of_one_user_are_not_taken_for_the_next_on_its_leg: "
        given call A B multi=2
        given A -> Request track=1 from=0x11
        given A -> Request track=2 from=0x22
        given A -> Request track=3 from=0x99
        given A -> RTP 0x11
        given A -> RTP 0x22
        given A -> Release track=1
        given wait 299ms
        A -> RTP 0x11
        A -> RTP 0x33
            B <- Taken(A) ssrcs=0x22,0x33
            B <- RTP(A)
    "

    a_stray_stream_gives_way_to_the_one_that_asked: "
        given call A B
        given A -> Request track=1 from=0x11
        given A -> RTP 0x77
        A -> RTP 0x11
            B <- Taken(A) ssrc=0x11
            B <- RTP(A)
        A -> RTP 0x77
    "

    control_characters_reach_no_display: "
        given call A[ncf] B
        A -> Request track=1 user=x\x1by
            A <- Deny(2) track=1
        A -> Request track=1 user=x alias=x\x1by
            A <- Granted
            B <- Taken(x) !alias
    "
}

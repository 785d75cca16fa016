//! A group key. The harness opens each datagram of a radio that has one, so none can go out in the clear.

charts! {
    floor_control_and_voice_work_under_a_key: "
        given radios A B key=1; A presses; wait 140ms
        wait 10ms; A speaks
            +10ms A -> Announcement(A) m=audio_20000_RTP/SAVP_96
                  A -> Granted(A)
                  B plays A
        B presses
            B -> Request
            A -> QPI(B)
    "

    a_radio_with_another_key_or_none_is_not_heeded: "
        given call A[key=1] B[key=2,emergency]; A takes the floor
        X sends Request emergency; X sends RTP
        B presses
            B -> Request
        A is HasPermission refused=3; B is PendingRequest
    "

    a_replay_is_refused: "
        given call A B[priority=1] key=1; B takes the floor; B lets go; wait 1s
        X replays RTP from B; X replays Taken from B
        A is Silence refused=2
        given A takes the floor
        X replays Request from B
        A is HasPermission refused=3
    "

    a_radio_that_starts_again_is_no_replay: "
        given call A B key=1; B takes the floor; B lets go; B vanishes; call B key=1; wait 1s; B presses; wait 120ms
        B speaks
            A plays B
    "

    relayed_copies_are_played_once_and_not_counted_as_refused: "
        given reach A,B,C B,C,D; ranked A B C D[rank=1] key=1; A takes the floor; show Relayed
        A speaks
            B C -> Relayed(A) RTP
            B C D play A
        A B C D have !refused
    "

    an_original_that_a_copy_has_overtaken_is_still_relayed: "
        given reach A,B,C B,D C,E; ranked A[rank=1] B C D E key=1; A takes the floor; show Relayed
        delay 5ms RTP from A to C; A speaks; wait 5ms
            B -> Relayed(A) RTP
            B C D play A
            +5ms C -> Relayed(A) RTP
                 E plays A
    "

    an_old_request_gets_no_floor_and_old_voice_is_not_played: "
        given ranked A[rank=1] B key=1; B takes the floor; B lets go; wait 10s
        B replays FloorRequest from B; B replays RTP from B
        A has entries=0
    "

    an_old_beacon_or_list_does_not_bring_back_a_radio: "
        given ranked A[rank=1] B key=1; A vanishes; wait 10s
        A replays Beacon from A; A replays FloorStatus from A
        B has arbitrator=B !view
    "

    a_beacon_names_the_key_and_one_under_another_makes_no_neighbour: "
        given ranked A[key=1] B[key=1] C[key=2]; C vanishes; B vanishes; show Beacon
        wait for Beacon from A
            +0s..1s A -> Beacon key=1 hears=B
    "

    an_old_packet_is_not_relayed: "
        given reach A,B B,C; ranked A[rank=1] B C key=1; A takes the floor; A lets go; wait 10s; show Relayed
        A replays RTP from A
    "
}

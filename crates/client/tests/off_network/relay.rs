//! The ranked system: a neighbour carries packets to the second hop. `Relayed` is a copy, octet for octet.

charts! {
    the_middle_of_a_line_relays_all_but_beacons: "
        given reach A,B B,C; ranked A B C[rank=1]; wait for FloorStatus from C; wait 100ms; show Relayed
        A presses
            A -> FloorRequest
            B -> Relayed(A) FloorRequest port=20002
            C -> FloorRequestStatus granted=A
            B -> Relayed(C) FloorRequestStatus
        A speaks
            B -> Relayed(A) RTP port=20000
            B C play A
        wait for Beacon from A
    "

    radios_that_all_hear_each_other_relay_nothing: "
        given ranked A B C; show Relayed
        given B takes the floor
        B talks 2s
    "

    a_copy_is_not_relayed_again: "
        given reach A,B B,C C,D; ranked A[rank=1] B C D; A takes the floor; show Relayed
        A speaks
            B -> Relayed(A) RTP
            B C play A
    "

    two_copies_are_played_once: "
        given reach A,B,C B,C,D; ranked A[rank=1] B C D; A takes the floor; show Relayed
        A speaks
            B C -> Relayed(A) RTP
            B C D play A
        A replays RTP from A
    "

    a_copy_that_overtakes_the_original_does_not_stop_its_relay: "
        given reach A,B,C B,D C,E; ranked A[rank=1] B C D E; A takes the floor; show Relayed
        delay 5ms RTP from A to C; A speaks; wait 5ms
            B -> Relayed(A) RTP
            B C D play A
            +5ms C -> Relayed(A) RTP
                 E plays A
    "

    /// If all did that could, a crowd would multiply each packet by its size.
    the_three_best_relay_to_one_radio: "
        given reach A,B,C,D,E,F B,C,D,E,F,G; ranked A[rank=9] B C D[rank=1] E F[rank=1] G
        given A takes the floor; show Relayed
        A speaks
            B D F -> Relayed(A) RTP
            B C D E F G play A
    "

    a_radio_that_moves_away_is_relayed_to_once_the_beacons_show_it: "
        given ranked A[rank=1] B C; A takes the floor; reach A,B B,C; A talks 4s
        A speaks
            B C play A
    "

    relaying_ends_when_it_is_no_longer_needed: "
        given reach A,B B,C; ranked A[rank=1] B C; A takes the floor; reach all; A talks 1200ms; show Relayed
        A speaks
            B C play A
    "

    a_radio_without_beacons_is_not_relayed_for: "
        given reach X,A A,B; ranked A B; show Relayed
        X sends RTP
            A plays X
    "

    duplicates_are_known_across_the_wrap_and_out_of_order: "
        given ranked A; X sends FloorRequest
        X sends RTP sequence=0; X sends RTP sequence=65535
            A plays X
            A plays X
        X sends RTP sequence=65535; X sends RTP sequence=0
    "

    a_radio_whose_numbers_start_again_is_heard: "
        given ranked A; X sends RTP sequence=5000; wait 4s
        X sends RTP sequence=1
            A plays X
    "
}

#[test]
fn a_datagram_of_many_messages_is_relayed_once() {
    let queries = (1..=3).map(|sequence| format!("87cc0003 000000e8 4d43524b {sequence:04x}0000"));
    let queries = queries.collect::<Vec<_>>().join(" ");
    crate::harness::chart(&format!(
        "given ranked A B[rank=1]; reach A,X A,B; X sends Beacon; B vanishes; X sends octets {queries}\nA has relayed=1"
    ));
}

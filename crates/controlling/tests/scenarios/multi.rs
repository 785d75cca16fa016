//! Multi-talker (4.1.1.2, 6.3.4.4.7a). Bit I makes the indicator 0x8480.

charts! {
    each_new_talker_is_announced_with_the_list_of_all: "
        given call A B C D multi=2
        A -> Request cell=5
            A     <- Granted indicator=0x8480
            B C D <- Taken(A) users=A ssrcs=0xa cells=5 !ssrc= !alias indicator=0x8480
        B -> Request alias=driver
            B     <- Granted
            A C D <- Taken(B) #3 users=A,B ssrcs=0xa,0xb aliases=,driver cells=5,-
        A -> RTP
            B C D <- RTP(A)
        B -> RTP
            A C D <- RTP(B)
        C -> RTP
            C <- Revoke(3)
        E joins
            E <- Taken(B) users=A,B
        A -> Request
            A <- Granted
    "

    a_talker_that_stops_is_named_and_only_the_last_brings_floor_idle: "
        given call A B C multi=3
        given A -> Request
        given B -> Request
        A -> Release
            A B C <- RMT(A) ssrc=0xa indicator=0x8480
            event Ended(A)
        A -> Release
            A <- Taken(B) users=B
        B -> Release
            A B C <- RMT(B)
            A B C <- Idle indicator=0x8480
            event Idle
    "

    a_free_place_goes_to_the_head_of_the_queue: "
        given call A B C D[noqueue] E multi=2
        given A -> Request
        given B -> Request
        C -> Request
            C <- QPI(1)
        D -> Request
            D <- Deny(1)
        given E -> Request
        B leaves
            A C D E <- RMT(B)
            C       <- Granted
            A D E   <- Taken(C) users=A,C
            E       <- QPI(1)
    "

    each_talker_has_its_own_timers: "
        given call A B C multi=2 t1=2s t2=3s t3=500ms c7=1
        given A -> Request
        given A talks 1s
        given B -> Request
        A talks 2400ms
            @3s
            A B C <- RMT(B)
            A     <- Revoke(2)
        wait 100ms
            @3.5s
            A B C <- RMT(A)
            A B C <- Idle
    "

    the_lowest_talker_makes_way_and_of_equals_the_oldest: "
        given call A[max=5] B C D[max=200] E[max=200,noqueue] multi=3 depth=0
        given A -> Request 5
        given B -> Request
        given C -> Request
        D -> Request 200
            B <- Revoke(4)
        given wait 500ms
        E -> Request 200
            C <- Revoke(4)
        C -> Release                // the first free place is the first pre-emptor's
            A B C D E <- RMT(C)
            D         <- Granted
            A B C E   <- Taken(D) users=A,B,D
        B -> Release
            A B C D E <- RMT(B)
            E         <- Granted
            A B C D   <- Taken(E) users=A,D,E
    "

    each_preemptor_needs_a_talker_of_its_own_to_outrank: "
        given call A[max=200] B C[max=200] D[max=200,noqueue] multi=2
        given A -> Request 200
        given B -> Request
        given C -> Request 200
        D -> Request 200
            D <- Deny(1)
    "

    a_revoke_that_is_under_way_serves_a_preemptor: "
        given call A[max=200] B C[max=200] multi=2
        given A -> Request 200
        given B -> Request
        given revoke 255 A
        C -> Request 200
            C <- QPI(1)
    "

    a_talker_that_raises_its_rank_leaves_a_waiting_preemptor_no_claim: "
        given call A[max=200] B[max=200] C[max=200,noqueue] multi=2
        given A -> Request 200
        given B -> Request
        given revoke 255 A
        given C -> Request 200
        B -> Request 200
            B <- Granted priority=200
            C <- Deny(1)
    "

    a_joiner_with_an_implicit_request_takes_a_free_place: "
        given call A B multi=2
        given A -> Request
        C joins [implicit]
            C   <- Taken(A)
            C   <- Granted
            A B <- Taken(C) users=A,C
    "

    the_number_of_places_may_change: "
        given call A[max=5] B C D multi=1
        given A -> Request 5
        given B -> Request
        given C -> Request
        policy multi=3
            B     <- Granted
            A C D <- Taken(B)
            C     <- Granted
            A B D <- Taken(C)
        given revoke 255 C
        policy multi=2
            A B C D <- RMT(C)
        policy mode=single
            B       <- Revoke(6)
            A B C D <- RMT(B)
            B C D   <- Taken(A) ssrc=0xa indicator=0x8400
    "

    early_clients_are_told_who_is_left_by_floor_taken: "
        given call A B C[rel13] multi=2
        given A -> Request
        given B -> Request
        B -> Release
            A B C <- RMT(B)
            B C   <- Taken(A) users=A
        given B -> Request
        given C becomes []
        B -> Release
            A B C <- RMT(B)
        given B -> Request
        given D joins [rel13]
        given D leaves
        B -> Release
            A B C <- RMT(B)
        given B -> Request
        given C becomes [rel13]
        given D joins [rel13]
        given D leaves
        B -> Release
            A B C <- RMT(B)
            B C   <- Taken(A)
    "

    an_anonymous_talker_stays_so_in_the_lists: "
        given call A B[anonymous] multi=2
        given A -> Request
        B -> Request alias=driver cell=5
            B <- Granted
            A <- Taken users=A,sip:anonymous@anonymous.invalid cells=-,- !alias
        B -> Release
            A B <- RMT(sip:anonymous@anonymous.invalid) ssrc=0xb
            B   <- Taken(A)
    "

    the_last_words_of_each_talker_are_heard: "
        given call A B C multi=2
        given A -> Request
        given B -> Request
        given wait 1s
        given A -> Release
        given B -> Release
        A -> RTP from 1ms ago
            B C <- RTP(A)
        B -> RTP from 1ms ago
            A C <- RTP(B)
        C -> RTP from 1ms ago
    "

    a_higher_preemptor_does_not_take_the_place_that_was_freed_for_an_earlier_one: "
        given call A B C[max=200] D[max=255] multi=2 t3=900ms
        given A -> Request
        given B -> Request
        given C -> Request 200
        given wait 800ms
        given D -> Request 255
        wait 100ms
            @900ms
            A B C D <- RMT(A)
            C       <- Granted
            A B D   <- Taken(C)
    "

    a_preemptor_waits_no_longer_because_its_victim_has_an_emergency: "
        given call A B C[max=200] multi=2 t3=900ms
        given A -> Request
        given B -> Request
        given C -> Request 200
        given A becomes [emergency,implicit]
        given wait 500ms
        A -> Release
            A B C <- RMT(A)
            A     <- Granted
            B C   <- Taken(A)
            B     <- Revoke(4)
        wait 400ms
            @900ms
            A B C <- RMT(B)
            C     <- Granted
            A B   <- Taken(C)
    "
}

#[test]
fn lists_have_the_latest_talkers_that_fit_a_field() {
    let [a, b, c] = [("a", 126), ("b", 126), ("c", 254)].map(|(letter, length)| letter.repeat(length));
    crate::harness::chart(&format!(
        "given call A[user={a},alias={a}] B[user={b},alias={b}x] C D[user={c}] multi=4
        given A -> Request
        B -> Request
            B     <- Granted
            A C D <- Taken({b}) users={a},{b} !aliases
        C -> Request
            C     <- Granted
            A B D <- Taken(C) users={b},C ssrcs=0xb,0xc aliases={b}x, cells=-,-
        D -> Request
            D     <- Granted
            A B C <- Taken({c}) ssrc=0xd !users"
    ));
}

#[test]
fn so_many_talkers_that_their_locations_would_not_fit_are_still_announced() {
    let requests: String = (1..40)
        .flat_map(|user| ["given A -> Request track=", &user.to_string(), "\n"].map(str::to_owned))
        .collect();
    let listed = ["A"; 31].join(",");
    crate::harness::chart(&format!(
        "given call A B multi=40\n{requests}A -> Request track=40\nA <- Granted\nB <- Taken(A) users={listed}"
    ));
}

//! Several talkers, and clients of early releases.

charts! {
    /// 10.2.3.3a.
    floor_release_multi_talker_goes_once_per_talker_and_event: "
        given listen 1 A,B,C
        given B,C,D <= Taken(A)#1
        given A,C,D <= Taken(B)#2
        B,A,C,D <= ReleaseMultiTalker(B)
            sub1 <- ReleaseMultiTalker(B)
            D <- ReleaseMultiTalker(B)
        A,B <= ReleaseMultiTalker(A)
            sub1 <- ReleaseMultiTalker(A)
        unlisten B
            B <- Taken(A)#1
            B <- ReleaseMultiTalker(B)
            B <- ReleaseMultiTalker(A)
        given A <= Taken(A)#3
        C <= ReleaseMultiTalker(A)
        given C <= Taken(A)#3
        A,C <= ReleaseMultiTalker(A)
            sub1 <- ReleaseMultiTalker(A)
    "

    a_talker_that_listens_alone_gets_it_each_time: "
        given listen 1 A
        given A,B <= Taken(B)#1
        given A <= Granted
        given B <= Taken(A)#2
        given A <= ReleaseMultiTalker(A)
        given A <= Granted
        given B <= Taken(A)#3
        A <= ReleaseMultiTalker(A)
            sub1 <- ReleaseMultiTalker(A)
    "

    and_so_it_does_in_one_process: "
        given listen 1 A,B,C
        given announce Taken(B)#2
        announce ReleaseMultiTalker(B)
            sub1 <- ReleaseMultiTalker(B)
            D,E <- ReleaseMultiTalker(B), saving 2
        unlisten B
            B <- Taken(B)#2
            B <- ReleaseMultiTalker(B)
    "

    an_early_client_among_newer_ones_gets_its_floor_messages_by_unicast: "
        given listen 1 A,B,C
        given early C
        given B -> Request
        C,B <= Taken(A)#1
            C <- Taken(A)#1
            sub1 <- Taken(A)#1
        C,B <= rtp 1
            sub1 <- rtp 1
        announce Taken(D)#2
            sub1 <- Taken(D)#2
            C,E <- Taken(D)#2, saving 1
        speak C
            sub1 <- rtp
            D,E <- rtp, saving 1
        speak D
            sub1 <- rtp
            E <- rtp, saving 2
    "

    a_subchannel_of_early_clients_speaks_their_release: "
        given early A,B
        given listen 1 A,B
        given request
        announce Taken(D)#1
            sub1 <- Taken(D)#1 early
            C,E <- Taken(D)#1, saving 1
        announce ReleaseMultiTalker(D)
            C,D,E <- ReleaseMultiTalker(D), saving 1
    "
}

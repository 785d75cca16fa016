//! Audio cut-in (6.3.2.2, 6.3.4.4.7).

charts! {
    any_request_displaces_the_talker_at_once: "
        given call A[max=255,emergency] B C mode=cut_in
        A -> Request 255 emergency
            A   <- Granted priority=0 indicator=0x8000
            B C <- Taken(A)
            event Granted(A) priority=0
        B -> Request
            A   <- Revoke(4)
            B   <- Granted
            A C <- Taken(B)
            event Revoked(A) cause=4
            event Granted(B) priority=0 waited=0ns
        A -> RTP                    // in flight, so it is dropped without a second revoke
        B -> RTP
            A C <- RTP(B)
        A -> Release
            A <- Taken(B)
    "

    the_talker_and_a_receive_only_member_displace_nobody: "
        given call A B[recvonly] mode=cut_in
        given A -> Request
        A -> Request
            A <- Granted
        B -> Request
            B <- Deny(5)
    "

    joining_cuts_in_only_by_urgency: "
        given call A B mode=cut_in
        given A -> Request
        C joins [implicit,max=255]
            C <- Taken(A)
        D joins [implicit,emergency]
            D     <- Taken(A)
            A     <- Revoke(4)
            D     <- Granted
            A B C <- Taken(D)
    "

    no_revoke_has_a_grace: "
        given call A B mode=cut_in
        given A -> Request
        revoke 255
            A   <- Revoke(255)
            A B <- Idle
    "

    entering_the_mode_empties_the_queue: "
        given call A B
        given A -> Request
        given B -> Request
        policy mode=cut_in
            B <- Deny(1)
            B <- Taken(A) indicator=0x8000
    "
}

//! The messages of Releases 17 and 19.

charts! {
    /// 6.3.4.4.14, 6.3.4.4.15.
    media_flow_control_is_reported_once_and_leaves_the_floor_alone: "
        given call A B
        given A -> Request
        B -> Resume
        B -> Stop ack
            B <- Ack type=11 source=2
            event MediaFlow(B) resumes=false
        B -> Stop
        B -> Resume
            event MediaFlow(B) resumes=true
    "

    /// 6.3.4.4.13.
    a_dispatcher_cancels_the_requests_that_it_lists: "
        given call A B C[rel13] D[dispatcher] E
        given A -> Request
        given B -> Request
        given C -> Request
        given E -> Request
        D -> Cancel A Z
            D <- Cancel purpose=1 result=3 users=A,Z
        D -> Cancel B Z ack
            D <- Ack type=14
            B <- Cancel(D) purpose=2
            D <- Cancel purpose=1 result=5 users=Z
            C <- QPI(1)
            E <- QPI(2)
            event Denied(B) cause=255
        D -> Cancel C
            C <- Deny(255)
            D <- Cancel result=0 !users
            E <- QPI(1)
            event Denied(C) cause=255
    "

    without_a_list_it_cancels_them_all: "
        given call A B C D[dispatcher,anonymous]
        given A -> Request
        given B -> Request track=1
        given C -> Request
        D -> Cancel
            B <- Cancel purpose=2 track=1
            C <- Cancel purpose=2
            D <- Cancel purpose=1 result=0
        D -> Cancel
            D <- Cancel result=2
        "

    /// 6.3.5.4.12.
    nobody_else_may_cancel_even_its_own: "
        given call A B
        given A -> Request
        given B -> Request
        B -> Cancel B
            B <- Cancel purpose=1 result=1
        B -> QPR
            B <- QPI(1)
    "

    /// 6.3.5.4.15, 6.3.4.4.16.
    only_a_dispatcher_has_a_talker_revoked: "
        given call A B[anonymous] C D[dispatcher] multi=2
        given A -> Request
        given B -> Request
        C -> RevokeRequest A
            refused NotAuthorised
        D -> RevokeRequest C ssrc=0xa
            refused NotTalking
        D -> RevokeRequest A
            A <- Revoke(7)
        D -> RevokeRequest Z ssrc=0xb
            B <- Revoke(7)
    "
}

//! Sequences derived from the test purposes of TS 36.579-3. They are not its official steps.

charts! {
    /// 6.1, test purpose 3.
    floor_control_between_two_clients: "
        call A[implicit] B[noqueue,max=200]
            A <- Granted
            B <- Taken(A)
        A -> Release ack
            A   <- Ack type=4 source=2
            A B <- Idle
        B -> Request
            B <- Granted
            A <- Taken(B)
        A -> Request
            A <- QPI(1)
        A -> QPR
            A <- QPI(1)
        B -> Release
            A <- Granted
            B <- Taken(A)
        B -> Request
            B <- Deny(1)
        B -> Request 200
            A <- Revoke(4)
        A -> Release
            B <- Granted
            A <- Taken(B)
        B -> Release
            A B <- Idle
    "

    /// 7.1, test purposes 2 and 3. B is behind a peer server, which is one more leg to this function.
    floor_control_through_a_peer_server: "
        given call
        B joins [implicit]
            B <- Granted
        A joins
            A <- Taken(B)
        B -> Release
            A B <- Idle
        A -> Request
            A <- Granted
            B <- Taken(A)
        A -> Release
            A B <- Idle
        B leaves
    "
}

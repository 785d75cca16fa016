//! The fields of each floor message (7.2.3, 8.2), in literal octets. A's SSRC is 0xff, B's 0xfe and C's 0xfd.

charts! {
    request_and_taken: "
        call A[priority=5] B
        A presses
            A -> octets 80cc0005 000000ff 'MCPT' 00020500 0601 'A' 00 0d028400
        given wait 80ms
        wait 40ms
            +40ms A -> octets 82cc0007 000000ff 'MCPT' 0401 'A' 00 0601 'A' 00 0e06000000ff0000 0d028400
    "

    /// Floor Queue Position Info names its sender in User ID, and the queued user after it.
    position_request_and_info: "
        given call A[priority=5] B[priority=3]; A takes the floor; B presses
        B asks position
            B -> octets 88cc0003 000000fe 'MCPT' 0601 'B' 00
            A -> octets 89cc0008 000000ff 'MCPT' 0601 'A' 00 0e06000000fe0000 0901 'B' 00 03020103 0d028400
    "

    /// Floor Deny names the refused user.
    deny_and_release: "
        given call A B[noqueue]; A takes the floor
        B presses
            B -> octets 80cc0005 000000fe 'MCPT' 00020000 0601 'B' 00 0d028000
            A -> octets 83cc0005 000000ff 'MCPT' 02020001 0601 'B' 00 0d028400
        A lets go
            A -> octets 84cc0004 000000ff 'MCPT' 0601 'A' 00 0d028400
    "

    /// The header has the granter's SSRC, and the fields name the grantee.
    granted_with_the_rest_of_the_queue: "
        given call A[priority=5] B[priority=3] C[priority=2] D; A takes the floor; B C D press
        A lets go
            A -> Granted(B) duration=30 ssrc=B priority=3 queue=C,D fields=1,14,0,6,7,14,9,3,14,9,3,13
    "

    granted_with_an_empty_queue: "
        given call A B[priority=3]; A takes the floor
        B presses
            B -> Request
            A -> octets 81cc0009 000000ff 'MCPT' 0102001e 0e06000000fe0000 00020300 0601 'B' 00 07020000 0d028400
    "

    another_vendors_grant_brings_its_queue: "
        given call A; A presses
        X sends octets 81cc0008 000000e8 'MCPT' 0601 'A' 00 07020001 0e06000000fd0000 0901 'C' 00 03020100
        A is HasPermission queue=C
    "

    a_request_states_its_urgency: "
        call A[emergency] B[peril,noqueue]
        A presses
            A -> Request emergency queueing !normal !peril
        B presses
            B -> Request peril !queueing !normal !emergency
    "

    /// Parts of 7.2.3 put the requester in User ID.
    position_info_may_name_the_requester_in_user_id: "
        given call A; A presses
        X sends octets 89cc0004 000000e8 'MCPT' 0601 'A' 00 03020200
            A: Queued(2)
    "

    what_is_malformed_or_of_no_use_is_counted_and_changes_nothing: "
        given call A; A takes the floor
        X sends octets 80cc0002 000000e8 'MCPT'                     // a request from nobody
        X sends octets 80cc0009 000000e8 'MCPT' 0601 'X' 00         // cut short
        X sends octets 01
        X sends monp 02 0001
        A has malformed=4
        X sends Idle
        X sends octets 86cc0003 000000e8 'MCPT' 02020004            // Floor Revoke
        X sends Beacon
        X sends Probe group=other
        A is HasPermission foreign=4 malformed=4
    "

    /// The air of these charts returns all multicast to its sender.
    a_radio_drops_its_own_packets: "
        given call A; A takes the floor
        X replays Request from A; X replays Taken from A; X replays RTP from A
        A is HasPermission !queue !foreign !malformed
    "

    voice_has_a_marker_at_the_start_of_each_burst_and_needs_permission: "
        given call A; show RTP
        A speaks
        given A presses; wait 120ms
        A speaks; A speaks
            A -> RTP marker payload=96 port=20000
            A -> RTP !marker
        given A lets go; A presses; wait 120ms
        A speaks
            A -> RTP marker
    "
}

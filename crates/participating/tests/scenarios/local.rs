//! The same machine beside a controlling function in the process.

use std::time::Instant;

use mcptt_participating::LegId;

use crate::harness::{call, subchannel, tmgi};

charts! {
    three_listen_and_two_do_not: "
        given listen 1 A,B,C
        announce Idle#1
            A,B,C,D,E <- Idle#1, saving 0
        request
            gp1 <- Map
            mapped 1
        announce Taken(A)#2
            sub1 <- Taken(A)#2
            D,E <- Taken(A)#2, saving 1
        speak A
            sub1 <- rtp
            D,E <- rtp, saving 1
        announce Idle#3
            sub1 <- Idle#3
            D,E <- Idle#3, saving 2
    "

    a_talker_that_listens_alone_is_not_sent_itself: "
        given listen 1 A
        announce Taken(A)#1
            gp1 <- Map
            mapped 1
            B,C,D,E <- Taken(A)#1, saving 0
        speak A
            B,C,D,E <- rtp, saving 0
        unlisten A
            unmapped 1 no_listeners
    "

    a_client_in_coverage_has_the_call_mapped_and_keeps_its_unicast_until_it_listens: "
        given cover 1 B,C
        announce Taken(A)#1
            gp1 <- Map
            mapped 1
            B,C,D,E <- Taken(A)#1, saving 0
        listen 1 B
        speak A
            sub1 <- rtp
            C,D,E <- rtp, saving 0
        unlisten B
            B <- Taken(A)#1
        uncover B
        uncover C
            unmapped 1 no_listeners
    "

    a_client_that_stops_listening_is_told_the_state: "
        given listen 1 A,B,C
        given announce Taken(A)#1
        unlisten A,B
            B <- Taken(A)#1
        speak A
            sub1 <- rtp
            B,D,E <- rtp, saving 0
    "

    while_unmapping_idle_is_unicast_and_voice_maps_again: "
        given listen 1 A,B,C
        given announce Taken(A)#1
        given wait 30000
        announce Idle#2
            A,B,C,D,E <- Idle#2, saving 0
        unlisten C
        speak A
            gp1 <- Map
            sub1 <- rtp
            C,D,E <- rtp, saving 0
    "

    a_want_of_subchannels_is_reported_once_until_the_floor_is_idle: "
        given listen 1 A,B,C
        given full 1
        request
            no subchannel 1
        announce Taken(A)#1
            B,C,D,E <- Taken(A)#1, saving 0
        given announce Idle#2
        request
            no subchannel 1
    "

    each_bearer_covers_its_own_listeners: "
        given listen 1 A
        given listen 2 B,C
        given announce Taken(A)#1
        speak A
            sub2 <- rtp
            D,E <- rtp, saving 1
    "
}

#[test]
fn two_coverages_add_up() {
    let (mut call, now) = (call(), Instant::now());
    call.listen(LegId(0), Some(tmgi(1)));
    call.listen(LegId(1), Some(tmgi(2)));
    call.handle_request(now, &mut |tmgi| Some(subchannel(tmgi)));
    let [mut first, second] = [0, 1].map(|talker| call.handle_voice(now, Some(LegId(talker))));
    first.extend(second);
    assert_eq!([0, 1, 2].map(|leg| call.covers(first, LegId(leg))), [true, true, false]);
}

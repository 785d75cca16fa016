//! Following Map and Unmap (10.3).

use mcptt_client::Tuner;
use mcptt_wire::mcmc::{Field, Kind, Message, Subchannel, Tmgi};

const fn subchannel(number: u8) -> Subchannel {
    let address = std::net::IpAddr::V4(std::net::Ipv4Addr::new(233, 252, 0, number));
    Subchannel { audio_m_line: 1, floor: Some((2, 5002)), media_port: 5000, address }
}

fn tmgi(number: u8) -> Tmgi {
    Tmgi { service_id: [0, 0, number], plmn: None }
}

/// Subchannel 9 is on another bearer.
#[test]
fn it_hears_the_subchannel_of_its_own_group_while_that_is_mapped() {
    let (map, unmap, mut tuner) =
        (Kind::MapGroupToBearer, Kind::UnmapGroupToBearer, Tuner::new("ours", tmgi(0)));
    for (kind, group, number, changes, heard) in [
        (map, "theirs", 1, false, None),
        (map, "ours", 2, true, Some(2)),
        (map, "ours", 2, false, Some(2)),
        (unmap, "theirs", 2, false, Some(2)),
        (map, "theirs", 1, false, Some(2)),
        (map, "ours", 9, false, Some(2)),
        (map, "ours", 3, true, Some(3)),
        (unmap, "ours", 3, true, None),
        (unmap, "ours", 3, false, None),
        (map, "ours", 1, true, Some(1)),
        (map, "theirs", 1, true, None),
    ] {
        let fields = vec![
            Field::GroupId(group.into()),
            Field::Tmgi(tmgi(number / 9)),
            Field::Subchannel(subchannel(number)),
        ];
        assert_eq!(tuner.handle_message(&Message::new(kind, 1, fields)), changes);
        for number in 1..=3 {
            let ports = [subchannel(number).media_address(), subchannel(number).floor_address()];
            assert_eq!(ports.map(|port| tuner.hears(port)), [heard == Some(number); 2]);
        }
    }
}

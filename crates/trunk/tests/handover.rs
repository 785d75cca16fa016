//! The end of a handover, on a node that is behind with its input.

use std::time::{Duration, Instant};

use mcptt_controlling::{Config, Event, Participant};
use mcptt_trunk::{Asks, Assignment, CallKey, Member, NodeId, Output, Owner, Secret, Trunk};
use mcptt_wire::mcpt::{Kind, Message};

#[test]
fn a_controller_that_has_ceded_grants_nothing_after_its_time_however_far_behind_it_is() {
    for (stall, is_granted) in [(500, true), (2000, false)] {
        let start = Instant::now();
        let call = CallKey(1);
        let node = NodeId::try_from(0).unwrap();
        let mut trunk = Trunk::new(start, (node, 1), Secret::new("secret"), usize::MAX);
        trunk.set_lease(Some(start + Duration::from_hours(1)));
        let members = [0, 1].map(|key| Member::new(key, "a".into(), Participant::new("sip:a"), Asks::Never));
        trunk.follow(call, Owner { node, epoch: 1 }, members.into());
        let nodes = [node].into_iter().collect();
        trunk.control(call, Assignment { epoch: 1, config: Config::default(), nodes, predecessor: None });
        trunk.flush();
        trunk.cede(call);
        trunk.flush();

        let now = start + Duration::from_millis(stall);
        trunk.handle_timeout_until(now, start);
        trunk.handle_floor(call, 0, now, Message::new(Kind::Request, 1).encode().unwrap());
        trunk.flush();
        let is_grant = |output| matches!(output, Output::Decision(_, Event::Granted { .. }, _));
        assert_eq!(std::iter::from_fn(|| trunk.poll_output()).any(is_grant), is_granted, "{stall} ms");
    }
}

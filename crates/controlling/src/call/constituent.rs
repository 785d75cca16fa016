//! A call gives its floor to a temporary group, and takes it back (6.3.2.3, 6.5.2.3).

use std::time::Instant;

use mcptt_wire::mcpt::Message;

use super::{Call, Config, Floor, Refused};
use crate::non_controlling::Parts;
use crate::timer::after;
use crate::{Mode, NonControlling};

impl Call {
    /// Makes this server the non-controlling function of the call. No client notices: a talker goes on, and the queued
    /// requests go to the controlling function in their order.
    ///
    /// Also returns a Floor Request for each talker, which call control is to [report](Self::report_talker) there. `seed`
    /// is to be random, and gives the references in Track Info. A call that is released or initialising is refused.
    pub fn merge(
        self,
        now: Instant,
        seed: u32,
    ) -> Result<(NonControlling, Vec<Message>), (Box<Self>, Refused)> {
        let grants = match &self.floor {
            Floor::Releasing => return Err((self.into(), Refused::Released)),
            Floor::Initialising(_) => return Err((self.into(), Refused::NoProcedure)),
            floor => floor.grants().to_vec(),
        };
        let Self { members, queue, policy, out, .. } = self;
        Ok(NonControlling::new(now, seed, Parts { members, grants, queue, policy, out }))
    }
}

impl NonControlling {
    /// The temporary group is gone, so this server arbitrates again. A local talker goes on, the passive queue becomes the
    /// queue, and everyone is told where things stand. Of `config` only the urgency and the policy count.
    pub fn split(self, now: Instant, config: Config) -> Call {
        let Parts { members, mut grants, queue, policy, mut out } = self.into_parts(now);
        for grant in &mut grants {
            grant.t1 = after(now, grant.limits(out.kind, &config.policy.timers).silence);
        }
        let is_whole = grants.len() > 1 && grants.iter().any(|grant| grant.is_override);
        let settings = members.iter().map(|(id, member)| (*id, member.settings.clone()));
        let mut call = Call::unstarted(config, settings);
        // The grants are brought into line with the call's own mode as on any change of policy.
        call.policy.mode = policy.mode;
        out.indicator = super::indicator(out.kind, config.urgency, &call.policy, false);
        call.barred.extend(members.iter().filter(|(_, it)| it.talked_too_long.is_some()).map(|(id, _)| *id));
        call.members = members;
        call.out = out;
        call.queue = queue;
        call.floor = Floor::Taken(grants);
        if policy.mode == Mode::Dual && !is_whole {
            call.end_override();
        }
        call.go_on(now, config);
        call
    }
}

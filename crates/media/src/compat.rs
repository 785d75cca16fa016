//! Released names that have been replaced.

#![allow(missing_docs)]

use crate::{DataPlane, Error, Leg, NodeMessage, Placement, Plan, PlannedLeg, TrunkHandle, TrunkSender};

#[deprecated = "use `PlannedLeg`"]
pub type Berth = PlannedLeg;
#[deprecated = "use `NodeMessage`"]
pub type Post = NodeMessage;
#[deprecated = "use `TrunkSender`"]
pub type Tether = TrunkSender;

impl Plan {
    #[deprecated = "use `legs`"]
    pub fn berths(&self) -> &[PlannedLeg] {
        self.legs()
    }
}

impl DataPlane {
    #[deprecated = "use `plan_leg_again`"]
    pub fn berth_again(&self, leg: Leg, former: Placement) -> Result<PlannedLeg, Error> {
        self.plan_leg_again(leg, former)
    }
}

impl TrunkHandle {
    #[deprecated = "use `sender`"]
    pub fn tether(&self, call: mcptt_trunk::CallKey) -> TrunkSender {
        self.sender(call)
    }
}

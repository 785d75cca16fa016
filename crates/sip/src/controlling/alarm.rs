//! The emergency or imminent peril of a group or a private call (TS 24.379 4.6, 6.3.3.1). It does no I/O.

use std::collections::BTreeMap;

use mcptt_registry::control::Rights;
use mcptt_registry::model::Urgency;
use serde::{Deserialize, Serialize};

use crate::body::info::Indications;

/// Stands for whoever has set the call's urgency through the API. No user has this ID.
pub(super) const OPERATOR: &str = "";

/// The state lasts until all who have declared it have cancelled, so that one user's relief does not end another's need.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Alarm {
    pub(super) urgency: Urgency,
    /// Each user, with when it has declared, in seconds since 1970.
    pub(super) declared: BTreeMap<String, u64>,
}

/// The user has not the right.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Forbidden;

impl Alarm {
    pub(super) fn urgency(&self) -> Urgency {
        self.urgency
    }

    /// That which a user's floor requests may claim.
    pub(super) fn urgency_of(&self, user: &str) -> Urgency {
        if self.declared.contains_key(user) { self.urgency } else { Urgency::Normal }
    }

    /// When it was last declared.
    pub(super) fn latest(&self) -> Option<u64> {
        self.declared.values().copied().max()
    }

    /// Which user has declared it last.
    pub(super) fn originator(&self) -> Option<&str> {
        self.declared
            .iter()
            .filter(|(user, _)| *user != OPERATOR)
            .max_by_key(|(_, time)| **time)
            .map(|(user, _)| &**user)
    }

    /// The state after a user's indications. Imminent peril during an emergency changes nothing.
    pub(super) fn after(
        &self,
        user: &str,
        rights: Rights,
        indications: Indications,
        now: u64,
    ) -> Result<Self, Forbidden> {
        let mut next = self.clone();
        let raised = indications.raised();
        if raised > rights.max_urgency
            || indications.alert == Some(true) && rights.max_urgency < Urgency::Emergency
        {
            return Err(Forbidden);
        }
        // A client that raises one state may well say false of the other, and mean nothing by it.
        if indications.cancels(self.urgency) {
            // A dispatcher that has declared it too ends its own need first, like anyone.
            match (raised, next.declared.remove(user)) {
                (Urgency::Normal, None) if rights.dispatcher => next.declared.clear(),
                (Urgency::Normal, None) => return Err(Forbidden),
                _ => {}
            }
        }
        if next.declared.is_empty() || raised > next.urgency {
            next = Self { urgency: raised, declared: BTreeMap::new() };
        }
        if raised == next.urgency && raised > Urgency::Normal {
            next.declared.insert(user.into(), now);
        }
        Ok(next)
    }

    /// The state after the API has set this urgency. Only `normal` ends the users' need.
    pub(super) fn set_by_operator(&self, urgency: Urgency, now: u64) -> Self {
        let mut declared = self.declared.clone();
        declared.insert(OPERATOR.into(), now);
        if urgency > Urgency::Normal { Self { urgency, declared } } else { Self::default() }
    }

    /// The operator's word was about a call, and ends with that.
    pub(super) fn without_operator(&self) -> Self {
        let mut next = self.clone();
        next.declared.remove(OPERATOR);
        if next.declared.is_empty() { Self::default() } else { next }
    }
}

#[cfg(test)]
mod tests {
    use Urgency::{Emergency, ImminentPeril, Normal};

    use super::*;

    /// Each step is a user and its indications: `E` or `P` raises, `e` or `p` cancels. `d` is a dispatcher, and `n` has no right.
    fn after(steps: &str) -> Result<(Urgency, String), Forbidden> {
        let alarm = steps.split(' ').try_fold(Alarm::default(), |alarm, step| {
            let (user, said) = step.split_at(1);
            let mut rights = Rights::default();
            let flag = |yes, no| (said.contains(yes) || said.contains(no)).then(|| said.contains(yes));
            rights.dispatcher = user == "d";
            rights.max_urgency = if user == "n" { Normal } else { Emergency };
            alarm.after(
                user,
                rights,
                Indications { emergency: flag('E', 'e'), imminent_peril: flag('P', 'p'), alert: None },
                0,
            )
        })?;
        Ok((alarm.urgency(), alarm.declared.into_keys().collect()))
    }

    #[test]
    fn who_may_raise_and_end_a_state() {
        for (steps, expected) in [
            ("aE", Some((Emergency, "a"))),
            ("aE ae", Some((Normal, ""))),
            ("aE bE ae", Some((Emergency, "b"))),
            ("aE bE de", Some((Normal, ""))),
            ("aE dE de", Some((Emergency, "a"))),
            ("aE dE de de", Some((Normal, ""))),
            ("aE be", None),
            ("aE bp", Some((Emergency, "a"))),
            ("aE bP", Some((Emergency, "a"))),
            ("aE bPe", Some((Emergency, "a"))),
            ("aE dPe", Some((Emergency, "a"))),
            ("aE aPe", Some((ImminentPeril, "a"))),
            ("aP bEp", Some((Emergency, "b"))),
            ("aP bE be", Some((Normal, ""))),
            ("aep", Some((Normal, ""))),
            ("nP", None),
        ] {
            assert_eq!(
                after(steps),
                expected.map(|(urgency, by)| (urgency, by.into())).ok_or(Forbidden),
                "{steps}"
            );
        }
    }
}

//! The in-progress emergency or imminent peril state of a group or a private call (TS 24.379 4.6, 6.3.3.1). No I/O.
//!
//! Copies of the state merge to the same result in any order, so a node that has missed a declaration or a cancellation
//! needs only another node's copy. A single node keeps the same state, and has nothing to merge.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_registry::control::{Rights, UrgencyOverride};
use mcptt_registry::model::{Id, Urgency};
use serde::{Deserialize, Serialize};

use crate::body::info::Indications;

/// Stands for whoever has set the call's urgency through the API. No user has this ID.
const OPERATOR: &str = "";

const SECOND: u64 = 1_000_000;

/// How long a cancellation is kept. A node that was down for longer may bring the cancelled declaration back.
const RETENTION: Duration = Duration::from_hours(7 * 24);

/// Each user's latest declaration. The state lasts until every declarer has cancelled, so that no user ends another's
/// emergency. Times are microseconds since 1970.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EmergencyState(BTreeMap<String, Entry>);

/// A merge keeps the greater of two entries, so a cancellation ends only the declaration that its node has seen.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Entry {
    declared: u64,
    ended: Option<u64>,
    /// When the operator last changed `urgency`.
    revised: u64,
    urgency: Urgency,
    /// In the operator's entry, the call that the override is about.
    call: Option<Id>,
}

/// The state as a single node kept it in store format 3: each declarer, with a time in seconds.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Format3State {
    urgency: Urgency,
    declared: BTreeMap<String, u64>,
}

/// The user lacks the right to make a declaration or a cancellation.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Forbidden;

impl EmergencyState {
    /// Adds the declarers of store format 3, unless the state has them, as in a cluster. `call` is the stored call.
    pub(crate) fn with_format_3(mut self, former: Format3State, call: Option<&Id>) -> Self {
        for (user, second) in former.declared {
            let call = call.filter(|_| user == OPERATOR).cloned();
            let declared = second.saturating_mul(SECOND);
            let entry = Entry { declared, urgency: former.urgency, call, ..Entry::default() };
            self.0.entry(user).or_insert(entry);
        }
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn urgency(&self) -> Urgency {
        self.0.values().filter(|it| it.ended.is_none()).map(|it| it.urgency).max().unwrap_or_default()
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.urgency() > Urgency::Normal
    }

    /// The urgency that a user's floor requests may claim.
    pub(crate) fn urgency_of(&self, user: &str) -> Urgency {
        let own = self.0.get(user).filter(|it| it.ended.is_none() && it.urgency == self.urgency());
        own.map_or(Urgency::Normal, |it| it.urgency)
    }

    /// Who has declared the present urgency, and when.
    pub(crate) fn declarers(&self) -> impl Iterator<Item = (&str, u64)> {
        let urgency = self.urgency();
        let current = self.0.iter().filter(move |(_, it)| it.ended.is_none() && it.urgency == urgency);
        current.map(|(user, it)| (&**user, it.declared))
    }

    /// When the present urgency was last declared, in seconds since 1970.
    pub(crate) fn latest_second(&self) -> Option<u64> {
        self.declarers().map(|(_, time)| time / SECOND).max()
    }

    /// The user that has last declared the present urgency.
    pub(crate) fn originator(&self) -> Option<&str> {
        let users = self.declarers().filter(|(user, _)| *user != OPERATOR);
        users.max_by_key(|(_, time)| *time).map(|(user, _)| user)
    }

    /// A time after every declaration so far, even if another node's clock is ahead.
    pub(crate) fn next_time(&self, now: u64) -> u64 {
        self.0.values().map(|entry| entry.declared.saturating_add(1)).fold(now, u64::max)
    }

    /// The state after a user's indications. Imminent peril during an emergency changes nothing.
    pub(crate) fn after(
        &self,
        user: &str,
        rights: Rights,
        indications: Indications,
        now: u64,
    ) -> Result<Self, Forbidden> {
        let current = self.urgency();
        let raised = indications.raised();
        // A dispatcher that has declared the state too first cancels only its own declaration, like any user.
        let cancels_own = indications.cancels(current) && self.urgency_of(user) == current;
        // A client that raises one state often says false of the other, and means nothing by that.
        let cancels_all = indications.cancels(current) && !cancels_own && raised == Urgency::Normal;
        let needed = if indications.alert == Some(true) { Urgency::Emergency } else { raised };
        if needed > rights.max_urgency || cancels_all && !rights.dispatcher {
            return Err(Forbidden);
        }
        let mut next = if cancels_all || raised > current { self.ended(now) } else { self.clone() };
        if cancels_own || raised == current {
            // A merge may have brought declarations of a lower urgency, which the present urgency has replaced.
            for (_, entry) in next.0.iter_mut().filter(|(name, it)| *name == user || it.urgency < current) {
                entry.ended.get_or_insert(now);
            }
        }
        if raised > Urgency::Normal && raised >= next.urgency() {
            let entry = Entry { declared: self.next_time(now), urgency: raised, ..Entry::default() };
            next.0.insert(user.into(), entry);
        }
        Ok(next)
    }

    /// The state with every declaration cancelled.
    pub(crate) fn ended(&self, now: u64) -> Self {
        let mut next = self.clone();
        for entry in next.0.values_mut() {
            entry.ended.get_or_insert(now);
        }
        next
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for (user, theirs) in &other.0 {
            if self.0.get(user).is_none_or(|own| own < theirs) {
                self.0.insert(user.clone(), theirs.clone());
            }
        }
    }

    /// Gives the operator's urgency to the declarations made before the override. Any node may repeat this.
    pub(crate) fn apply_override(&mut self, call: &Id, given: UrgencyOverride) {
        let UrgencyOverride { urgency, at, is_initial, .. } = given;
        if self.0.get(OPERATOR).is_some_and(|known| known.declared >= at) {
            return;
        }
        // A new call does not lower its group's urgency.
        let is_void = is_initial && urgency <= self.urgency();
        let ended = (is_void || urgency == Urgency::Normal).then_some(at);
        for entry in self.0.values_mut().filter(|it| !is_void && it.ended.is_none() && it.declared < at) {
            *entry = Entry { ended, revised: at, urgency, ..entry.clone() };
        }
        let call = Some(call.clone());
        self.0.insert(OPERATOR.into(), Entry { declared: at, ended, revised: 0, urgency, call });
    }

    /// The operator's override ends with the call that it is about, and not with an earlier call whose end comes late.
    pub(crate) fn end_override(&mut self, call: &Id, now: u64) {
        if let Some(entry) = self.0.get_mut(OPERATOR).filter(|entry| entry.call.as_ref() == Some(call)) {
            entry.ended.get_or_insert(now);
        }
    }

    pub(crate) fn forget_old(&mut self, now: u64) {
        let is_old = |ended| Duration::from_micros(now.saturating_sub(ended)) > RETENTION;
        self.0.retain(|_, entry| !entry.ended.is_some_and(is_old));
    }
}

#[cfg(test)]
mod tests {
    use Urgency::{Emergency, ImminentPeril, Normal};

    use super::*;

    fn id(text: &str) -> Id {
        text.parse().unwrap()
    }

    /// A step is a user and its indications: `E` or `P` raises, `e` or `p` cancels. User `d` is a dispatcher, and user
    /// `n` has no right to raise.
    fn after(state: &EmergencyState, step: &str, now: u64) -> Result<EmergencyState, Forbidden> {
        let (user, said) = step.split_at(1);
        let flag = |yes, no| (said.contains(yes) || said.contains(no)).then(|| said.contains(yes));
        let mut rights = Rights::default();
        rights.dispatcher = user == "d";
        rights.max_urgency = if user == "n" { Normal } else { Emergency };
        let indications =
            Indications { emergency: flag('E', 'e'), imminent_peril: flag('P', 'p'), alert: None };
        state.after(user, rights, indications, now)
    }

    /// The urgency and its declarers, with `!` for the operator.
    fn summary(state: &EmergencyState) -> (Urgency, String) {
        (state.urgency(), state.declarers().map(|(it, _)| if it == OPERATOR { "!" } else { it }).collect())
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
            let state = steps.split(' ').try_fold(EmergencyState::default(), |it, step| after(&it, step, 0));
            let expected = expected.map(|(urgency, by)| (urgency, by.into())).ok_or(Forbidden);
            assert_eq!(state.map(|it| summary(&it)), expected, "{steps}");
        }
    }

    /// Each step is one of three nodes and what happens there: a user's step as in [`after`], `<1` for a merge of that
    /// node's copy, `!E`, `!P` or `!N` for the operator's override on call c, `!` for that override again, or `-c` for the
    /// call's end. Returns the summary of all copies merged.
    fn outcome(steps: &str) -> (Urgency, String) {
        let mut nodes = <[EmergencyState; 3]>::default();
        let mut given = None;
        for (step, second) in steps.split(' ').zip(1..) {
            let node: usize = step[..1].parse().unwrap();
            let now = second * SECOND;
            match step[1..].split_at(1) {
                ("<", other) => nodes[node].merge(&nodes[other.parse::<usize>().unwrap()].clone()),
                ("-", call) => nodes[node].end_override(&id(call), now),
                ("!", "") => nodes[node].apply_override(&id("c"), given.unwrap()),
                ("!", letter) => {
                    let urgency = [Normal, ImminentPeril, Emergency]["NPE".find(letter).unwrap()];
                    nodes[node]
                        .apply_override(&id("c"), *given.insert(UrgencyOverride::new(urgency, now, false)));
                }
                _ => nodes[node] = after(&nodes[node], &step[1..], now).unwrap(),
            }
        }
        let [forwards, backwards] = [[0, 1, 2], [2, 1, 0]].map(|order| {
            let mut all = EmergencyState::default();
            for node in order {
                all.merge(&nodes[node]);
            }
            all
        });
        assert_eq!(forwards, backwards);
        summary(&forwards)
    }

    #[test]
    fn nodes_that_have_missed_something_come_to_agree() {
        for (steps, urgency, by) in [
            ("0aE 1bE", Emergency, "ab"),
            ("0aE 1<0 1bE 0ae", Emergency, "b"),
            ("0aE 1<0 1bE 0<1 0ae 1be", Normal, ""),
            ("0aE 1<0 0ae", Normal, ""),
            ("0aE 1<0 0aE 1ae", Emergency, "a"),
            ("0aP 1bE", Emergency, "b"),
            ("0aP 1bE 0<1 0be", Normal, ""),
            ("0aE 1<0 2<0 1!N", Normal, ""),
            ("0aE 1<0 0!N 0aE 1<0 1!", Emergency, "a"),
            ("0!E 1<0 1-c", Normal, ""),
            ("0!E 1<0 1-b", Emergency, "!"),
            ("0aE 1<0 1!P", ImminentPeril, "!a"),
            ("0aE 1<0 0ae 0!P 1!", ImminentPeril, "!"),
        ] {
            assert_eq!(outcome(steps), (urgency, by.into()), "{steps}");
        }
    }

    #[test]
    fn a_declaration_outlasts_an_override_from_a_clock_that_is_ahead_and_a_new_call_does_not_lower_it() {
        let given = UrgencyOverride::new(Normal, 9 * SECOND, false);
        let mut state = EmergencyState::default();
        state.apply_override(&id("c"), given);
        let mut state = after(&state, "aE", SECOND).unwrap();
        let mut other = EmergencyState([("a".into(), state.0["a"].clone())].into());
        other.apply_override(&id("c"), given);
        other.apply_override(&id("c"), UrgencyOverride::new(ImminentPeril, 10 * SECOND, true));
        assert_eq!((summary(&other), other.latest_second()), (summary(&state), state.latest_second()));

        state.forget_old(u64::MAX);
        assert_eq!(state.0.keys().collect::<Vec<_>>(), ["a"]);
    }

    #[test]
    fn a_state_of_format_3_keeps_its_times_and_the_operators_part_ends_with_the_call() {
        let stored =
            serde_json::from_str(r#"{"urgency": "emergency", "declared": {"": 9, "a": 7}}"#).unwrap();
        let mut state = EmergencyState::default().with_format_3(stored, Some(&id("c")));
        assert_eq!((summary(&state), state.latest_second()), ((Emergency, "!a".into()), Some(9)));
        state.end_override(&id("c"), 0);
        assert_eq!((summary(&state), state.latest_second()), ((Emergency, "a".into()), Some(7)));
    }
}

//! An alarm as the nodes of a cluster keep it. Two copies merge to the same in any order, so a node that has missed a
//! declaration or a cancellation needs only another's copy. It does no I/O.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_registry::control::Order;
use mcptt_registry::model::{Id, Urgency};
use serde::{Deserialize, Serialize};

use super::alarm::{Alarm, OPERATOR};

const SECOND: u64 = 1_000_000;

/// How long a cancellation is kept. A node that was down for longer may bring its declaration back.
const MEMORY: Duration = Duration::from_hours(7 * 24);

/// Each user's latest declaration. Its times are microseconds since 1970.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Ledger(BTreeMap<String, Entry>);

/// The greater of two holds. So a cancellation ends only the declaration that it has seen.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Entry {
    declared: u64,
    ended: Option<u64>,
    /// When the operator last changed its urgency.
    revised: u64,
    urgency: Urgency,
    /// The one that the operator's is about.
    call: Option<Id>,
}

impl Ledger {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn alarm(&self) -> Alarm {
        let provisioned_user = self.0.iter().filter(|(_, entry)| entry.ended.is_none());
        let urgency = provisioned_user.clone().map(|(_, entry)| entry.urgency).max().unwrap_or_default();
        let highest = provisioned_user.filter(|(_, entry)| entry.urgency == urgency);
        Alarm { urgency, declared: highest.map(|(user, it)| (user.clone(), it.declared / SECOND)).collect() }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for (user, theirs) in &other.0 {
            if self.0.get(user).is_none_or(|own| own < theirs) {
                self.0.insert(user.clone(), theirs.clone());
            }
        }
    }

    /// Enters what has changed on this node.
    pub(super) fn record(&mut self, Alarm { urgency, declared }: &Alarm, now: u64) {
        // Another node's clock may be ahead.
        let stamp = self.0.values().map(|entry| entry.declared.saturating_add(1)).fold(now, u64::max);
        for (_, entry) in self.0.iter_mut().filter(|(user, _)| !declared.contains_key(*user)) {
            entry.ended.get_or_insert(now);
        }
        for (user, second) in declared {
            let known = self.0.get(user).map(|it| (it.declared / SECOND, it.ended, it.urgency));
            if known != Some((*second, None, *urgency)) {
                self.0.insert(
                    user.clone(),
                    Entry { declared: stamp, ended: None, revised: 0, urgency: *urgency, call: None },
                );
            }
        }
    }

    /// Every node may, and more than once. It leaves alone what was declared after it.
    pub(super) fn handle(&mut self, call: &Id, Order { urgency, at, is_initial, .. }: Order) {
        if self.0.get(OPERATOR).is_some_and(|known| known.declared >= at) {
            return;
        }
        // A new call does not lower its group's alarm.
        let is_void = is_initial && urgency <= self.alarm().urgency;
        let ended = (is_void || urgency == Urgency::Normal).then_some(at);
        for entry in self.0.values_mut().filter(|it| !is_void && it.ended.is_none() && it.declared < at) {
            entry.ended = ended;
            entry.revised = at;
            entry.urgency = urgency;
        }
        self.0.insert(
            OPERATOR.into(),
            Entry { declared: at, ended, revised: 0, urgency, call: Some(call.clone()) },
        );
    }

    /// The operator's word ends with its call, and with no other that this node is late to let go of.
    pub(super) fn end_order(&mut self, call: &Id, now: u64) {
        if let Some(entry) = self.0.get_mut(OPERATOR).filter(|entry| entry.call.as_ref() == Some(call)) {
            entry.ended.get_or_insert(now);
        }
    }

    pub(super) fn forget_old(&mut self, now: u64) {
        let is_old = |ended| Duration::from_micros(now.saturating_sub(ended)) > MEMORY;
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

    /// Three nodes. A step is a node and what happens there: `aE` declares, `ae` cancels, `<1` merges that node's copy, and
    /// `!E`, `!P` or `!N` is the operator's order for the call c, which `!` obeys again. `-c` ends that call. Returns the
    /// alarm that all have in the end.
    fn outcome(steps: &str) -> (Urgency, String) {
        let mut nodes = <[Ledger; 3]>::default();
        let mut order = None;
        for (step, second) in steps.split(' ').zip(1..) {
            let node = step[..1].parse::<usize>().unwrap();
            let now = second * SECOND;
            let urgency = |letter| match letter {
                "E" => Emergency,
                "P" => ImminentPeril,
                _ => Normal,
            };
            let mut alarm = nodes[node].alarm();
            match step[1..].split_at(1) {
                ("<", other) => nodes[node].merge(&nodes[other.parse::<usize>().unwrap()].clone()),
                ("-", call) => nodes[node].end_order(&id(call), now),
                ("!", "") => nodes[node].handle(&id("c"), order.unwrap()),
                ("!", letter) => {
                    nodes[node].handle(&id("c"), *order.insert(Order::new(urgency(letter), now, false)));
                }
                (user, "e") => {
                    alarm.declared.remove(user).unwrap();
                    nodes[node].record(&alarm, now);
                }
                (user, letter) => {
                    alarm.urgency = urgency(letter);
                    alarm.declared.insert(user.into(), second);
                    nodes[node].record(&alarm, now);
                }
            }
        }
        let [forwards, backwards] = [[0, 1, 2], [2, 1, 0]].map(|order| {
            let mut all = Ledger::default();
            for node in order {
                all.merge(&nodes[node]);
            }
            all
        });
        assert_eq!(forwards, backwards);
        let Alarm { urgency, declared } = forwards.alarm();
        (urgency, declared.into_keys().map(|it| if it == OPERATOR { "!".into() } else { it }).collect())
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
    fn a_declaration_outlasts_an_order_from_a_clock_that_is_ahead_and_a_new_call_does_not_lower_it() {
        let mut ledger = Ledger::default();
        let order = Order::new(Normal, 9 * SECOND, false);
        ledger.handle(&id("c"), order);
        ledger.record(&Alarm { urgency: Emergency, declared: [("a".into(), 1)].into() }, SECOND);
        let mut other = Ledger([("a".into(), ledger.0["a"].clone())].into());
        other.handle(&id("c"), order);
        other.handle(&id("c"), Order::new(ImminentPeril, 10 * SECOND, true));
        assert_eq!(other.alarm(), ledger.alarm());

        ledger.forget_old(u64::MAX);
        assert_eq!(ledger.0.keys().collect::<Vec<_>>(), ["a"]);
    }
}

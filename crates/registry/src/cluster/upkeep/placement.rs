//! Gives a call to the least loaded node: when the call starts, and when its controlling node dies or stops.

use std::ops::Deref;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use mcptt_etcd::{Compare, Op};
use mcptt_media::Settings;
use mcptt_trunk::CallKey;
use tokio::time::{Instant, sleep, timeout};

use crate::cluster::handle::Cluster;
use crate::cluster::state::State;
use crate::cluster::store::layout::{self, OwnerDoc};
use crate::model::Id;
use crate::{Error, Role};

/// How many calls one transaction moves, at three conditions each.
const MOVES: usize = 32;

/// How many such transactions are under way at once.
const AT_ONCE: usize = 8;

const RETRY: Duration = Duration::from_millis(50);

/// How long a node that is stopping tries to hand its calls over.
const HANDOVER: Duration = Duration::from_secs(5);

type Choice<'a> = &'a (dyn Fn(&State, &OwnerDoc) -> bool + Sync);

impl Cluster {
    /// Chooses a new call's controlling node. The call counts in that node's load until the guard is dropped, so that
    /// calls which start at once spread out. Among equals this node comes first, which may save a hop over the trunk.
    pub(in crate::cluster) fn place(&self, call: CallKey) -> Result<impl Deref<Target = OwnerDoc>, Error> {
        let mut state = self.state();
        let placed = |node: &Id| state.placed.values().filter(|it| *it == node).count();
        let loads =
            state.able(Role::Controlling).map(|(node, lease, load)| (load.calls + placed(node), node, lease));
        let lightest = loads.min_by_key(|(load, node, _)| (*load, **node != self.name));
        let (load, node, lease) = lightest.ok_or_else(|| Error::unavailable("no controlling node is up"))?;
        if load >= self.common.limits.calls {
            return Err(Error::at_limit(self.common.limits.calls, "calls on each controlling node"));
        }
        let node = node.clone();
        state.placed.insert(call, node.clone());
        let next_sequence_number = 1 + Settings::RESERVED_NUMBERS;
        let owner = OwnerDoc { call, node, lease, epoch: 1, next_sequence_number };
        Ok(scopeguard::guard(owner, |owner| drop(self.state().placed.remove(&owner.call))))
    }

    /// Only the first live node by name moves the calls of dead nodes, so that no two nodes get in each other's way.
    pub(in crate::cluster) async fn place_uncontrolled(self) {
        loop {
            self.has_uncontrolled.notified().await;
            let is_first = |state: &State| state.live.keys().next() == Some(&self.name);
            while self.move_calls(&|state, owner| is_first(state) && !state.holds(owner)).await {
                sleep(RETRY).await;
            }
        }
    }

    /// Returns once other nodes have this one's calls, or cannot get them.
    pub(crate) async fn hand_over(&self) {
        self.state().is_stopping = true;
        let started = Instant::now();
        let calls = self.state().load(&self.name).calls;
        let handing = async {
            // From this revision on no call is given to this node.
            let revision = self.declare(None).await.ok()??;
            self.etcd.reach(revision, HANDOVER).await;
            while self.move_calls(&|_, owner| owner.node == self.name).await {
                sleep(RETRY).await;
            }
            self.state().able(Role::Controlling).next()?;
            while self.trunk.ask(|trunk| trunk.controlled()).await.ok()? > 0 {
                sleep(RETRY / 10).await;
            }
            Some(())
        };
        let outcome = if self.etcd.is_up() { timeout(HANDOVER, handing).await.ok().flatten() } else { None };
        match outcome {
            _ if calls == 0 => {}
            Some(()) => tracing::info!(calls, milliseconds = started.elapsed().as_millis(), "handed over"),
            None => tracing::warn!(calls, "no other node could be given this one's calls"),
        }
    }

    /// Moves the calls whose owners are chosen. Returns whether a commit has failed, so that another attempt is due.
    async fn move_calls(&self, is_chosen: Choice<'_>) -> bool {
        let (seen, moves) = {
            let _planning = self.following.read().await;
            (*self.etcd.followed.borrow(), plan_moves(&self.state(), is_chosen))
        };
        let commit = |moves: &[(Id, OwnerDoc)]| {
            let (mut when, mut then) = (Vec::new(), Vec::new());
            for (call, owner) in moves {
                let key = self.etcd.key(&layout::owner(call));
                let live = self.etcd.key(&layout::live(&owner.node));
                then.push(Op::Put(key.clone(), layout::write(owner)));
                when.extend([Compare::UnchangedSince(key.clone(), seen), Compare::Present(key)]);
                when.push(Compare::UnchangedSince(live, seen));
            }
            self.etcd.write(when, then)
        };
        let commits: Vec<_> = moves.chunks(MOVES).map(commit).collect();
        let revisions: Vec<_> = stream::iter(commits).buffer_unordered(AT_ONCE).collect().await;
        let revisions: Vec<_> = revisions.into_iter().map(|outcome| outcome.ok().flatten()).collect();
        self.etcd.reach(revisions.iter().flatten().copied().max().unwrap_or(0), HANDOVER).await;
        revisions.contains(&None)
    }
}

/// `limits.calls` does not hold here, since a call that runs must have a controlling node.
fn plan_moves(state: &State, is_chosen: Choice<'_>) -> Vec<(Id, OwnerDoc)> {
    let mut able: Vec<_> =
        state.able(Role::Controlling).map(|(node, lease, load)| (load.calls, node, lease)).collect();
    let owners = state.calls.iter().filter_map(|(id, record)| Some((id, record.owner.as_ref()?)));
    let next = |(id, owner): (&Id, &OwnerDoc)| {
        let (load, node, lease) = able.iter_mut().min()?;
        *load += 1;
        let next_sequence_number = owner.next_sequence_number.wrapping_add(Settings::RESERVED_NUMBERS);
        let epoch = owner.epoch + 1;
        let next =
            OwnerDoc { call: owner.call, node: node.clone(), lease: *lease, epoch, next_sequence_number };
        Some((id.clone(), next))
    };
    owners.filter(|(_, owner)| is_chosen(state, owner)).map_while(next).collect()
}

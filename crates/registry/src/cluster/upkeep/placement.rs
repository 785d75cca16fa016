//! Which node controls a call: the least loaded when it starts, when its own has died, and when its own is stopping.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use mcptt_etcd::Compare;
use mcptt_media::Settings;
use mcptt_trunk::CallKey;
use tokio::time::{Instant, sleep, timeout};

use crate::cluster::Cluster;
use crate::cluster::state::State;
use crate::cluster::store::layout::{self, OwnerDoc};
use crate::cluster::store::unavailable;
use crate::model::Id;
use crate::{Error, Role};

/// The calls that one transaction moves, at three conditions each, and the transactions under way at once.
const MOVES: (usize, usize) = (32, 8);

const RETRY: Duration = Duration::from_millis(50);

/// How long a node that is stopping tries to hand its calls over.
const HANDOVER: Duration = Duration::from_secs(5);

/// A call's share of its node's load while it is being committed, so that calls which start at once spread out.
pub(crate) struct Promise<'a>(&'a Cluster, pub(crate) OwnerDoc);

impl Drop for Promise<'_> {
    fn drop(&mut self) {
        self.0.state().load(&self.1.node).promised -= 1;
    }
}

impl Cluster {
    /// Finds a new call its controller. Of equals this node comes first, which may save the call a hop.
    pub(crate) fn place(&self, call: CallKey) -> Result<Promise<'_>, Error> {
        let mut state = self.state();
        let loads = state
            .able(Role::Controlling)
            .map(|(node, lease, load)| (load.calls + load.promised, node, lease));
        let lightest = loads.min_by_key(|(load, node, _)| (*load, **node != self.name));
        let (load, node, lease) = lightest.ok_or_else(|| unavailable("no controlling node is up"))?;
        if load >= self.node().limits.calls {
            return Err(Error::at_limit(self.node().limits.calls, "calls on each controlling node"));
        }
        let (node, next_sequence_number) = (node.clone(), 1 + Settings::RESERVED_NUMBERS);
        state.load(&node).promised += 1;
        Ok(Promise(self, OwnerDoc { call, node, lease, epoch: 1, next_sequence_number }))
    }

    /// The first node by name does this for all, so that none gets in another's way.
    pub(super) async fn place_orphans(self) {
        loop {
            self.has_orphans.notified().await;
            let is_first = |state: &State| state.live.keys().next() == Some(&self.name);
            while self.move_calls(|state, owner| is_first(state) && !state.holds(owner)).await {
                sleep(RETRY).await;
            }
        }
    }

    /// Returns once other nodes have this one's calls, or cannot get them.
    pub(crate) async fn hand_over(&self) {
        self.state().is_stopping = true;
        let (started, calls) = (Instant::now(), self.state().load(&self.name).calls);
        let handing = async {
            // From this revision on no call is given to this node.
            let revision = self.declare(None).await.ok()??;
            self.etcd.reach(revision, HANDOVER).await;
            while self.move_calls(|_, owner| owner.node == self.name).await {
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

    /// Returns whether any is left that could be moved.
    async fn move_calls(&self, is_meant: impl Fn(&State, &OwnerDoc) -> bool) -> bool {
        let (seen, moves) = {
            let _still = self.following.read().await;
            (*self.etcd.followed.borrow(), plan_moves(&self.state(), is_meant))
        };
        let commit = |moves: &[(Id, OwnerDoc)]| {
            let (mut when, mut then) = (Vec::new(), Vec::new());
            for (call, owner) in moves {
                let (key, live) =
                    (self.etcd.key(&layout::owner(call)), self.etcd.key(&layout::live(&owner.node)));
                when.extend([Compare::UnchangedSince(key.clone(), seen), Compare::Present(key)]);
                when.push(Compare::UnchangedSince(live, seen));
                then.push(self.etcd.op((layout::owner(call), Some(layout::write(owner)))));
            }
            self.etcd.write(when, then)
        };
        let commits: Vec<_> = moves.chunks(MOVES.0).map(commit).collect();
        let revisions: Vec<_> = stream::iter(commits).buffer_unordered(MOVES.1).collect().await;
        let revisions: Vec<_> = revisions.into_iter().map(|outcome| outcome.ok().flatten()).collect();
        self.etcd.reach(revisions.iter().flatten().copied().max().unwrap_or(0), HANDOVER).await;
        revisions.contains(&None)
    }
}

/// No limit holds here: a call that runs must have a controller.
fn plan_moves(state: &State, is_meant: impl Fn(&State, &OwnerDoc) -> bool) -> Vec<(Id, OwnerDoc)> {
    let mut able: Vec<_> =
        state.able(Role::Controlling).map(|(node, lease, load)| (load.calls, node, lease)).collect();
    let owners = state.calls.iter().filter_map(|(id, record)| Some((id, record.owner.as_ref()?)));
    let next = |(id, owner): (&Id, &OwnerDoc)| {
        let (load, node, lease) = able.iter_mut().min()?;
        *load += 1;
        let next_sequence_number = owner.next_sequence_number.wrapping_add(Settings::RESERVED_NUMBERS);
        let (node, lease, epoch) = (node.clone(), *lease, owner.epoch + 1);
        Some((id.clone(), OwnerDoc { call: owner.call, node, lease, epoch, next_sequence_number }))
    };
    owners.filter(|(_, owner)| is_meant(state, owner)).map_while(next).collect()
}

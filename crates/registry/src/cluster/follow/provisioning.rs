//! Groups, users and bearers that have changed.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::cluster::handle::Cluster;
use crate::cluster::store::layout::Update;
use crate::common::{ProvisionedBearer, ProvisioningChange};
use crate::model::{Id, Tmgi};

impl Cluster {
    /// Returns the calls whose group or bearers have changed.
    pub(super) async fn follow_provisioning(&self, mut update: Update) -> BTreeSet<Id> {
        let tmgis: BTreeSet<_> = update.bearers.keys().chain(update.bearer_keys.keys()).copied().collect();
        if tmgis.is_empty() && update.groups.is_empty() && update.users.is_empty() {
            return BTreeSet::new();
        }
        let groups: Vec<_> = update.groups.keys().cloned().collect();
        let mut change = ProvisioningChange::default();
        change.groups.extend(update.groups.into_iter().map(|(id, group)| (id, group.map(Arc::new))));
        change.users.extend(update.users.into_iter().map(|(id, user)| (id, user.map(Arc::new))));
        let mut provisioned = self.common.provisioned.write().await;
        for &tmgi in &tmgis {
            // A bearer's settings and its keys are stored apart, and either may change alone.
            let before = provisioned.bearers.get(&tmgi.id()).cloned();
            let (settings, keys) = before.map(|before| (before.settings, before.keys)).unzip();
            let keys = update.bearer_keys.remove(&tmgi).unwrap_or(keys).unwrap_or_default();
            let settings = update.bearers.remove(&tmgi).unwrap_or(settings);
            let bearer = settings.map(|settings| ProvisionedBearer { tmgi, settings, keys });
            // Only one node sends on a bearer, or two could give one subchannel to two calls.
            let own = bearer.as_ref().filter(|bearer| bearer.settings.node.as_ref() == Some(&self.name));
            self.common.send_on(tmgi, own).await;
            change.bearers.insert(tmgi, bearer);
        }
        provisioned.apply(change, &self.common.watchers);
        drop(provisioned);

        let state = self.state();
        let has_bearer = |bearers: &[Tmgi]| bearers.iter().any(|tmgi| tmgis.contains(tmgi));
        let calls = state.calls.iter().take_while(|_| !tmgis.is_empty());
        let on_bearers = calls.filter(|(_, it)| has_bearer(it.doc.settings.bearers())).map(|(id, _)| id);
        groups.iter().flat_map(|group| state.by_group.calls_of(group)).chain(on_bearers).cloned().collect()
    }
}

//! Groups, users and bearers, and what their changes mean for the calls.

use std::collections::{BTreeMap, BTreeSet};

use crate::cluster::Cluster;
use crate::cluster::store::layout::Update;
use crate::model::{Id, Tmgi};
use crate::provisioning::{Directory, Provisioned, ProvisionedBearer};

impl Cluster {
    /// Returns the calls whose rules have changed.
    pub(super) async fn follow_provisioning(&self, mut update: Update) -> BTreeSet<Id> {
        let tmgis: BTreeSet<_> = update.bearers.keys().chain(update.bearer_keys.keys()).copied().collect();
        if tmgis.is_empty() && update.groups.is_empty() && update.users.is_empty() {
            return BTreeSet::new();
        }
        let mut provisioned = self.node().provisioned.write().await;
        self.node().watchers.tell(|changed| {
            let users = update.users.keys().filter_map(|id| provisioned.users.get(id));
            changed.users.extend(users.flat_map(|user| user.names()));
            let uris = update.groups.keys().filter_map(|id| provisioned.groups.get(id)?.uri.as_ref());
            changed.groups.extend(uris.map(ToString::to_string));
            changed
                .group_ids
                .extend(update.groups.iter().filter(|(_, it)| it.is_none()).map(|(id, _)| id.clone()));
            changed.bearers.extend(tmgis.iter().map(ToString::to_string));
        });
        for tmgi in &tmgis {
            self.follow_bearer(&mut provisioned, *tmgi, &mut update).await;
        }
        let groups: Vec<_> = update.groups.keys().cloned().collect();
        follow_entries(&mut provisioned.users, update.users);
        follow_entries(&mut provisioned.groups, update.groups);
        drop(provisioned);

        let state = self.state();
        let has_bearer = |bearers: &[Tmgi]| bearers.iter().any(|tmgi| tmgis.contains(tmgi));
        let calls = state.calls.iter().take_while(|_| !tmgis.is_empty());
        let on_bearers = calls.filter(|(_, it)| has_bearer(it.doc.settings.bearers())).map(|(id, _)| id);
        groups.iter().flat_map(|group| state.calls_of(group)).chain(on_bearers).cloned().collect()
    }

    /// Only its own node sends on a bearer, or two could give one subchannel to two calls.
    async fn follow_bearer(&self, provisioned: &mut Provisioned, tmgi: Tmgi, update: &mut Update) {
        let (settings, keys) =
            provisioned.bearers.remove(&tmgi.id()).map(|it| (it.settings, it.keys)).unzip();
        let settings = update.bearers.remove(&tmgi).unwrap_or(settings);
        let keys = update.bearer_keys.remove(&tmgi).unwrap_or(keys).unwrap_or_default();
        let bearer = settings.map(|settings| ProvisionedBearer { tmgi, settings, keys });
        let own = bearer.as_ref().filter(|bearer| bearer.settings.node.as_ref() == Some(&self.name));
        match own.map(|bearer| self.registry.open_bearer(bearer)) {
            Some(Ok(open)) => self.node().plane.put_bearer(open).await,
            other => {
                if let Some(Err(error)) = other {
                    tracing::error!(bearer = %tmgi, %error, "cannot be used until it is provisioned again");
                }
                self.node().plane.remove_bearer(tmgi.0).await;
            }
        }
        provisioned.bearers.extend(bearer.map(|bearer| (tmgi.id(), bearer)));
    }
}

fn follow_entries<T: crate::model::Named>(directory: &mut Directory<T>, entries: BTreeMap<Id, Option<T>>) {
    for id in entries.keys() {
        directory.remove(id);
    }
    directory.extend(Directory::share(entries.into_iter().filter_map(|(id, it)| Some((id, it?))).collect()));
}

//! Call control's description of a call, which is stored with the call so that every node can read it.

use std::collections::BTreeSet;

use futures_util::future::BoxFuture;
use serde_json::Value;

use crate::Error;
use crate::backend::to_completion;
use crate::cluster::handle::Cluster;
use crate::cluster::store::Change;
use crate::cluster::store::layout::CallDoc;
use crate::model::{Id, NewCall};

impl Cluster {
    pub(crate) fn start_sip_call(&self, new: NewCall, sip: Value) -> BoxFuture<'static, Result<(), Error>> {
        let this = self.clone();
        Box::pin(to_completion(async move { this.create_here(new, Some(sip)).await.map(drop) }))
    }

    pub(crate) fn sip_call(&self, call: &Id) -> Option<Value> {
        self.state().running(call)?.doc.sip.clone()
    }

    /// Stores a description, unless the call has one or etcd refuses.
    pub(crate) fn adopt_call<'f>(&'f self, call: &'f Id, sip: Value) -> BoxFuture<'f, ()> {
        let (this, id) = (self.clone(), call.clone());
        let adopting = to_completion(async move {
            this.change_call(&id, &mut |_| {
                let before = this.state().call(id.as_str())?.doc.clone();
                let doc = CallDoc { sip: Some(sip.clone()), edition: before.edition + 1, ..before.clone() };
                Ok(before.sip.is_none().then(|| Change::of_call(&id, &doc)))
            })
            .await
        });
        Box::pin(async move {
            if self.sip_call(call).is_none() {
                drop(adopting.await);
            }
        })
    }

    pub(crate) fn groups_with_calls(&self) -> BTreeSet<Id> {
        self.state().by_group.groups().cloned().collect()
    }
}

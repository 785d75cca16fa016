//! What differs between a single node and a cluster: how a change is committed, and whom to ask about a call.
//!
//! A backend checks a change with the functions of `common`. Once it has begun to commit, it goes on to the end even if
//! the caller hangs up. The trait is in five parts, so that each can be implemented in a file of its own.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use mcptt_media::{FloorState, Ports, Traced};
use mcptt_wire::mcmc::Subchannel;
use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use crate::common::{
    Admitted, CallState, NewParticipant, ProvisionedBearer, ProvisioningRequest, Selection, View,
};
use crate::model::{CallPatch, Id, Listening, NewCall, Page, Paging, ParticipantSettings, Urgency};
use crate::{Error, ErrorKind};

pub(crate) trait Backend:
    Reads + Calls + Participants + Floors + Provisions + std::fmt::Debug + Send + Sync
{
}

pub(crate) type Reader<'a> = &'a mut (dyn FnMut(&dyn CallState) + Send);

#[async_trait]
pub(crate) trait Reads {
    /// Calls `reader` once if the call exists.
    async fn read(&self, call: &str, reader: Reader<'_>);

    /// The call, with what the selected participants are doing.
    async fn view(&self, call: &str, selection: Selection<'_>) -> Result<View, Error>;

    fn call_ids(&self, paging: &Paging) -> Page<Id>;

    fn calls_of(&self, group: &Id) -> Vec<Id>;

    /// The ports that the call's participants on this node share.
    async fn shared_ports(&self, call: &Id) -> Option<Ports>;

    /// If a node with participants of the call has lost its lease, the participants that cannot be reached.
    async fn unreachable(&self, _call: &Id) -> Option<BTreeSet<Id>> {
        None
    }
}

/// The methods without a `Result` are for call control, and take effect even if the store refuses them for now.
#[async_trait]
pub(crate) trait Calls {
    async fn create_call(&self, new: NewCall) -> Result<View, Error>;

    async fn patch_call(&self, call: &str, patch: &CallPatch) -> Result<View, Error>;

    async fn release_call(&self, call: &str) -> Result<(), Error>;

    async fn set_urgency(&self, call: &Id, urgency: Urgency);

    async fn end_call(&self, call: &Id);
}

/// The last three are for call control, and take effect even if the store refuses them for now.
#[async_trait]
pub(crate) trait Participants {
    /// Also returns whether the participant is new.
    async fn put(&self, call: &str, id: Id, settings: ParticipantSettings) -> Result<(View, bool), Error>;

    async fn remove(&self, call: &str, id: &str) -> Result<(), Error>;

    async fn set_listening(&self, call: &str, id: &str, report: Option<Listening>) -> Result<View, Error>;

    async fn join_all(&self, call: &Id, all: Vec<NewParticipant>) -> Outcomes<Admitted>;

    async fn amend(&self, call: &Id, id: &Id, settings: ParticipantSettings) -> Result<(), Error>;

    /// Returns whether other nodes can see the change.
    async fn remove_all(&self, call: &Id, ids: Vec<Id>) -> bool;

    async fn stop_listening(&self, call: &Id, ids: Vec<Id>, bearers: Option<BTreeSet<String>>);
}

/// What has become of each join of a batch, unless all have failed for one reason.
pub(crate) type Outcomes<T> = Result<Vec<Result<T, Error>>, Error>;

#[async_trait]
pub(crate) trait Floors {
    /// With `waits`, a call that is between two controlling nodes is given time to get the next.
    async fn floor(&self, call: &str, waits: bool) -> Result<FloorState, Error>;

    async fn trace(&self, call: &str, after: u64) -> Result<Vec<Traced>, Error>;

    async fn revoke(&self, call: &str, talker: Option<&Id>, cause: RevokeCause) -> Result<(), Error>;

    async fn dequeue(&self, call: &str, id: &str, cause: DenyCause) -> Result<(), Error>;
}

#[async_trait]
pub(crate) trait Provisions {
    /// Returns the bearers that the request has put, and whether it has added anything.
    async fn provision(&self, request: ProvisioningRequest) -> Result<(Vec<ProvisionedBearer>, bool), Error>;

    /// The subchannels of a bearer that are in use, each with the ID of its call.
    async fn conversations(&self, bearer: &ProvisionedBearer) -> Vec<(Subchannel, Arc<str>)>;
}

/// Runs a change to its end even if the caller hangs up, which would else leave it half done.
pub(crate) async fn to_completion<T: Send + 'static>(
    change: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    let (reply, outcome) = tokio::sync::oneshot::channel();
    crate::common::spawn(async move { drop(reply.send(change.await)) });
    outcome.await.map_err(|_| Error::unavailable("the change has failed, and the log says where"))?
}

/// The error for a revoke that the floor has refused.
pub(crate) fn refused_revoke(error: mcptt_media::Error, names_talker: bool) -> Error {
    let nobody_talks = matches!(error, mcptt_media::Error::Floor(_)) && !names_talker;
    if nobody_talks { Error::new(ErrorKind::Conflict, "floor", "nobody is talking") } else { error.into() }
}

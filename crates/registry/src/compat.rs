//! Former names, which released programs may use.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::common::{Admitted, NewParticipant, SipState, UrgencyOverride};
use crate::model::{Id, NewCall};
use crate::{Error, Registry};

#[expect(missing_docs, reason = "each names its successor")]
pub(crate) mod control {
    #[deprecated = "renamed to `NewParticipant`"]
    pub type Entrant = super::NewParticipant;
    #[deprecated = "renamed to `SipState`"]
    pub type Notes = super::SipState;
    #[deprecated = "renamed to `UrgencyOverride`"]
    pub type Order = super::UrgencyOverride;
    #[deprecated = "renamed to `Admitted`"]
    pub type Seated = super::Admitted;
}

#[expect(missing_docs, reason = "each names its successor")]
impl Registry {
    #[deprecated = "renamed to `sip_state`"]
    pub fn notes(&self) -> &SipState {
        self.sip_state()
    }

    #[deprecated = "renamed to `store_sip_state`"]
    pub async fn store_notes(&self) {
        self.store_sip_state().await;
    }

    #[deprecated = "renamed to `start_sip_call`"]
    pub async fn start_noted_call(&self, new: NewCall, note: &impl Serialize) -> Result<(), Error> {
        self.start_sip_call(new, note).await
    }

    #[deprecated = "renamed to `sip_call`"]
    pub fn note_of<T: DeserializeOwned>(&self, call: &Id) -> Option<T> {
        self.sip_call(call)
    }

    #[deprecated = "renamed to `adopt_call`"]
    pub async fn note_once<T: Serialize + DeserializeOwned>(&self, call: &Id, note: &T) -> Option<T> {
        self.adopt_call(call, note).await
    }
}

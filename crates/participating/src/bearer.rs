//! One of a call's bearers: who listens to it, and the conversation on it.

use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::Profile;

use crate::conversation::Conversation;
use crate::output::Output;
use crate::{Client, Destination, Event, Reason};

#[derive(Debug, Clone)]
pub(crate) struct Bearer {
    pub(crate) tmgi: Tmgi,
    /// How many clients listen, by [`Profile`].
    pub(crate) listeners: [usize; Profile::ALL.len()],
    /// How many listeners have stated each [`Form`] of AMR-WB.
    pub(crate) forms: [usize; 2],
    /// How many clients hear the general purpose subchannel, and may listen once they have had Map Group To Bearer.
    pub(crate) covered: usize,
    /// `None` is the state "Start-stop" (10.2.2).
    pub(crate) conversation: Option<Conversation>,
    /// The pool has had no subchannel since the floor was last idle.
    pub(crate) lacks_subchannel: bool,
}

impl Bearer {
    pub(crate) fn new(tmgi: Tmgi) -> Self {
        let (listeners, forms) = Default::default();
        Self { tmgi, listeners, forms, covered: 0, conversation: None, lacks_subchannel: false }
    }

    /// Applies `change` to the counts that a listener is in.
    pub(crate) fn count(&mut self, client: Client, change: impl Fn(&mut usize)) {
        change(&mut self.listeners[client.profile as usize]);
        if let Some(form) = client.amr_wb {
            change(&mut self.forms[form as usize]);
        }
    }

    /// The form of the subchannel's voice, if a listener has stated any. If both are stated, RFC 4867's default wins.
    pub(crate) fn form(&self) -> Option<Form> {
        [Form::BandwidthEfficient, Form::OctetAligned].into_iter().find(|form| self.forms[*form as usize] > 0)
    }

    /// Whether the subchannel has the listener's form of AMR-WB. If not, the listener gets its voice by unicast.
    pub(crate) fn suits_voice(&self, client: Client) -> bool {
        client.amr_wb == self.form()
    }

    /// The profile of the subchannel's floor messages: the newest among the listeners. Other listeners get unicast.
    pub(crate) fn profile(&self) -> Option<Profile> {
        Profile::ALL.into_iter().find(|profile| self.listeners[*profile as usize] > 0)
    }

    /// Whether anyone listens, or might.
    pub(crate) fn is_wanted(&self) -> bool {
        self.covered > 0 || self.profile().is_some()
    }

    /// 10.2.3.10: nobody is left to hear an Unmap.
    pub(crate) fn end_if_unwanted(&mut self, out: &mut Output) {
        if !self.is_wanted() && self.conversation.take().is_some() {
            out.event(Event::Unmapped(self.tmgi, Reason::NoListeners));
        }
    }

    pub(crate) fn is_active(&self) -> bool {
        self.conversation.as_ref().is_some_and(Conversation::is_active)
    }

    /// Sends a floor message on the subchannel, unless its listeners know no such message.
    pub(crate) fn announce(&self, datagram: &[u8], out: &mut Output) {
        let adapted = self.profile().unwrap_or_default().adapt_datagram(datagram);
        if !adapted.is_empty() {
            out.send(Destination::Subchannel(self.tmgi), adapted.into());
        }
    }
}

//! The client's side of MBMS (10.3): which subchannel carries its call.

use std::net::SocketAddr;

use mcptt_wire::mcmc::{Field, Kind, Message, Subchannel, Tmgi};

/// Follows Map Group To Bearer and Unmap Group To Bearer for one group, on one bearer.
#[derive(Debug, Clone)]
pub struct Tuner {
    group: String,
    tmgi: Tmgi,
    subchannel: Option<Subchannel>,
}

impl Tuner {
    /// A tuner for the call with this MCPTT group ID, which is not yet mapped.
    pub fn new(group: impl Into<String>, tmgi: Tmgi) -> Self {
        Self { group: group.into(), tmgi, subchannel: None }
    }

    /// Acts on a subchannel control message (10.3.2, 10.3.4). Returns whether the mapping has changed.
    pub fn handle_message(&mut self, message: &Message) -> bool {
        let before = self.subchannel;
        let is_ours = message.group_id() == Some(&self.group);
        match message.kind {
            // Bearers may share the address of their general purpose subchannel.
            Kind::MapGroupToBearer if !message.fields.contains(&Field::Tmgi(self.tmgi)) => {}
            Kind::MapGroupToBearer if is_ours => self.subchannel = message.subchannel(),
            Kind::UnmapGroupToBearer if is_ours => self.subchannel = None,
            // Our subchannel is mapped to another group, so every Unmap was lost. That group's voice must not pass for
            // ours.
            Kind::MapGroupToBearer
                if message.subchannel().is_some_and(|it| self.hears(it.media_address())) =>
            {
                self.subchannel = None;
            }
            _ => {}
        }
        self.subchannel != before
    }

    /// Whether what is sent to this multicast address and port belongs to the call.
    pub fn hears(&self, address: SocketAddr) -> bool {
        self.subchannel.is_some_and(|it| address == it.media_address() || address == it.floor_address())
    }
}

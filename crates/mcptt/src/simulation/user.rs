//! The user of a simulated radio.

use std::net::SocketAddr;

use mcptt_client::off_network::{self, Settings, Target};
use mcptt_registry::model::{Id, Urgency};
use mcptt_wire::mcpt::{self, FloorIndicator};
use mcptt_wire::monp::CallType;
use mcptt_wire::srtcp::Key;

/// Who a radio's user is. The radio joins with these rights, and claims them in every request.
#[derive(Debug, Clone)]
pub(crate) struct User {
    pub(crate) id: Id,
    /// The MCPTT ID.
    pub(crate) uri: String,
    pub(crate) ssrc: u32,
    pub(crate) priority: Option<u8>,
    pub(crate) urgency: Urgency,
    pub(crate) queueing: bool,
    pub(crate) implicit_request: bool,
    pub(crate) dispatcher: bool,
    /// The key of the radio's leg or off-network of its group, and its bearer's keys for floor control and for subchannel control.
    pub(crate) keys: [Option<Key>; 3],
}

impl User {
    pub(crate) fn new(id: Id) -> Self {
        Self {
            uri: format!("sip:{id}@example.org"),
            id,
            ssrc: fastrand::u32(..),
            priority: None,
            urgency: Urgency::Normal,
            queueing: true,
            implicit_request: false,
            dispatcher: false,
            keys: Default::default(),
        }
    }

    pub(crate) fn client(&self) -> mcptt_client::Config {
        let mut config = mcptt_client::Config::new(&self.uri, self.ssrc);
        config.priority = self.priority;
        config.implicit_request = self.implicit_request;
        config.indicator = match self.urgency {
            Urgency::Normal => FloorIndicator::NORMAL,
            Urgency::ImminentPeril => FloorIndicator::IMMINENT_PERIL,
            Urgency::Emergency => FloorIndicator::EMERGENCY,
        };
        config.indicator.set(FloorIndicator::QUEUEING, self.queueing);
        config
    }

    pub(crate) fn off_network(&self, target: Target, address: SocketAddr) -> Settings {
        let (urgency, call_type) = match self.urgency {
            Urgency::Normal => (mcpt::Urgency::Normal, CallType::BASIC),
            Urgency::ImminentPeril => (mcpt::Urgency::ImminentPeril, CallType::IMMINENT_PERIL),
            Urgency::Emergency => (mcpt::Urgency::Emergency, CallType::EMERGENCY),
        };
        let mut config = off_network::Config::new(&self.uri, self.ssrc);
        config.priority = self.priority.unwrap_or(config.priority);
        config.urgency = urgency;
        config.queueing = self.queueing;
        let mut settings = Settings::new(config, target, address);
        settings.call_type = call_type;
        settings
    }
}

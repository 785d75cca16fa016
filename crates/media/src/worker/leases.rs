//! The subchannels that a call holds.

use std::sync::Arc;

use mcptt_participating::Pool;
use mcptt_wire::mcmc::Tmgi;

use crate::bearer::{Bearers, Lease};

/// At most one lease per bearer.
#[derive(Debug, Default)]
pub(super) struct Leases(pub(super) Vec<Lease>);

impl Leases {
    /// The participating function's way to a free subchannel.
    pub(super) fn pool(&mut self, bearers: &Arc<Bearers>, call: &Arc<str>) -> impl Pool {
        move |tmgi| {
            let lease = bearers.lease(tmgi, call)?;
            let subchannel = lease.subchannel;
            self.0.push(lease);
            Some(subchannel)
        }
    }

    pub(super) fn get(&self, tmgi: Tmgi) -> Option<&Lease> {
        self.0.iter().find(|lease| lease.tmgi == tmgi)
    }
}

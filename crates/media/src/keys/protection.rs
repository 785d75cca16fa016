//! The key of one hop, and during a key change the former key.

use std::time::Instant;

use mcptt_wire::srtcp::{Context, Error};

use super::HeldKey;

/// SRTCP on a leg, or on one kind of a bearer's messages.
#[derive(Debug, Clone)]
pub struct Protection {
    key: HeldKey,
    former: Option<Box<Former>>,
    /// Clients choose the SSRCs of the packets that are sealed, as they do towards a controlling function.
    has_foreign_ssrcs: bool,
}

#[derive(Debug, Clone)]
struct Former {
    key: HeldKey,
    sent_until: Instant,
    accepted_until: Instant,
}

impl Protection {
    /// Protection under a single key.
    pub fn new(key: HeldKey) -> Self {
        Self { key, former: None, has_foreign_ssrcs: false }
    }

    /// Adds the former key, which may be all that the peer has. Sending changes over once the peer uses the new key.
    #[must_use]
    pub fn after(self, key: HeldKey, sent_until: Instant, accepted_until: Instant) -> Self {
        Self { former: Some(Box::new(Former { key, sent_until, accepted_until })), ..self }
    }

    pub(crate) fn with_foreign_ssrcs(self) -> Self {
        Self { has_foreign_ssrcs: true, ..self }
    }

    /// Whether these keys follow `before` with no key revoked. If not, a latch under a revoked key no longer counts.
    pub(crate) fn continues(&self, before: &Self) -> bool {
        let is_running = before.former.as_ref().is_some_and(|former| Instant::now() < former.accepted_until);
        self.former.is_some() || self.key.is(&before.key) && !is_running
    }

    /// For a hop whose keys are replaced: a key change that the peer has completed stays completed.
    pub(crate) fn carry_over(old: Option<&Self>, new: Option<&mut Self>) {
        if let (Some(old), Some(Self { key, former: Some(former), .. })) = (old, new)
            && let Some(before) = old.former.as_ref().filter(|_| old.key.is(key))
        {
            former.sent_until = former.sent_until.min(before.sent_until);
        }
    }

    /// Fetches the key's state into the processor's cache.
    pub(crate) fn prefetch(&self) {
        self.key.prefetch();
    }

    /// Appends the protected form of `rtcp` to `out`.
    pub(crate) fn seal(&self, rtcp: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        let former = self.former.as_ref().filter(|former| Instant::now() < former.sent_until);
        let mut seal = |key: &HeldKey| {
            key.with(|context| {
                if self.has_foreign_ssrcs { context.seal_relayed(rtcp, out) } else { context.seal(rtcp, out) }
            })
        };
        match former.map(|former| seal(&former.key)) {
            None | Some(Err(Error::Exhausted)) => seal(&self.key),
            Some(outcome) => outcome,
        }
    }

    /// The RTCP in a packet that is authentic and new.
    pub(crate) fn open(&mut self, arrival: Instant, packet: &[u8]) -> Result<Vec<u8>, Error> {
        self.former.take_if(|former| arrival >= former.accepted_until);
        let mut rtcp = Vec::new();
        let is_new_key = self.try_keys(arrival, |context| context.open(packet, &mut rtcp))?;
        if let Some(former) = self.former.as_mut().filter(|_| is_new_key) {
            former.sent_until = former.sent_until.min(arrival);
        }
        Ok(rtcp)
    }

    /// Like [`open`](Self::open), but only for the newest packet of its stream, and the replay window is left as it is.
    pub(crate) fn peek(&self, arrival: Instant, packet: &[u8]) -> Result<Vec<u8>, Error> {
        let mut rtcp = Vec::new();
        self.try_keys(arrival, |context| context.peek(packet, &mut rtcp)).map(|_| rtcp)
    }

    /// Returns whether the new key, rather than the former, has succeeded. Both may have the same ID.
    fn try_keys(
        &self,
        arrival: Instant,
        mut attempt: impl FnMut(&mut Context) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let former = self.former.as_ref().filter(|former| arrival < former.accepted_until);
        match (self.key.with(&mut attempt), former) {
            (Err(first @ (Error::UnknownKey | Error::Forged)), Some(former)) => {
                let outcome = former.key.with(attempt).map(|()| false);
                outcome.map_err(|second| if second == Error::UnknownKey { first } else { second })
            }
            (outcome, _) => outcome.map(|()| true),
        }
    }
}

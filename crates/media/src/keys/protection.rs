//! The key of one hop, and during a change the one before it.

use std::time::Instant;

use mcptt_wire::srtcp::{Context, Error};

use super::HeldKey;

/// SRTCP on a leg, or on one kind of a bearer's messages.
#[derive(Debug, Clone)]
pub struct Protection {
    key: HeldKey,
    former: Option<Box<Former>>,
    /// Clients choose the SSRCs of what it seals, as towards a controlling function.
    has_foreign_ssrcs: bool,
}

#[derive(Debug, Clone)]
struct Former {
    key: HeldKey,
    sent_until: Instant,
    accepted_until: Instant,
}

impl Protection {
    /// Under one key.
    pub fn new(key: HeldKey) -> Self {
        Self { key, former: None, has_foreign_ssrcs: false }
    }

    /// The peer may still have only the key before. Sending changes over early if it shows that it has the new one.
    #[must_use]
    pub fn after(self, key: HeldKey, sent_until: Instant, accepted_until: Instant) -> Self {
        Self { former: Some(Box::new(Former { key, sent_until, accepted_until })), ..self }
    }

    pub(crate) fn with_foreign_ssrcs(self) -> Self {
        Self { has_foreign_ssrcs: true, ..self }
    }

    /// Whether it follows `before` with no key cut off. If not, what was learnt under such a key no longer counts.
    pub(crate) fn continues(&self, before: &Self) -> bool {
        let is_running = before.former.as_ref().is_some_and(|former| Instant::now() < former.accepted_until);
        self.former.is_some() || self.key.is(&before.key) && !is_running
    }

    /// Replaces a hop's keys. A change that the peer has completed stays so.
    pub(crate) fn replace(place: &mut Option<Self>, mut new: Option<Self>) {
        if let (Some(old), Some(Self { key, former: Some(former), .. })) = (&*place, &mut new)
            && let Some(before) = old.former.as_ref().filter(|_| old.key.is(key))
        {
            former.sent_until = former.sent_until.min(before.sent_until);
        }
        *place = new;
    }

    /// Says that it is about to be used.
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

    /// The same for the newest of its stream, and the packet stays new.
    pub(crate) fn peek(&self, arrival: Instant, packet: &[u8]) -> Result<Vec<u8>, Error> {
        let mut rtcp = Vec::new();
        self.try_keys(arrival, |context| context.peek(packet, &mut rtcp)).map(|_| rtcp)
    }

    /// Returns whether it was the new key. Both may have the same ID.
    fn try_keys(
        &self,
        arrival: Instant,
        mut attempt: impl FnMut(&mut Context) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        match (
            self.key.with(&mut attempt),
            self.former.as_ref().filter(|former| arrival < former.accepted_until),
        ) {
            (Err(first @ (Error::UnknownKey | Error::Forged)), Some(former)) => former
                .key
                .with(attempt)
                .map(|()| false)
                .map_err(|it| if it == Error::UnknownKey { first } else { it }),
            (outcome, _) => outcome.map(|()| true),
        }
    }
}

//! The queue that travels in an off-network Floor Granted (7.1).

use std::cmp::Reverse;

use super::message::REPEATED_PER_QUEUED_USER;
use super::{Field, Message, QueueInfo};

/// One queued request: fields 14, 9 and 3.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct QueuedUser {
    /// The SSRC of the user's radio.
    pub ssrc: u32,
    /// The user's MCPTT ID.
    pub user: String,
    /// The request's position and priority.
    pub info: QueueInfo,
}

impl QueuedUser {
    /// Its fields, in wire order.
    pub fn fields(self) -> [Field; 3] {
        [Field::Ssrc(self.ssrc), Field::QueuedUserId(self.user), Field::QueueInfo(self.info)]
    }
}

impl Message {
    /// The SSRC of whoever a Floor Granted is for. Unlike [`audio_ssrc`](Self::audio_ssrc), it is never a queued user's.
    pub fn grantee_ssrc(&self) -> Option<u32> {
        let mut ssrcs = self.fields.iter().filter_map(|field| match field {
            Field::Ssrc(ssrc) => Some(Some(*ssrc)),
            Field::QueueSize(1..) => Some(None),
            _ => None,
        });
        ssrcs.next().flatten()
    }

    /// The users that follow Queue Size, head first, and no more than it states. One that lacks a field is left out.
    pub fn queue(&self) -> Vec<QueuedUser> {
        let size = self.queue_size().map_or(0, usize::from);
        let after_size = self.fields.iter().skip_while(|field| !matches!(field, Field::QueueSize(_)));
        let mut fields: Vec<_> =
            after_size.filter(|field| REPEATED_PER_QUEUED_USER.contains(&field.id())).collect();
        // Only if no field is missing can those of a user be in any order. Otherwise one could get the SSRC of the next.
        if fields.len() == 3 * size {
            fields.chunks_mut(3).for_each(|user| user.sort_by_key(|field| Reverse(field.id())));
        }
        let users = fields.windows(3).filter_map(|fields| match fields {
            [Field::Ssrc(ssrc), Field::QueuedUserId(user), Field::QueueInfo(info)] => {
                Some(QueuedUser { ssrc: *ssrc, user: user.clone(), info: *info })
            }
            _ => None,
        });
        users.take(size).collect()
    }
}

//! The queue that travels in an off-network Floor Granted (7.1).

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

    /// The users that follow Queue Size, head first. One that lacks a field is left out.
    pub fn queue(&self) -> Vec<QueuedUser> {
        let mut queue = Vec::new();
        let mut parts = (None, None, None);
        for field in self.fields.iter().skip_while(|field| !matches!(field, Field::QueueSize(_))) {
            // A second field of a kind starts the next user.
            match (field, &mut parts) {
                (Field::Ssrc(ssrc), (part @ None, ..)) => *part = Some(*ssrc),
                (Field::Ssrc(ssrc), _) => parts = (Some(*ssrc), None, None),
                (Field::QueuedUserId(user), (_, part @ None, _)) => *part = Some(user),
                (Field::QueuedUserId(user), _) => parts = (None, Some(user), None),
                (Field::QueueInfo(info), (.., part @ None)) => *part = Some(*info),
                (Field::QueueInfo(info), _) => parts = (None, None, Some(*info)),
                _ => {}
            }
            if let (Some(ssrc), Some(user), Some(info)) = parts {
                queue.push(QueuedUser { ssrc, user: user.clone(), info });
                parts = (None, None, None);
            }
        }
        queue
    }
}

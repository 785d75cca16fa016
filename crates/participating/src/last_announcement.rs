//! The state of the floor as it was last announced, for a listener that goes back to unicast.

use mcptt_wire::mcpt::Kind;

use crate::LegId;

/// The most talkers at once whose voice and whose Floor Release Multi Talker are merged.
pub const MAX_TALKERS: usize = 64;

#[derive(Debug, Clone, Default)]
pub(crate) struct LastAnnouncement {
    /// A Floor Taken or Floor Idle, and each Floor Release Multi Talker since.
    datagrams: Vec<Vec<u8>>,
    /// The talker, for whom the Floor Taken was not meant.
    except: Option<LegId>,
}

impl LastAnnouncement {
    pub(crate) fn note(&mut self, kind: Kind, datagram: &[u8], except: Option<LegId>) {
        if kind != Kind::ReleaseMultiTalker {
            *self = Self { datagrams: vec![datagram.into()], except };
        } else if self.datagrams.len() <= MAX_TALKERS && self.datagrams.iter().all(|known| known != datagram)
        {
            // The talker may be the one who has stopped.
            self.except = None;
            self.datagrams.push(datagram.into());
        }
    }

    pub(crate) fn for_leg(&self, leg: LegId) -> &[Vec<u8>] {
        if self.except == Some(leg) { &[] } else { &self.datagrams }
    }
}

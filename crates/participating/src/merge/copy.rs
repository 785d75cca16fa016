//! What the merge reads of one leg's copy of a floor message.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use mcptt_wire::mcpt::{FloorIndicator, Kind, Message};

/// The hash of an MCPTT ID.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct User(u64);

impl User {
    pub(super) fn new(id: &str) -> Self {
        let mut hasher = DefaultHasher::new();
        id.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// What a message says about the floor, without the fields that may differ by recipient.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Content {
    pub(super) kind: Kind,
    pub(super) user: Option<User>,
    /// In Floor Release Multi Talker, where it tells anonymous talkers apart.
    ssrc: Option<u32>,
    pub(super) is_dual: bool,
}

/// One leg's copy of an event.
#[derive(Debug, Clone, Copy)]
pub(super) struct Copy {
    pub(super) arrival: Instant,
    pub(super) sender: u32,
    pub(super) number: Option<u16>,
    pub(super) content: Content,
    /// The message is a Floor Granted.
    pub(super) is_grant: bool,
    /// The message says that nobody else talks.
    pub(super) is_exclusive: bool,
}

impl Copy {
    pub(super) fn new(arrival: Instant, message: &Message, recipient: User) -> Self {
        let (kind, user, ssrc) = match message.kind {
            Kind::Granted => (Kind::Taken, Some(recipient), None),
            Kind::Taken => (Kind::Taken, message.granted_party().map(User::new), None),
            Kind::Idle => (Kind::Idle, None, None),
            kind => (kind, message.user_id().map(User::new), message.audio_ssrc()),
        };
        let is_dual = message.indicates(FloorIndicator::DUAL_FLOOR);
        let is_multi = kind != Kind::Idle && message.indicates(FloorIndicator::MULTI_TALKER);
        Self {
            arrival,
            sender: message.ssrc,
            number: message.sequence_number().filter(|_| matches!(message.kind, Kind::Taken | Kind::Idle)),
            content: Content { kind, user, ssrc, is_dual },
            is_grant: message.kind == Kind::Granted,
            is_exclusive: !is_dual && !is_multi && matches!(message.kind, Kind::Taken | Kind::Idle),
        }
    }

    pub(super) fn is_taken_by(&self, user: User) -> bool {
        (self.content.kind, self.content.user) == (Kind::Taken, Some(user))
    }

    /// Whether this copy adds nothing to the last copy on its leg. A second Floor Granted may be for a new burst.
    pub(super) fn duplicates(&self, last: &Self) -> bool {
        self.content == last.content && !self.is_grant && (self.number == last.number || last.is_grant)
    }

    /// A Floor Granted need not show an override, and fits the Floor Taken of an anonymous talker too.
    pub(super) fn says_the_same(&self, other: &Self) -> bool {
        let fits = |grant: &Self, Self { content, .. }: &Self| {
            grant.is_grant
                && content.kind == Kind::Taken
                && [None, grant.content.user].contains(&content.user)
        };
        self.content == other.content || fits(self, other) || fits(other, self)
    }
}

//! The fuzzer's octets as a series of choices.

use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, Purpose, TrackInfo};

/// The octets that are left. Once they have run out, every choice is zero.
pub(crate) struct Input<'a>(pub(crate) &'a [u8]);

impl<'a> Input<'a> {
    pub(crate) fn octet(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub(crate) fn below(&mut self, end: usize) -> usize {
        usize::from(self.octet()) % end
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.below(2) == 1
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub(crate) fn octets(&mut self) -> &'a [u8] {
        let length = self.below(64).min(self.0.len());
        self.0.split_off(..length).unwrap()
    }

    /// A floor message whose SSRCs and users come from small sets, so that messages refer to each other. Sometimes
    /// arbitrary octets follow its fields.
    pub(crate) fn datagram(&mut self, likely: &[Kind]) -> Vec<u8> {
        let kind = if self.below(4) == 0 { self.pick(Kind::ALL) } else { self.pick(likely) };
        let mut message = Message::new(kind, self.ssrc());
        message.ack_required = self.below(8) == 1 && kind.may_ask_for_ack();
        for _ in 0..self.below(4) {
            let field = self.field();
            message
                .fields
                .extend(Some(field).filter(|new| message.fields.iter().all(|it| it.id() != new.id())));
        }
        let mut datagram =
            message.encode().unwrap_or_else(|_| Message::new(Kind::Request, 0).encode().unwrap());
        if self.below(16) == 1 {
            datagram.extend(self.octets());
            datagram.truncate(datagram.len() / 4 * 4);
            datagram[3] = u8::try_from(datagram.len() / 4 - 1).unwrap();
        }
        datagram
    }

    pub(crate) fn ssrc(&mut self) -> u32 {
        (self.octet() % 6).into()
    }

    fn field(&mut self) -> Field {
        match self.below(12) {
            0 | 1 => Field::FloorPriority(self.pick(&[0, 1, 199, 200, 255])),
            2 => Field::FloorIndicator(FloorIndicator::from_bits_retain(
                u16::from(self.octet()) << 8 | u16::from(self.octet()),
            )),
            3 => Field::TrackInfo(TrackInfo::new(self.flag(), "unknown", vec![self.ssrc()])),
            4 => Field::UserId(user(self.below(6))),
            5 => Field::RevokeRequestUserId(user(self.below(6))),
            6 => Field::QueuedRequestsPurpose(Purpose(self.below(3).try_into().unwrap())),
            7 => Field::QueuedUsers(vec![user(self.below(6))]),
            8 => Field::MediaFlow { resume: self.flag() },
            9 => Field::MessageSequenceNumber(u16::from(self.octet() % 8).wrapping_sub(2)),
            10 => Field::GrantedPartyIdentity(user(self.below(6))),
            _ => Field::Ssrc(self.ssrc()),
        }
    }
}

pub(crate) fn user(number: usize) -> String {
    format!("sip:{number}")
}

/// Seeds for a target that makes sense of any octets.
pub(crate) fn noise() -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    (1..=40).map(|length| (0..25 * length).map(|_| random.u8(..)).collect()).collect()
}

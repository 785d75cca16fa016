//! Which of a stream's latest packets have come (RFC 3711 3.3.2).

/// The highest index that has come, and which of the 63 before it have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Window {
    highest: u64,
    /// Bit `n` stands for the index `highest - n`. None is set before the first packet.
    seen: u64,
}

impl Window {
    /// Notes a packet. Returns `false` if it has come before, or is too old to tell.
    pub fn insert(&mut self, index: u64) -> bool {
        let shifted = |bits: u64, by: u64| if by < 64 { bits << by } else { 0 };
        if index > self.highest {
            self.seen = shifted(self.seen, index - self.highest);
            self.highest = index;
        }
        let bit = shifted(1, self.highest - index) & !self.seen;
        self.seen |= bit;
        bit != 0
    }

    /// Like [`insert`](Self::insert), for a number that wraps. It is taken for the nearest index that ends so.
    pub fn insert_wrapping(&mut self, number: u16) -> bool {
        let [.., high, low] = self.highest.to_be_bytes();
        let ahead = number.wrapping_sub(u16::from_be_bytes([high, low])).cast_signed();
        let first = 1 << 16 | u64::from(number);
        self.insert(if self.seen == 0 { first } else { self.highest.saturating_add_signed(ahead.into()) })
    }
}

//! A voice packet, and its payload type on another leg.

/// One RTP packet on its way out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Speech<'a> {
    packet: &'a [u8],
    payload_type: u8,
    /// It has the type that its leg has stated. Any other, such as that of DTMF, means nothing to us.
    is_negotiated: bool,
}

impl<'a> Speech<'a> {
    pub(crate) fn new(packet: &'a [u8], payload_type: u8, stated: Option<u8>) -> Self {
        Self { packet, payload_type, is_negotiated: stated == Some(payload_type) }
    }

    /// Its payload type for a listener that has stated `wanted`.
    pub(crate) fn type_for(self, wanted: Option<u8>) -> u8 {
        wanted.filter(|_| self.is_negotiated).unwrap_or(self.payload_type)
    }

    /// The packet with this payload type, and with its marker bit as it was.
    pub(crate) fn write(self, payload_type: u8, out: &mut Vec<u8>) {
        out.clear();
        out.extend_from_slice(self.packet);
        if let Some(second) = out.get_mut(1) {
            *second = *second & 0x80 | payload_type & 0x7f;
        }
    }
}

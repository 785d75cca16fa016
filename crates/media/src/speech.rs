//! A voice packet, and how it is written for a leg or a subchannel that has stated another format.

use std::cell::OnceCell;

use mcptt_participating::amr_wb_payload_type;
use mcptt_udp::MAX_DATAGRAM;
use mcptt_wire::amr::Form;

/// What a leg has stated of its speech.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Format {
    pub(crate) payload_type: Option<u8>,
    pub(crate) amr_wb: Option<Form>,
}

impl Format {
    /// The part of a leg's format that holds for a packet from the leg: nothing for another kind, such as DTMF.
    pub(crate) fn of_packet(self, packet: &[u8], payload_type: u8) -> Self {
        if self.payload_type == Some(payload_type) {
            return self;
        }
        // A client may send with the other side's number for the codec (RFC 3264 5.1), and in either form that was offered.
        let mut forms = self.amr_wb.into_iter().flat_map(|form| [form, form.other()]);
        let amr_wb = forms.find(|form| form.fits(packet));
        Self { payload_type: amr_wb.and(Some(payload_type)), amr_wb }
    }
}

/// One way to write a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Variant {
    payload_type: u8,
    is_repacked: bool,
}

/// One RTP packet on its way out.
#[derive(Debug)]
pub(crate) struct Speech<'a> {
    packet: &'a [u8],
    payload_type: u8,
    format: Format,
    /// The packet in the other form and its length, made when first needed. `None` within if it is malformed.
    repacked: OnceCell<Option<([u8; MAX_DATAGRAM], usize)>>,
}

impl<'a> Speech<'a> {
    /// `format` is the result of [`Format::of_packet`].
    pub(crate) fn new(packet: &'a [u8], payload_type: u8, format: Format) -> Self {
        Self { packet, payload_type, format, repacked: OnceCell::new() }
    }

    pub(crate) fn for_leg(&self, wanted: Format) -> Variant {
        Variant {
            payload_type: self.format.payload_type.and(wanted.payload_type).unwrap_or(self.payload_type),
            is_repacked: self.format.amr_wb.is_some_and(|form| wanted.amr_wb == Some(form.other())),
        }
    }

    /// AMR-WB gets the payload type that SIP clients are told for its form.
    pub(crate) fn for_subchannel(&self, wanted: Format) -> Variant {
        let form = wanted.amr_wb.filter(|_| self.format.amr_wb.is_some_and(|form| form.fits(self.packet)));
        let announced = form.map(|form| amr_wb_payload_type(form, wanted.payload_type));
        self.for_leg(Format { payload_type: announced.or(wanted.payload_type), ..wanted })
    }

    /// The marker bit stays as it was, and so does a payload that cannot be repacked.
    pub(crate) fn write(&self, variant: Variant, out: &mut Vec<u8>) {
        out.clear();
        out.extend_from_slice(variant.is_repacked.then(|| self.repacked()).flatten().unwrap_or(self.packet));
        if let Some(second) = out.get_mut(1) {
            *second = *second & 0x80 | variant.payload_type & 0x7f;
        }
    }

    fn repacked(&self) -> Option<&[u8]> {
        let repacked = self.repacked.get_or_init(|| {
            let mut buffer = [0; MAX_DATAGRAM];
            self.format.amr_wb?.repack(self.packet, &mut buffer).map(|length| (buffer, length))
        });
        repacked.as_ref().map(|(buffer, length)| &buffer[..*length])
    }
}

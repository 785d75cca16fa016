//! A client that behaves as the MCOP handset does. It reads and writes floor messages without the server's codec.

use std::collections::BTreeMap;

use super::bodies::{Part, info};
use super::radio::{Dialog, PSI, Radio};
use super::wire::Message;
use crate::support::amr::Amr;
use crate::support::site::Site;

pub(crate) const AGENT: &str = "MCOP CLIENT MCPTT1.0 /v 2.1.0";

/// The format that the handset takes of an offer, and lists first in its own offer.
pub(crate) const OCTET_ALIGNED: Amr = Amr(104, true);

pub(crate) const GRANTED: u8 = 1;
pub(crate) const TAKEN: u8 = 2;
pub(crate) const DENY: u8 = 3;
pub(crate) const IDLE: u8 = 5;
pub(crate) const REVOKE: u8 = 6;

pub(crate) struct Mcop {
    pub(crate) radio: Radio,
    /// The one digit that the handset has read of `mc_priority`.
    pub(crate) priority: u8,
}

impl Mcop {
    pub(crate) fn new(site: &Site, name: &str, groups: &[&str]) -> Self {
        Self { radio: Radio::unregistered(site, name).running(Some(AGENT)).ready(groups), priority: 0 }
    }

    /// The handset never offers `mc_queueing`. `formats` are some of 104 (octet-aligned), 105 and 0.
    fn sdp(&self, formats: &str, params: &str) -> Part {
        let [floor, media] =
            [&self.radio.client.floor, &self.radio.client.media].map(|it| it.local_addr().unwrap());
        let text = format!(
            "v=0\r\no=organization 1983 678901 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {} RTP/AVP {formats}\r\ni=speech\r\na=rtpmap:104 AMR-WB/16000/1\r\na=fmtp:104 octet-align=1\r\n\
             a=rtpmap:105 AMR-WB/16000/1\r\na=fmtp:105 octet-align=0\r\na=rtpmap:0 PCMU/8000/1\r\na=sendrecv\r\n\
             m=application {} udp MCPTT\r\na=fmtp:MCPTT {params}\r\n",
            media.port(),
            floor.port(),
            ip = media.ip(),
        );
        ("application/sdp", text)
    }

    /// The handset's `mcpttinfo` has no namespace.
    fn parts(&self, formats: &str, params: &str, elements: &[&str]) -> [Part; 2] {
        let (kind, text) = info(elements);
        [self.sdp(formats, params), (kind, text.replace(r#" xmlns="urn:3gpp:ns:mcpttInfo:1.0""#, ""))]
    }

    pub(crate) fn invite(&mut self, dialog: &mut Dialog, params: &str, elements: &[&str]) {
        let parts = self.parts("104 105 0", params, elements);
        self.radio.send(dialog, "INVITE", &[], &parts);
    }

    pub(crate) fn dial(&mut self, group: &str, params: &str) -> Dialog {
        let mut dialog = self.radio.dialog(PSI);
        self.invite(
            &mut dialog,
            params,
            &[&format!("mcptt-request-uri={group}"), "session-type=prearranged"],
        );
        dialog
    }

    /// Accepts an INVITE with a multipart 200, and with the priority as the handset has read it.
    pub(crate) fn accepts(&mut self) -> (Dialog, Message) {
        let invite = self.radio.gets("INVITE");
        if invite.0.contains("mc_priority=") {
            self.priority = invite.between("mc_priority=", "\r")[..1].parse().unwrap();
        }
        let parts = self.parts("104", &format!("mc_priority={}", self.priority), &[]);
        (self.radio.accept_with(&invite, &[], &parts), invite)
    }

    fn send(&self, subtype: u8, fields: &[u8]) {
        let head = [0x80 | subtype, 204, 0, 2 + u8::try_from(fields.len() / 4).unwrap()];
        let client = &self.radio.client;
        client.floor.send(&[&head, &client.ssrc.to_be_bytes(), b"MCPT", fields].concat()).unwrap();
    }

    /// Sends a Floor Request without a Floor Indicator, whatever the user has declared.
    pub(crate) fn request(&self) {
        self.send(0, &[0, 2, self.priority, 0]);
    }

    pub(crate) fn release(&self) {
        self.send(4, &[]);
    }

    /// The fields of the first message that does not have the subtype `repeated`.
    #[track_caller]
    pub(crate) fn gets_after(&self, repeated: u8, subtype: u8) -> BTreeMap<u8, Vec<u8>> {
        let mut first = [0];
        while self.radio.client.floor.peek(&mut first).is_ok() && first[0] & 0xf == repeated {
            self.gets(repeated);
        }
        self.gets(subtype)
    }

    /// The fields of the very next floor message, which must have this subtype. The handset would drop one with a field
    /// that it does not know, so that fails the test.
    #[track_caller]
    pub(crate) fn gets(&self, subtype: u8) -> BTreeMap<u8, Vec<u8>> {
        let datagram = self.radio.client.receive(&self.radio.client.floor);
        assert_eq!((datagram[0] & 0xf, &datagram[8..12]), (subtype, &b"MCPT"[..]), "{datagram:02x?}");
        let known: &[u8] = match subtype {
            GRANTED => &[0, 1, 3, 6, 7, 9, 11, 13, 14],
            TAKEN => &[4, 5, 6, 8, 11, 13, 14],
            DENY => &[2, 6, 11],
            IDLE => &[8, 11, 13],
            _ => &[2, 11],
        };
        let mut fields = BTreeMap::new();
        let mut rest = &datagram[12..];
        while let [id, length, tail @ ..] = rest {
            let is_in_order = subtype != TAKEN || *id != 14 || fields.contains_key(&5);
            assert!(known.contains(id) && is_in_order, "field {id} in {datagram:02x?}");
            fields.insert(*id, tail[..usize::from(*length)].to_vec());
            rest = &rest[(2 + usize::from(*length)).next_multiple_of(4)..];
        }
        if subtype == DENY {
            // The handset acknowledges unasked, and names the wrong message.
            self.send(10, &[10, 2, 0, 0, 12, 2, 25, 0]);
        }
        fields
    }
}

/// The service areas of an announcement, as the handset reads them.
pub(crate) fn service_areas(announcement: &Message) -> Vec<u16> {
    let octets = hex::decode(announcement.between("<mbms-service-areas>", "</mbms-service-areas>")).unwrap();
    octets[1..]
        .chunks(2)
        .take(usize::from(octets[0]) + 1)
        .map(|it| u16::from_be_bytes([it[0], it[1]]))
        .collect()
}

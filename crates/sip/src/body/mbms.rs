//! The `mcptt-mbms-usage-info` body (TS 24.379 F.2): a server's announcements, and a client's reports.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};

use mcptt_participating::amr_wb_payload_type;
use mcptt_registry::control::Announcement;
use mcptt_wire::amr::Form;

use super::{Part, Parts, sdp, xml};
use crate::message::Reply;

const KIND: &str = "application/vnd.3gpp.mcptt-mbms-usage-info+xml";

const MAX_REPORTS: usize = 8;

/// A client's listening status report (14.2.3).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Report {
    pub(crate) is_listening: bool,
    /// The session identity, if the report is about one call.
    pub(crate) session: Option<String>,
    /// The TMGIs, in lower case.
    pub(crate) bearers: Vec<String>,
}

impl Report {
    /// A bearer that is about to be suspended counts as one that the client does not hear.
    pub(crate) fn read(parts: &Parts) -> Result<Option<Vec<Self>>, Reply> {
        xml::read(parts, KIND, "mcptt-mbms-usage-info", |root| {
            let mut reports = Vec::new();
            for report in root.children().filter(|it| it.tag_name().name().ends_with("-status")) {
                let (is_listening, list) = match xml::text(report, report.tag_name().name()) {
                    Some("listening") => (true, "TMGI"),
                    Some("not-listening") => (false, "TMGI"),
                    Some("suspending") => (false, "suspended-TMGI"),
                    Some("not-suspending") => continue,
                    _ => return Err(Reply::because(400, "the MBMS status is unknown")),
                };
                // Losing the general purpose subchannel ends all listening on its bearer.
                let is_for_all = !is_listening && xml::flag(report, "general-purpose")? == Some(true);
                let session = xml::text(report, "session-id").filter(|_| !is_for_all).map(Into::into);
                let bearers = xml::all(report, list).filter_map(xml::text_of).map(str::to_ascii_lowercase);
                if reports.len() == MAX_REPORTS {
                    return Err(Reply::because(400, "the body has too many reports"));
                }
                reports.push(Self { is_listening, session, bearers: bearers.collect() });
            }
            Ok(Some(reports))
        })
    }
}

/// What a client can read in an announcement.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ClientSupport {
    /// The client knows only the older form of the service areas.
    pub(crate) is_early: bool,
    pub(crate) is_octet_aligned: bool,
}

/// The usage info and the SDP of a MESSAGE (14.2.2). The SDP replaces all earlier SDP, so it has every bearer.
pub(crate) fn announce(
    bearers: &[Announcement],
    cancelled: &[String],
    server: IpAddr,
    support: ClientSupport,
) -> [Part; 2] {
    let root = r#"<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">"#;
    let mut usage = format!("{}\r\n{root}\r\n", xml::DECLARATION);
    let mut description = sdp::preamble(server, (0, 0));

    // Map Group To Bearer refers to these templates by their numbers, and gives the addresses.
    let templates = bearers.iter().flat_map(|it| it.audio_m_lines.iter().chain(&it.floor_m_lines));
    let last_template = templates.copied().fold(2, u8::max);
    for number in 1..=last_template {
        let audio = bearers.iter().find(|bearer| bearer.audio_m_lines.contains(&number));
        let unspecified = sdp::connection(Ipv4Addr::UNSPECIFIED.into());
        if audio.is_some() || number == 1 && bearers.is_empty() {
            description.push_str(&audio_template(audio.and_then(|bearer| bearer.payload_type), support));
        } else {
            _ = write!(description, "m=application 9 udp MCPTT\r\n{unspecified}\r\n");
        }
    }
    let first_general_purpose = usize::from(last_template) + 1;
    for (number, bearer) in (first_general_purpose..).zip(bearers) {
        let address = bearer.general_purpose;
        let tmgi = bearer.tmgi.to_ascii_uppercase();
        let ttl = if address.is_ipv4() { format!("/{}", bearer.ttl) } else { String::new() };
        let connection = sdp::connection(address.ip());
        _ = write!(description, "m=application {} udp MCPTT\r\n{connection}{ttl}\r\n", address.port());
        _ = write!(usage, "<announcement><TMGI>{tmgi}</TMGI><QCI>{}</QCI>", bearer.qci);
        if let Some(frequency) = bearer.frequency {
            _ = write!(usage, "<frequency>{frequency}</frequency>");
        }
        let areas = service_areas(&bearer.service_areas, support);
        _ = write!(
            usage,
            "<mbms-service-areas>{areas}</mbms-service-areas><GPMS>{number}</GPMS></announcement>\r\n"
        );
    }
    for tmgi in cancelled {
        _ = write!(usage, "<announcement><TMGI>{}</TMGI></announcement>\r\n", tmgi.to_ascii_uppercase());
    }
    // Some clients look for GPMS only outside the announcements.
    if !bearers.is_empty() {
        _ = write!(usage, "<GPMS>{first_general_purpose}</GPMS>\r\n");
    }
    usage.push_str("<version>1</version></mcptt-mbms-usage-info>");
    [Part::new(KIND, usage), Part::new(sdp::KIND, description)]
}

/// A subchannel has octet-aligned voice only while none of its listeners needs the other form.
fn audio_template(payload_type: Option<u8>, support: ClientSupport) -> String {
    let forms =
        support.is_octet_aligned.then_some(Form::OctetAligned).into_iter().chain([Form::BandwidthEfficient]);
    let formats: Vec<_> = forms.map(|form| (amr_wb_payload_type(form, payload_type), form)).collect();
    let numbers: Vec<_> = formats.iter().map(|(number, _)| number.to_string()).collect();
    let unspecified = sdp::connection(Ipv4Addr::UNSPECIFIED.into());
    let mut text = format!("m=audio 9 RTP/AVP {}\r\ni=speech\r\n{unspecified}\r\n", numbers.join(" "));
    for (number, form) in formats {
        _ = write!(text, "a=rtpmap:{number} AMR-WB/16000/1\r\n");
        if form == Form::OctetAligned {
            _ = write!(text, "a=fmtp:{number} octet-align=1\r\n");
        }
    }
    text
}

/// The older form is the MBMS-Service-Area of TS 29.061 in hex: the count less one, and two octets for each area.
fn service_areas(areas: &[u16], support: ClientSupport) -> String {
    let codes = areas.iter().map(|area| format!("{area:04X}"));
    if support.is_early {
        format!("{:02X}{}", areas.len().saturating_sub(1), codes.collect::<String>())
    } else {
        codes.map(|code| ["<mbms-service-area-id>", &code, "</mbms-service-area-id>"].concat()).collect()
    }
}

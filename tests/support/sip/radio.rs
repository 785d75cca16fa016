//! A SIP client that does exactly what its test says.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;

use mcptt_wire::mcpt::Kind;
use md5::{Digest, Md5};

use super::bodies::{self, FOR_EVER, Part, info, presence, sdp};
use super::wire::{Link, Message, Wire};
use crate::support::Client;
use crate::support::site::{DOMAIN, HARBOUR, Site, impu, user};

pub(crate) const PSI: &str = "sip:participating@mcptt.example.org";

#[derive(Debug, Clone)]
pub(crate) struct Dialog {
    pub(crate) call_id: String,
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) target: String,
    pub(crate) sent: u32,
    /// The Via branch of the last request.
    pub(crate) branch: u64,
    pub(crate) method: String,
}

pub(crate) struct Radio {
    pub(crate) name: String,
    pub(crate) client: Client,
    pub(crate) wire: Wire,
    transport: &'static str,
    /// The address that the radio gives in Via and Contact.
    pub(crate) address: SocketAddr,
    /// The messages that came while the radio waited for another, and all that have come, to recognise a repeat.
    pub(crate) inbox: VecDeque<Message>,
    seen: HashSet<Message>,
    /// The Call-ID of the radio's REGISTERs, which a reboot changes.
    pub(crate) boot: String,
    /// Whether the radio drops the floor message sent before its 200. Off if the test reads that message, or none can come.
    pub(crate) misses_greeting: bool,
    agent: Option<&'static str>,
}

impl Radio {
    pub(crate) fn on((wire, transport, address): Link, name: &str) -> Self {
        let client = Client::new(name, &address.ip().to_string());
        Self {
            name: name.into(),
            client,
            wire,
            transport,
            address,
            inbox: VecDeque::new(),
            seen: HashSet::new(),
            boot: format!("{:x}", fastrand::u64(..)),
            misses_greeting: true,
            agent: None,
        }
    }

    pub(crate) fn unregistered(site: &Site, name: &str) -> Self {
        Self::on(Wire::udp("127.0.0.1", site.sip), name)
    }

    /// Puts this User-Agent in each message.
    pub(crate) fn running(self, agent: Option<&'static str>) -> Self {
        Self { agent, ..self }
    }

    /// A radio that is registered by UDP, and affiliated to these groups.
    pub(crate) fn new(site: &Site, name: &str, groups: &[&str]) -> Self {
        Self::unregistered(site, name).ready(groups)
    }

    pub(crate) fn ready(mut self, groups: &[&str]) -> Self {
        self.register(&[], &[]).is("200");
        if !groups.is_empty() {
            self.affiliate(groups).is("200");
        }
        self
    }

    pub(crate) fn user(&self) -> String {
        user(&self.name)
    }

    pub(crate) fn dialog(&self, target: &str) -> Dialog {
        let from = format!("<{}>;tag={:x}", impu(&self.name), fastrand::u32(..));
        let to = format!("<{target}>");
        let call_id = format!("{:x}", fastrand::u64(..));
        Dialog { call_id, from, to, target: target.into(), sent: 0, branch: 0, method: String::new() }
    }

    /// The text of a dialog's next request.
    pub(crate) fn write(&self, dialog: &mut Dialog, method: &str, fields: &[&str], parts: &[Part]) -> String {
        if !["ACK", "CANCEL"].contains(&method) {
            dialog.sent += 1;
            dialog.branch = fastrand::u64(..);
            dialog.method = method.into();
        }
        let Dialog { call_id, from, to, target, sent, branch, .. } = &*dialog;
        let Self { transport, address, .. } = self;
        let head = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/{transport} {address};branch=z9hG4bK{branch:x};rport\r\n\
             Max-Forwards: 70\r\nFrom: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: {sent} {method}\r\n"
        );
        head + &self.rest(fields, parts)
    }

    fn rest(&self, fields: &[&str], parts: &[Part]) -> String {
        let contact = format!(
            "Contact: <sip:{}@{};transport={}>;+g.3gpp.mcptt",
            self.name,
            self.address,
            self.transport.to_lowercase()
        );
        let contact = Some(contact).filter(|_| !fields.iter().any(|field| field.starts_with("Contact")));
        let (kind, body) =
            bodies::join(parts).map(|(kind, body)| (format!("Content-Type: {kind}"), body)).unzip();
        let body = body.unwrap_or_default();
        let agent = self.agent.map(|agent| format!("User-Agent: {agent}"));
        let fields = fields.iter().map(|it| (*it).into()).chain(contact).chain(agent).chain(kind);
        format!(
            "{}Content-Length: {}\r\n\r\n{body}",
            fields.map(|field| field + "\r\n").collect::<String>(),
            body.len()
        )
    }

    pub(crate) fn send(&mut self, dialog: &mut Dialog, method: &str, fields: &[&str], parts: &[Part]) {
        let text = self.write(dialog, method, fields, parts);
        self.wire.send(&text);
    }

    /// The first message that fits, of those that have come or are to come.
    #[track_caller]
    pub(crate) fn next(&mut self, fits: impl Fn(&Message) -> bool) -> Message {
        loop {
            if let Some(place) = self.inbox.iter().position(&fits) {
                return self.inbox.remove(place).unwrap();
            }
            let message = self.wire.receive().expect("the connection has ended");
            if self.seen.insert(message.clone()) {
                self.inbox.push_back(message);
            }
        }
    }

    /// The next request of this method, or response of this status.
    #[track_caller]
    pub(crate) fn gets(&mut self, kind: &str) -> Message {
        self.next(|message| message.kind() == kind)
    }

    /// The final response to a dialog's last request. For an INVITE this also sends the ACK.
    #[track_caller]
    pub(crate) fn outcome(&mut self, dialog: &mut Dialog) -> Message {
        let branch = format!("z9hG4bK{:x}", dialog.branch);
        let method = dialog.method.clone();
        let is_final = |it: &Message| it.kind().parse().is_ok_and(|status: u16| status >= 200);
        let response = self.next(|it| {
            is_final(it) && it.field("Via").contains(&branch) && it.field("CSeq").ends_with(&method)
        });
        let mut acknowledged = Dialog { to: response.field("To").into(), ..dialog.clone() };
        let is_join = method == "INVITE" && response.kind() == "200" && !dialog.to.contains(";tag=");
        if response.kind() == "200" && ["INVITE", "SUBSCRIBE"].contains(&&*method) {
            acknowledged.target = response.contact();
            acknowledged.branch = fastrand::u64(..);
            *dialog = acknowledged.clone();
        }
        if method == "INVITE" {
            self.follow(&response);
            // The radio drops the floor message sent before the 200, so each test relies on the repeat after the ACK.
            let is_greeted = is_join && self.misses_greeting && response.has_floor();
            if is_greeted {
                self.client.next_message();
            }
            self.send(&mut acknowledged, "ACK", &[], &[]);
            if is_greeted {
                self.client.floor.peek(&mut [0]).unwrap();
            }
        }
        response
    }

    #[track_caller]
    pub(crate) fn within(
        &mut self,
        dialog: &mut Dialog,
        method: &str,
        fields: &[&str],
        parts: &[Part],
    ) -> Message {
        self.send(dialog, method, fields, parts);
        self.outcome(dialog)
    }

    /// A request to the participating function, outside any dialog.
    #[track_caller]
    pub(crate) fn ask(&mut self, method: &str, fields: &[&str], parts: &[Part]) -> Message {
        self.within(&mut self.dialog(PSI), method, fields, parts)
    }

    /// Like `ask`, for a request that could cut the user off and is therefore challenged.
    #[track_caller]
    pub(crate) fn insist(&mut self, method: &str, fields: &[&str], parts: &[Part]) -> Message {
        self.challenged(&mut self.dialog(PSI), method, fields, parts)
    }

    /// Joins a call in which the server has this radio already.
    #[track_caller]
    pub(crate) fn rejoin(&mut self, group: &str, params: &str) -> Message {
        self.insist(
            "INVITE",
            &[],
            &[sdp(&self.client, Some(params)), info(&[&format!("mcptt-request-uri={group}")])],
        )
    }

    pub(crate) fn credentials(
        &self,
        challenge: &Message,
        method: &str,
        password: &str,
        count: u32,
    ) -> String {
        let hash = |text: String| hex::encode(Md5::digest(text));
        let name = &self.name;
        let nonce = challenge.between("nonce=\"", "\"");
        let secret = hash(format!("{name}:{DOMAIN}:{password}"));
        let response =
            hash(format!("{secret}:{nonce}:{count:08x}:c:auth:{}", hash(format!("{method}:sip:{DOMAIN}"))));
        format!(
            "Authorization: Digest username=\"{name}\", realm=\"{DOMAIN}\", nonce=\"{nonce}\", uri=\"sip:{DOMAIN}\", \
             qop=auth, nc={count:08x}, cnonce=\"c\", response=\"{response}\""
        )
    }

    /// A request that must be challenged, and is then sent with credentials.
    #[track_caller]
    pub(crate) fn challenged(
        &mut self,
        dialog: &mut Dialog,
        method: &str,
        fields: &[&str],
        parts: &[Part],
    ) -> Message {
        let challenge = self.within(dialog, method, fields, parts);
        let credentials = self.credentials(challenge.is("401"), method, &self.name, 1);
        self.within(dialog, method, &[fields, &[&credentials]].concat(), parts)
    }

    #[track_caller]
    pub(crate) fn register(&mut self, fields: &[&str], parts: &[Part]) -> Message {
        let mut dialog = Dialog {
            target: format!("sip:{DOMAIN}"),
            call_id: self.boot.clone(),
            ..self.dialog(&impu(&self.name))
        };
        self.challenged(&mut dialog, "REGISTER", fields, parts)
    }

    #[track_caller]
    pub(crate) fn affiliate(&mut self, groups: &[&str]) -> Message {
        let parts = [info(&[&format!("mcptt-request-uri={}", self.user())]), presence(&self.user(), groups)];
        self.ask("PUBLISH", &["Event: presence", FOR_EVER], &parts)
    }

    /// Sends the INVITE for a group's call. `more` goes into its `mcpttinfo`.
    pub(crate) fn dial(&mut self, group: &str, params: &str, more: &[&str]) -> Dialog {
        let kind = if group == HARBOUR { "session-type=prearranged" } else { "session-type=chat" };
        let uri = format!("mcptt-request-uri={group}");
        let mut dialog = self.dialog(PSI);
        let parts = [sdp(&self.client, Some(params)), info(&[more, &[kind, &uri]].concat())];
        self.send(&mut dialog, "INVITE", &[], &parts);
        dialog
    }

    /// Like `dial`, and waits for the final response.
    #[track_caller]
    pub(crate) fn join(&mut self, group: &str, params: &str, more: &[&str]) -> (Dialog, Message) {
        let mut dialog = self.dial(group, params, more);
        let response = self.outcome(&mut dialog);
        (dialog, response)
    }

    /// Joins a call whose floor is idle.
    #[track_caller]
    pub(crate) fn enter(&mut self, group: &str) -> Dialog {
        let (dialog, response) = self.join(group, "mc_queueing", &[]);
        response.is("200");
        self.client.gets(Kind::Idle);
        dialog
    }

    pub(crate) fn reply(&mut self, request: &Message, status: u16, fields: &[&str], parts: &[Part]) {
        let lines = ["Via", "From", "Call-ID", "CSeq", "Record-Route"]
            .map(|name| request.fields(name).into_iter().map(move |it| format!("{name}: {it}\r\n")));
        let copied = lines.into_iter().flatten().collect::<String>();
        let to = request.field("To");
        let tag = if to.contains(";tag=") { "" } else { ";tag=radio" };
        let text =
            format!("SIP/2.0 {status} Whatever\r\n{copied}To: {to}{tag}\r\n{}", self.rest(fields, parts));
        self.wire.send(&text);
    }

    /// Waits for a request, and answers 200.
    #[track_caller]
    pub(crate) fn confirms(&mut self, method: &str) -> Message {
        let request = self.gets(method);
        self.reply(&request, 200, &[], &[]);
        request
    }

    /// Waits for an INVITE, and accepts it.
    #[track_caller]
    pub(crate) fn accepts(&mut self) -> (Dialog, Message) {
        let invite = self.gets("INVITE");
        (self.accept(&invite, &[], Some("mc_queueing;mc_priority=255")), invite)
    }

    #[track_caller]
    pub(crate) fn accept(&mut self, invite: &Message, fields: &[&str], params: Option<&str>) -> Dialog {
        self.accept_with(invite, fields, &[sdp(&self.client, params)])
    }

    #[track_caller]
    pub(crate) fn accept_with(&mut self, invite: &Message, fields: &[&str], parts: &[Part]) -> Dialog {
        self.follow(invite);
        self.reply(invite, 200, fields, parts);
        let ack = self.next(|it| {
            it.kind() == "ACK"
                && it.field("Call-ID") == invite.field("Call-ID")
                && it.field("CSeq") == invite.field("CSeq").replace("INVITE", "ACK")
        });
        let call_id = ack.field("Call-ID").into();
        let from = ack.field("To").into();
        let to = ack.field("From").into();
        Dialog { call_id, from, to, ..self.dialog(&invite.contact()) }
    }

    /// Makes the radio send to, and hear only from, the ports in the server's SDP.
    fn follow(&self, message: &Message) {
        for (socket, media) in [(&self.client.floor, "application"), (&self.client.media, "audio")] {
            if message.0.contains(&format!("m={media}")) && message.stream(media).port() != 0 {
                socket.connect(message.stream(media)).unwrap();
            }
        }
    }

    /// Registers as a radio that has lost all state, and answers 481 when it is asked about a dialog.
    pub(crate) fn reboots(&mut self) {
        self.boot = format!("{:x}", fastrand::u64(..));
        self.client = Client::new(&self.name, "127.0.0.1");
        self.register(&[], &[]).is("200");
        let probe = self.gets("INVITE");
        self.reply(&probe, 481, &[], &[]);
    }

    #[track_caller]
    pub(crate) fn hangs_up(&mut self, dialog: &mut Dialog) {
        self.within(dialog, "BYE", &[], &[]).is("200");
    }

    /// Shows that the server has sent the radio no request, which would have come before the answer to a new request.
    #[track_caller]
    pub(crate) fn is_left_alone(&mut self) {
        self.ask("OPTIONS", &[], &[]).is("200");
        assert!(
            self.inbox.iter().all(|it| it.0.starts_with("SIP/") || it.kind() == "ACK"),
            "{:#?}",
            self.inbox
        );
    }
}

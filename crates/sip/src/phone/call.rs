//! A phone's calls. The phone offers no session timer, so the server refreshes the sessions.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use mcptt_registry::model::Urgency;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::{Inner, Phone, PhoneError};
use crate::body::info::{Indications, Info, SessionType};
use crate::body::sdp::{Codec, Description, FloorParams};
use crate::body::{Part, Parts, referral};
use crate::lock;
use crate::message::{Content, Fields, ICSI, Method, Reply};
use crate::stack::{Dialog, Incoming};

/// A radio's side of a call. Its speech is AMR-WB in the octet-aligned form.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Offer {
    /// The radio's address for floor control.
    pub floor: SocketAddr,
    /// The radio's address for voice.
    pub media: SocketAddr,
    /// The SSRC of the radio's voice.
    pub ssrc: u32,
    /// The RTP payload type of the radio's voice.
    pub payload_type: u8,
    /// `mc_priority`.
    pub priority: Option<u8>,
    /// `mc_queueing`.
    pub queueing: bool,
    /// `mc_implicit_request`, when the radio calls.
    pub implicit_request: bool,
    /// The urgency that the radio declares when it calls.
    pub urgency: Urgency,
}

impl Offer {
    /// An offer with queueing and no other option.
    pub fn new(floor: SocketAddr, media: SocketAddr, ssrc: u32) -> Self {
        Self {
            floor,
            media,
            ssrc,
            payload_type: 96,
            priority: None,
            queueing: true,
            implicit_request: false,
            urgency: Urgency::Normal,
        }
    }

    fn describe(self, codec: Codec, params: FloorParams) -> Description {
        Description { ssrc: Some(self.ssrc), ..Description::new(self.media, codec, Some(self.floor), params) }
    }
}

/// A call that a [`Phone`] is in.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Call {
    /// The server's address for floor control.
    pub floor: SocketAddr,
    /// The server's address for voice.
    pub media: SocketAddr,
    tag: String,
    ended: CancellationToken,
}

impl Call {
    /// Completes when either end has hung up.
    pub async fn ended(&self) {
        self.ended.cancelled().await;
    }
}

#[derive(Default)]
pub(super) struct Calls {
    /// The dialogs by their tags, each with the phone's SDP.
    running: HashMap<String, (Dialog, Part, CancellationToken)>,
    expected: Option<(Offer, oneshot::Sender<Call>)>,
}

impl Calls {
    fn add(&mut self, dialog: Dialog, ours: Part, theirs: &Description) -> Option<Call> {
        let ended = CancellationToken::new();
        let call = Call { floor: theirs.floor?, media: theirs.speech, tag: dialog.tag.clone(), ended };
        self.running.insert(dialog.tag.clone(), (dialog, ours, call.ended.clone()));
        Some(call)
    }

    fn remove(&mut self, tag: &str) -> Option<Dialog> {
        let (dialog, _, ended) = self.running.remove(tag)?;
        ended.cancel();
        Some(dialog)
    }
}

impl Phone {
    /// Calls a group or a user. Without a session type, the server goes by what `target` is.
    pub async fn call(
        &self,
        target: &str,
        session_type: Option<SessionType>,
        offer: Offer,
    ) -> Result<Call, PhoneError> {
        let inner = &self.0;
        let is_private = session_type == Some(SessionType::Private);
        let mut dialog = self.0.dialog();
        let Offer { queueing, priority, implicit_request, .. } = offer;
        let params = FloorParams { queueing, priority, implicit_request, ..FloorParams::default() };
        let ours = offer.describe(Codec::amr_wb(offer.payload_type), params).write((1, 1));
        let info = Info {
            session_type,
            request_uri: (!is_private).then(|| target.into()),
            indications: Indications::of_change(Urgency::Normal, offer.urgency),
            client_id: Some(inner.client_id.clone()),
            ..Info::default()
        };
        let recipient = is_private.then(|| referral::write_recipient(target));
        let content = inner.contact().for_mcptt().field("P-Preferred-Service", ICSI);
        let content = content.parts([ours.clone(), info.write()]).parts(recipient);
        let response = inner.request(&mut dialog, Method::Invite, content).await?;
        dialog.confirm(&response);
        let theirs = Parts::of_response(&response).and_then(|parts| Description::read(&parts)).ok().flatten();
        theirs.and_then(|theirs| lock(&inner.calls).add(dialog, ours, &theirs)).ok_or(PhoneError::BadSdp)
    }

    /// Accepts the next invitation, from the moment that this is called. Any other invitation gets 486.
    pub fn answer(&self, offer: Offer) -> impl Future<Output = Result<Call, PhoneError>> + use<> {
        let (sender, call) = oneshot::channel();
        lock(&self.0.calls).expected = Some((offer, sender));
        async { call.await.map_err(|_| PhoneError::BadSdp) }
    }

    /// Sends BYE, unless the call has ended.
    pub async fn hang_up(&self, call: &Call) -> Result<(), PhoneError> {
        let Some(mut dialog) = lock(&self.0.calls).remove(&call.tag) else { return Ok(()) };
        match self.0.request(&mut dialog, Method::Bye, Content::default()).await {
            Ok(_) | Err(PhoneError::Refused(_, 481, _)) => Ok(()),
            Err(error) => Err(error),
        }
    }
}

pub(super) async fn serve(inner: Arc<Inner>, mut requests: mpsc::Receiver<Incoming>) {
    while let Some(incoming) = requests.recv().await {
        let is_from_server = incoming.flow.peer.ip() == inner.server.peer.ip();
        let reply = if is_from_server { inner.reply(&incoming) } else { Err(Reply::new(403)) };
        let is_bye = incoming.method() == Method::Bye && reply.is_ok();
        let ended = incoming.request.tag("To").filter(|_| is_bye).map(String::from);
        let sent = incoming.answer(reply.unwrap_or_else(|refusal| refusal));
        // The call ends only after the 200 is sent, since whoever waits for the end may stop the phone at once.
        if let Some(tag) = ended {
            drop(sent.await);
            lock(&inner.calls).remove(&tag);
        }
    }
}

impl Inner {
    fn reply(&self, incoming: &Incoming) -> Result<Reply, Reply> {
        let request = &incoming.request;
        let calls = &mut *lock(&self.calls);
        let ours = match (request.tag("To"), request.method) {
            (Some(tag), method) => {
                let (_, ours, _) = calls.running.get(tag).ok_or(Reply::new(481))?;
                (method == Method::Invite).then(|| ours.clone())
            }
            (None, Method::Invite) => {
                let mut theirs = Description::read(&Parts::of_request(request)?)?.ok_or(Reply::new(488))?;
                theirs.choose(&Codec::amr_wb(theirs.codec.payload_type))?;
                let (offer, sender) =
                    calls.expected.take().filter(|(_, sender)| !sender.is_closed()).ok_or(Reply::new(486))?;
                let priority =
                    offer.priority.zip(theirs.params.priority).map(|(ours, theirs)| ours.min(theirs));
                let queueing = offer.queueing && theirs.params.queueing;
                let params = FloorParams { queueing, priority, ..FloorParams::default() };
                let ours = offer.describe(theirs.codec.clone(), params).write((1, 1));
                let call = calls.add(Dialog::of(incoming), ours.clone(), &theirs).ok_or(Reply::new(488))?;
                drop(sender.send(call));
                Some(ours)
            }
            (None, _) => None,
        };
        Ok(Reply::new(200).with(ours.map_or_else(Content::default, |ours| self.contact().parts([ours]))))
    }
}

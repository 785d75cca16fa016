//! The server's floor messages, with their fields in the order of clause 8.2.

use mcptt_wire::mcpt::{
    DenyCause, Field, FloorIndicator, Kind, Location, Message, Purpose, QueueInfo, RevokeCause,
};

use super::Output;
use crate::grant::Grant;
use crate::request::{Identity, Request, Requester};
use crate::{Audience, CallKind, Event};

/// Whom a Floor Taken or Floor Idle is for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum To<'a> {
    Many(Audience),
    /// One requester, whose Track Info the message echoes.
    One(&'a Requester),
}

/// A talker, as Floor Taken describes it.
pub(crate) trait Announced {
    fn identity(&self) -> &Identity;
    fn ssrc(&self) -> u32;
    fn is_override(&self) -> bool;
}

impl Announced for Grant {
    fn identity(&self) -> &Identity {
        &self.request.identity
    }

    fn ssrc(&self) -> u32 {
        self.ssrc
    }

    fn is_override(&self) -> bool {
        self.is_override
    }
}

/// A list field's octets, less its count.
const LIST_ROOM: usize = 254;

impl Output {
    pub(crate) fn granted(&mut self, grant: &Grant, seconds: u16, asks_for_ack: bool) {
        let mut message = self
            .message(Kind::Granted)
            .with(Field::Duration(seconds))
            .with(Field::Ssrc(grant.ssrc))
            .with(Field::FloorPriority(grant.request.claim.rank.priority));
        message.ack_required = asks_for_ack;
        self.finish(To::One(&grant.request.from), message, grant.is_override, []);
    }

    /// Names the last of `talkers`, and in a multi-talker call lists them all.
    pub(crate) fn taken(&mut self, to: To<'_>, talkers: &[impl Announced]) {
        let Some(latest) = talkers.last() else { return };
        let identity = latest.identity();
        let mut message = self.message(Kind::Taken);
        let name = (!identity.is_anonymous).then(|| Field::GrantedPartyIdentity(identity.user.to_string()));
        let permission = Field::PermissionToRequest(self.kind == CallKind::Open);
        message.fields.extend(name.into_iter().chain([permission, self.sequence_number()]));
        let lists = self.indicator.contains(FloorIndicator::MULTI_TALKER).then(|| lists(talkers)).flatten();
        let details = lists.unwrap_or_else(|| {
            let alias = identity.alias.as_ref().map(|alias| Field::FunctionalAlias(alias.to_string()));
            let location = Field::Location(identity.location);
            [Field::Ssrc(latest.ssrc())].into_iter().chain(alias).chain([location]).collect()
        });
        self.finish(to, message, latest.is_override(), details);
    }

    pub(crate) fn idle(&mut self, to: To<'_>) {
        let message = self.message(Kind::Idle).with(self.sequence_number());
        self.finish(to, message, false, []);
    }

    /// Floor Idle with bit G, which means that the override is over, not that nobody talks (6.3.6.3.3).
    pub(crate) fn override_over(&mut self) {
        let message = self.message(Kind::Idle).with(self.sequence_number());
        self.finish(To::Many(Audience::All), message, true, []);
    }

    /// 8.2.14. The former talker gets the message too, since it ends the client's "U: pending Release".
    pub(crate) fn release_multi_talker(&mut self, grant: &Grant) {
        let user = Field::UserId(grant.request.identity.public_name().into());
        let message = self.message(Kind::ReleaseMultiTalker).with(user).with(Field::Ssrc(grant.ssrc));
        self.finish(To::Many(Audience::All), message, false, []);
    }

    pub(crate) fn deny(&mut self, request: &Request, cause: DenyCause) {
        self.finish(To::One(&request.from), self.rejection(Kind::Deny, cause.0, cause.phrase()), false, []);
        self.event(Event::Denied { who: request.into(), cause });
    }

    pub(crate) fn revoke(&mut self, to: &Requester, cause: RevokeCause, is_override: bool) {
        self.finish(To::One(to), self.rejection(Kind::Revoke, cause.0, cause.phrase()), is_override, []);
    }

    pub(crate) fn queue_position(&mut self, to: &Requester, info: QueueInfo) {
        let message = self.message(Kind::QueuePositionInfo).with(Field::QueueInfo(info));
        self.finish(To::One(to), message, false, []);
    }

    /// 8.2.15.
    pub(crate) fn queued_requests(
        &mut self,
        to: &Requester,
        purpose: Purpose,
        fields: impl IntoIterator<Item = Field>,
    ) {
        let mut message = self.message(Kind::QueuedFloorRequests).with(Field::QueuedRequestsPurpose(purpose));
        message.fields.extend(fields.into_iter().chain(track_info(to)));
        self.send(Audience::One(to.participant), message);
    }

    fn rejection(&self, kind: Kind, cause: u16, phrase: Option<&str>) -> Message {
        self.message(kind).with(Field::RejectCause { cause, phrase: phrase.unwrap_or_default().into() })
    }

    fn message(&self, kind: Kind) -> Message {
        Message::new(kind, self.ssrc)
    }

    pub(crate) fn sequence_number(&mut self) -> Field {
        let number = self.next_sequence_number;
        self.next_sequence_number = number.wrapping_add(1);
        Field::MessageSequenceNumber(number)
    }

    /// Adds Track Info, the Floor Indicator and what follows them, and sends.
    fn finish(
        &mut self,
        to: To<'_>,
        mut message: Message,
        is_dual: bool,
        rest: impl IntoIterator<Item = Field>,
    ) {
        let (audience, track) = match to {
            To::Many(audience) => (audience, None),
            To::One(requester) => (Audience::One(requester.participant), track_info(requester)),
        };
        let mut indicator = self.indicator;
        indicator.set(FloorIndicator::DUAL_FLOOR, is_dual);
        message.fields.extend(track.into_iter().chain([Field::FloorIndicator(indicator)]).chain(rest));
        self.send(audience, message);
    }
}

fn track_info(requester: &Requester) -> Option<Field> {
    requester.track.as_deref().cloned().map(Field::TrackInfo)
}

/// The parallel lists of a multi-talker Floor Taken, for as many of the latest talkers as a field has room for.
fn lists<T: Announced>(talkers: &[T]) -> Option<Vec<Field>> {
    let name = |talker: &T| talker.identity().public_name().to_owned();
    let alias = |talker: &T| talker.identity().alias.as_deref().unwrap_or_default().to_owned();
    let fits = |texts: &[String]| texts.iter().map(|text| 1 + text.len()).sum::<usize>() <= LIST_ROOM;
    let (users, listed) = (talkers.len().saturating_sub(LIST_ROOM / Location::MAX_SIZE)..talkers.len())
        .map(|first| (talkers[first..].iter().map(name).collect::<Vec<_>>(), &talkers[first..]))
        .find(|(users, _)| fits(users))?;
    let aliases: Vec<_> = listed.iter().map(alias).collect();
    let has_aliases = aliases.iter().any(|alias| !alias.is_empty()) && fits(&aliases);
    let mut fields = vec![Field::GrantedUsers(users), Field::SsrcList(listed.iter().map(T::ssrc).collect())];
    fields.extend(has_aliases.then_some(Field::FunctionalAliases(aliases)));
    fields.push(Field::Locations(listed.iter().map(|talker| talker.identity().location).collect()));
    Some(fields)
}

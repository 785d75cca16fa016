//! Seeded properties: what is written reads back the same, and no input causes a panic.

#![allow(clippy::unwrap_used)]

use std::net::IpAddr;

use mcptt_wire::rtp::Datagram;
use mcptt_wire::{Message, Plmn, decode, mcmc, mcpc, mcpt};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

fn text() -> impl Strategy<Value = String> {
    vec(prop_oneof![proptest::char::range(' ', '~'), proptest::char::range('\u{1}', char::MAX)], 1..12)
        .prop_map(String::from_iter)
}

fn location() -> impl Strategy<Value = mcpt::Location> {
    use mcpt::Location;
    let plmn = || any::<[u8; 3]>().prop_map(Plmn);
    prop_oneof![
        Just(Location::NotProvided),
        (plmn(), 0..1u32 << 28).prop_map(|(plmn, eci)| Location::Ecgi { plmn, eci }),
        (plmn(), any::<u16>()).prop_map(|(plmn, tac)| Location::TrackingArea { plmn, tac }),
        plmn().prop_map(Location::Plmn),
        any::<u16>().prop_map(Location::MbmsServiceArea),
        any::<u8>().prop_map(Location::MbsfnArea),
        any::<([u8; 3], [u8; 3])>()
            .prop_map(|(latitude, longitude)| Location::Coordinates { latitude, longitude }),
        any::<u16>().prop_map(Location::Altitude),
    ]
}

/// One of each field, shuffled, less those of `kept` that are false.
fn some_of<F: Clone + std::fmt::Debug>(all: Vec<BoxedStrategy<F>>) -> impl Strategy<Value = Vec<F>> {
    let kept = vec(prop::bool::weighted(0.8), all.len());
    (all.prop_shuffle(), kept).prop_map(|(all, kept)| {
        all.into_iter().zip(kept).filter_map(|(field, keep)| keep.then_some(field)).collect()
    })
}

fn floor_fields() -> impl Strategy<Value = Vec<mcpt::Field>> {
    use mcpt::Field;
    let track = (any::<(bool, bool)>(), text(), vec(any::<u32>(), 1..4)).prop_map(
        |((queueing, short), kind, path)| {
            let mut track = mcpt::TrackInfo::new(queueing, kind, path);
            track.short_length = short;
            Field::TrackInfo(track)
        },
    );
    let info = any::<(u8, u8)>().prop_map(|(position, priority)| mcpt::QueueInfo { position, priority });
    some_of(vec![
        any::<u8>().prop_map(Field::FloorPriority).boxed(),
        any::<u16>().prop_map(Field::Duration).boxed(),
        (any::<u16>(), text()).prop_map(|(cause, phrase)| Field::RejectCause { cause, phrase }).boxed(),
        info.prop_map(Field::QueueInfo).boxed(),
        text().prop_map(Field::GrantedPartyIdentity).boxed(),
        any::<bool>().prop_map(Field::PermissionToRequest).boxed(),
        text().prop_map(Field::UserId).boxed(),
        any::<u16>().prop_map(Field::QueueSize).boxed(),
        any::<u16>().prop_map(Field::MessageSequenceNumber).boxed(),
        text().prop_map(Field::QueuedUserId).boxed(),
        any::<u16>().prop_map(mcpt::Source).prop_map(Field::Source).boxed(),
        track.boxed(),
        (0..16u8, any::<bool>())
            .prop_map(|(subtype, ack_bit)| Field::MessageType { subtype, ack_bit })
            .boxed(),
        any::<u16>().prop_map(mcpt::FloorIndicator::from_bits_retain).prop_map(Field::FloorIndicator).boxed(),
        any::<u32>().prop_map(Field::Ssrc).boxed(),
        vec(text(), 0..5).prop_map(Field::GrantedUsers).boxed(),
        vec(any::<u32>(), 0..5).prop_map(Field::SsrcList).boxed(),
        text().prop_map(Field::FunctionalAlias).boxed(),
        vec(text(), 0..5).prop_map(Field::FunctionalAliases).boxed(),
        location().prop_map(Field::Location).boxed(),
        vec(location(), 0..5).prop_map(Field::Locations).boxed(),
        any::<u16>().prop_map(mcpt::Purpose).prop_map(Field::QueuedRequestsPurpose).boxed(),
        vec(text(), 0..5).prop_map(Field::QueuedUsers).boxed(),
        any::<u16>().prop_map(Field::QueuedRequestsResult).boxed(),
        any::<bool>().prop_map(|resume| Field::MediaFlow { resume }).boxed(),
        text().prop_map(Field::RevokeRequestUserId).boxed(),
    ])
}

fn session_fields() -> impl Strategy<Value = Vec<mcpc::Field>> {
    use mcpc::Field;
    let session_type = any::<u8>().prop_map(mcpc::SessionType);
    some_of(vec![
        any::<(u8, u8)>()
            .prop_map(|(audio_m_line, control_m_line)| Field::MediaStreams { audio_m_line, control_m_line })
            .boxed(),
        (session_type, text())
            .prop_map(|(session_type, uri)| Field::SessionIdentity { session_type, uri })
            .boxed(),
        text().prop_map(Field::WarningText).boxed(),
        text().prop_map(Field::GroupIdentity).boxed(),
        any::<bool>().prop_map(|confirmed| Field::AnswerState { confirmed }).boxed(),
        text().prop_map(Field::InvitingUser).boxed(),
        any::<u16>().prop_map(mcpc::ReasonCode).prop_map(Field::ReasonCode).boxed(),
        any::<u16>().prop_map(mcpc::ReasonCause).prop_map(Field::ReasonCause).boxed(),
        text().prop_map(Field::InvitedUser).boxed(),
        vec(any::<u8>(), 1..300).prop_map(Field::PckIMessage).boxed(),
    ])
}

fn mbms_fields() -> impl Strategy<Value = Vec<mcmc::Field>> {
    use mcmc::Field;
    let subchannel = (0..16u8, prop::option::of((1..16u8, any::<u16>())), any::<(u16, IpAddr)>()).prop_map(
        |(audio_m_line, floor, (media_port, address))| mcmc::Subchannel {
            audio_m_line,
            floor,
            media_port,
            address,
        },
    );
    let tmgi = any::<([u8; 3], Option<[u8; 3]>)>()
        .prop_map(|(service_id, plmn)| mcmc::Tmgi { service_id, plmn: plmn.map(Plmn) });
    some_of(vec![
        subchannel.prop_map(Field::Subchannel).boxed(),
        tmgi.prop_map(Field::Tmgi).boxed(),
        text().prop_map(Field::GroupId).boxed(),
        any::<bool>().prop_map(|active| Field::MonitoringState { active }).boxed(),
    ])
}

/// Any message that has its required fields.
fn message() -> impl Strategy<Value = Message> {
    let floor = (select(mcpt::Kind::ALL), any::<(u32, bool, bool)>(), floor_fields()).prop_map(
        |(kind, (ssrc, ack, early), mut fields)| {
            fields.retain(|field| !early || field.early_id().is_some());
            let mut message = mcpt::Message::new(kind, ssrc);
            message.ack_required = ack && kind.may_ask_for_ack();
            message.early_ids = early && !fields.is_empty();
            message.fields = fields;
            Message::Floor(message)
        },
    );
    let session = (select(mcpc::Kind::ALL), any::<(u32, bool)>(), session_fields()).prop_map(
        |(kind, (ssrc, ack), fields)| {
            let mut message = mcpc::Message::new(kind, ssrc, fields);
            message.ack_required = ack && kind.may_ask_for_ack();
            Message::Session(message)
        },
    );
    let mbms = (select(mcmc::Kind::ALL), any::<(u32, bool)>(), mbms_fields()).prop_map(
        |(kind, (ssrc, early), mut fields)| {
            fields.retain(|field| !early || field.early_id().is_some());
            let mut message = mcmc::Message::new(kind, ssrc, fields);
            message.early_ids = early;
            Message::Mbms(message)
        },
    );
    prop_oneof![4 => floor, 1 => session, 1 => mbms].prop_filter("a required field is missing", |message| {
        !matches!(message.encode(), Err(mcptt_wire::EncodeError::MissingField(_)))
    })
}

/// Reads any octets, and checks that what comes out can be shown, and written and read again.
fn read_anything(datagram: &[u8]) {
    Datagram::classify(datagram);
    for mut message in decode(datagram).flatten() {
        assert!(message.to_json()["message"].is_string());
        if let Message::Floor(floor) = &mut message {
            floor.early_ids = false;
        }
        assert_eq!(decode(&message.encode().unwrap()).collect::<Vec<_>>(), [Ok(message)]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(24380),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn messages_read_back_as_written(messages in vec(message(), 1..3)) {
        let datagram: Vec<u8> = messages.iter().flat_map(|message| message.encode().unwrap()).collect();
        prop_assert_eq!(decode(&datagram).collect::<Result<Vec<_>, _>>(), Ok(messages));
    }

    #[test]
    fn damaged_messages_cause_no_panic(message in message(), damage in vec(any::<(Index, u8)>(), 1..6), cut: Index) {
        let mut datagram = message.encode().unwrap();
        for (at, octet) in damage {
            *at.get_mut(&mut datagram) = octet;
        }
        read_anything(&datagram);
        read_anything(&datagram[..cut.index(datagram.len())]);
    }

    #[test]
    fn noise_under_a_sound_header_causes_no_panic(
        first in 0x80..0xc0u8,
        name in select(&["MCPT", "MCPC", "MCMC", "MCCP"][..]),
        noise in vec(prop_oneof![0..26u8, any::<u8>()], 0..200),
    ) {
        let words = u8::try_from(noise.len() / 4 + 2).unwrap();
        read_anything(&[&[first, 204, 0, words, 0, 0, 0, 1], name.as_bytes(), &noise].concat());
        read_anything(&noise);
    }
}

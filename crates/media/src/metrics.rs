//! The data plane's metrics. Every series is made at the start, so counting is one atomic addition.

use mcptt_controlling::Urgency;
use mcptt_participating::Reason;
use mcptt_wire::mcpt::{DenyCause, Kind, RevokeCause};
use mcptt_wire::srtcp;
use prometheus::core::Collector;
use prometheus::{CounterVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry};

use crate::Channel;

/// Why a packet went no further.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dropped {
    /// From an address that is no leg, or with an SSRC that no leg at a shared address has.
    UnknownSource,
    /// Neither RTP nor RTCP, or broken.
    Malformed,
    /// Larger than the receive buffer.
    TooLarge,
    /// A keep-alive or an RTCP report.
    KeepAlive,
    /// An APP packet that is no floor control message that this release knows.
    UnknownMessage,
    /// A floor message with no procedure in the present state.
    Unexpected,
    /// A dispatcher's message from someone who is none.
    NotAuthorised,
    /// Voice on a floor port, or a floor message on a media port.
    WrongPort,
    /// Voice from someone who does not hold the floor.
    NoPermission,
    /// From a relayed client whose controlling function is not known.
    NoUpstream,
    /// In a cluster, for a call whose controlling node cannot be reached, or may not act.
    Uncontrolled,
    /// In the clear, on a leg that has a key.
    Unprotected,
    /// With an MKI that is none of the leg's keys.
    UnknownKey,
    /// With a wrong tag.
    Forged,
    /// Authentic, but heard before, or one of the server's own.
    Replayed,
    /// A copy that its key could not protect.
    NotSealed,
    /// Beyond the leg's rate.
    RateLimited,
    /// Voice that a worker was too far behind to send.
    Overload,
    /// The server has failed in acting on it, or on its call.
    Panic,
    /// Dropped by the kernel because the worker did not read in time.
    SocketOverflow,
    /// A copy that the kernel would not send.
    SendFailed,
}

impl Dropped {
    const LABELS: [(Self, &str); 21] = [
        (Self::UnknownSource, "unknown_source"),
        (Self::Malformed, "malformed"),
        (Self::TooLarge, "too_large"),
        (Self::KeepAlive, "keep_alive"),
        (Self::UnknownMessage, "unknown_message"),
        (Self::Unexpected, "unexpected"),
        (Self::NotAuthorised, "not_authorised"),
        (Self::WrongPort, "wrong_port"),
        (Self::NoPermission, "no_permission"),
        (Self::NoUpstream, "no_upstream"),
        (Self::Uncontrolled, "uncontrolled"),
        (Self::Unprotected, "unprotected"),
        (Self::UnknownKey, "unknown_key"),
        (Self::Forged, "forged"),
        (Self::Replayed, "replayed"),
        (Self::NotSealed, "not_sealed"),
        (Self::Panic, "panic"),
        (Self::RateLimited, "rate_limited"),
        (Self::Overload, "overload"),
        (Self::SocketOverflow, "socket_overflow"),
        (Self::SendFailed, "send_failed"),
    ];
}

impl From<srtcp::Error> for Dropped {
    /// For a packet that has been received.
    fn from(error: srtcp::Error) -> Self {
        match error {
            srtcp::Error::Unprotected => Self::Unprotected,
            srtcp::Error::UnknownKey => Self::UnknownKey,
            srtcp::Error::Replayed | srtcp::Error::SharedSsrc => Self::Replayed,
            _ => Self::Forged,
        }
    }
}

/// What a datagram on a bearer is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Carried {
    Floor,
    Media,
    /// Map Group To Bearer or Unmap Group To Bearer.
    Control,
}

impl Carried {
    const LABELS: [(Self, &str); 3] =
        [(Self::Floor, "floor"), (Self::Media, "media"), (Self::Control, "control")];

    pub(crate) fn of(channel: Channel, payload: &[u8]) -> Self {
        match channel {
            Channel::Media => Self::Media,
            Channel::Floor if floor_kinds(payload).next().is_some() => Self::Floor,
            Channel::Floor => Self::Control,
        }
    }
}

/// Why the listeners of a bearer are served by unicast.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fallback {
    NoFreeSubchannel,
    BearerDeleted,
    BearerChanged,
    SendFailed,
}

impl Fallback {
    const LABELS: [(Self, &str); 4] = [
        (Self::NoFreeSubchannel, "no_free_subchannel"),
        (Self::BearerDeleted, "bearer_deleted"),
        (Self::BearerChanged, "bearer_changed"),
        (Self::SendFailed, "send_failed"),
    ];

    /// `None` for a conversation that has ended as it should.
    pub(crate) fn after(reason: Reason) -> Option<Self> {
        match reason {
            Reason::BearerDeleted => Some(Self::BearerDeleted),
            Reason::BearerChanged => Some(Self::BearerChanged),
            Reason::SendFailed => Some(Self::SendFailed),
            _ => None,
        }
    }
}

const URGENCIES: [(Urgency, &str); 3] = [
    (Urgency::Normal, "normal"),
    (Urgency::ImminentPeril, "imminent_peril"),
    (Urgency::Emergency, "emergency"),
];

/// One counter for each of a few values.
#[derive(Debug)]
pub(crate) struct Counters<K>(Vec<(K, IntCounter)>);

impl<K: Copy + PartialEq> Counters<K> {
    /// Each value's label follows `labels`, and is its name in `snake_case`.
    fn new(family: &IntCounterVec, labels: &[&str], names: impl Iterator<Item = (K, &'static str)>) -> Self {
        let counter = |name: &str| {
            let label = name.to_lowercase().replace([' ', '-'], "_");
            family.with_label_values(&[labels, &[&label]].concat())
        };
        Self(names.map(|(key, name)| (key, counter(name))).collect())
    }

    pub(crate) fn add(&self, key: K, count: usize) {
        if let Some((_, counter)) = self.0.iter().find(|(known, _)| *known == key) {
            counter.inc_by(count as u64);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Metrics {
    pub(crate) calls: IntGauge,
    pub(crate) participants: IntGauge,
    /// It also serves the limit on talkers.
    pub(crate) talkers: IntGauge,
    pub(crate) floor_in: Counters<Kind>,
    floor_out: Counters<Kind>,
    pub(crate) denies: Counters<DenyCause>,
    pub(crate) revokes: Counters<RevokeCause>,
    pub(crate) grant_seconds: Histogram,
    pub(crate) queue_wait_seconds: Histogram,
    pub(crate) media_in: IntCounter,
    pub(crate) media_out: IntCounter,
    pub(crate) media_shed: Counters<Urgency>,
    pub(crate) dropped: Counters<Dropped>,
    pub(crate) panics: IntCounter,
    /// By the number of the worker.
    pub(crate) busy_seconds: CounterVec,
    pub(crate) mbms_subchannels: IntGauge,
    pub(crate) mbms_packets: Counters<Carried>,
    pub(crate) mbms_duplicates: Counters<Carried>,
    pub(crate) mbms_fallbacks: Counters<Fallback>,
}

impl Metrics {
    pub(crate) fn register(registry: &Registry) -> prometheus::Result<Self> {
        let gauge = |name, help| add(registry, IntGauge::new(name, help)?);
        let counters = |name, help, labels| add(registry, IntCounterVec::new(Opts::new(name, help), labels)?);
        let histogram = |name, help, buckets: &[f64]| {
            add(registry, Histogram::with_opts(HistogramOpts::new(name, help).buckets(buckets.to_vec()))?)
        };
        let floor = counters(
            "mcptt_floor_messages_total",
            "Floor messages, each copy counted.",
            &["direction", "type"],
        )?;
        let denies = counters("mcptt_floor_denies_total", "Floor requests denied.", &["cause"])?;
        let revokes =
            counters("mcptt_floor_revokes_total", "Floor revokes, repeats not counted.", &["cause"])?;
        let media =
            counters("mcptt_media_packets_total", "Voice packets, each copy counted.", &["direction"])?;
        let dropped = counters("mcptt_packets_dropped_total", "Packets that went no further.", &["reason"])?;
        let packets = counters("mcptt_mbms_packets_total", "Datagrams sent on bearers.", &["kind"])?;
        let duplicates = counters(
            "mcptt_mbms_duplicates_total",
            "Copies for listeners that were not sent, since one served them all.",
            &["kind"],
        )?;
        let fallbacks = counters(
            "mcptt_mbms_fallbacks_total",
            "Times that the listeners of a bearer had to be served by unicast.",
            &["reason"],
        )?;
        let shed = counters("mcptt_media_shed_total", "Voice packets dropped for overload.", &["urgency"])?;
        let busy =
            Opts::new("mcptt_worker_busy_seconds_total", "The time that a worker was not waiting for work.");
        let kinds = || Kind::ALL.iter().map(|kind| (*kind, kind.name()));
        let deny_causes = DenyCause::KNOWN.iter().filter_map(|cause| Some((*cause, cause.phrase()?)));
        let revoke_causes = RevokeCause::KNOWN.iter().filter_map(|cause| Some((*cause, cause.phrase()?)));
        Ok(Self {
            calls: gauge("mcptt_calls", "Calls in progress.")?,
            participants: gauge("mcptt_participants", "Participants in all calls.")?,
            talkers: gauge("mcptt_talkers", "Holders of the floor in the calls that are controlled here.")?,
            floor_in: Counters::new(&floor, &["in"], kinds()),
            floor_out: Counters::new(&floor, &["out"], kinds()),
            denies: Counters::new(&denies, &[], deny_causes),
            revokes: Counters::new(&revokes, &[], revoke_causes),
            grant_seconds: histogram(
                "mcptt_floor_grant_seconds",
                "From the kernel's receipt of a Floor Request to the sending of the Floor Granted that answers it.",
                &[
                    25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.3,
                    1.0,
                ],
            )?,
            queue_wait_seconds: histogram(
                "mcptt_floor_queue_wait_seconds",
                "How long a granted request was in the queue.",
                &[0.01, 0.05, 0.1, 0.3, 1.0, 3.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0],
            )?,
            media_in: media.with_label_values(&["in"]),
            media_out: media.with_label_values(&["out"]),
            media_shed: Counters::new(&shed, &[], URGENCIES.into_iter()),
            panics: add(
                registry,
                IntCounter::new("mcptt_worker_panics_total", "Panics that a worker has outlived.")?,
            )?,
            busy_seconds: add(registry, CounterVec::new(busy, &["worker"])?)?,
            dropped: Counters::new(&dropped, &[], Dropped::LABELS.into_iter()),
            mbms_subchannels: gauge("mcptt_mbms_subchannels", "Subchannels that a conversation holds.")?,
            mbms_packets: Counters::new(&packets, &[], Carried::LABELS.into_iter()),
            mbms_duplicates: Counters::new(
                &duplicates,
                &[],
                Carried::LABELS.into_iter().filter(|(kind, _)| *kind != Carried::Control),
            ),
            mbms_fallbacks: Counters::new(&fallbacks, &[], Fallback::LABELS.into_iter()),
        })
    }

    pub(crate) fn floor_received(&self, datagram: &[u8]) {
        floor_kinds(datagram).for_each(|kind| self.floor_in.add(kind, 1));
    }

    pub(crate) fn floor_sent(&self, datagram: &[u8], copies: usize) {
        floor_kinds(datagram).for_each(|kind| self.floor_out.add(kind, copies));
    }
}

fn floor_kinds(datagram: &[u8]) -> impl Iterator<Item = Kind> {
    mcptt_wire::packets(datagram).filter_map(|packet| packet.ok()?.floor_kind())
}

pub(crate) fn add<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}

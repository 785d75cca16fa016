//! Brings back, at the start, what the store holds.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use mcptt_media::{FormerPorts, Plan, Ports, Reservation, Settings};
use mcptt_wire::srtcp::Share;

use crate::model::Id;
use crate::record::CallRecord;
use crate::registry::Entry;
use crate::store::Batch;
use crate::store::format::{Key, Snapshot, StoredCall, StoredParticipant, StoredPorts};
use crate::{Error, Registry};

impl Snapshot {
    pub(crate) fn former_ports(&self) -> FormerPorts {
        let mut ports = FormerPorts::default();
        for (call, participants) in self.calls.values() {
            ports.shared.insert(call.shared_ports.into());
            let own =
                participants.values().flat_map(|it| [it.placement.own_ports, it.placement.upstream_ports]);
            ports.own.extend(own.flatten().map(Ports::from));
        }
        ports.own.extend(self.reserved.values().copied().map(Ports::from));
        ports
    }
}

/// A call whose ports are open again.
struct Resumed {
    id: Id,
    call: StoredCall,
    participants: BTreeMap<Id, StoredParticipant>,
    settings: Settings,
    plan: Plan,
}

impl Registry {
    /// Nothing is checked again: the settings may have changed, but what was accepted must not keep a server down.
    pub(crate) async fn restore(
        &self,
        Snapshot { provisioning, bearer_keys, srtcp, calls, notes, reserved }: Snapshot,
        share: Option<Share>,
    ) -> io::Result<()> {
        self.0.keyring.restore(srtcp, share);
        self.restore_provisioning(provisioning, bearer_keys).await;
        let (mut batch, mut resumed) = (Batch::version(), Vec::with_capacity(calls.len()));
        let (mut by_name, mut by_ports) = (BTreeMap::new(), BTreeMap::new());
        for (name, former) in reserved {
            let reservation = self.0.plane.reserve_again(former.into()).map_err(io::Error::other)?;
            if reservation.ports() != former.into() {
                batch.put(Key::Reserved(&name), &StoredPorts::from(reservation.ports()));
            }
            by_ports.insert(former.into(), reservation.clone());
            by_name.insert(name, reservation);
        }
        self.0.notes.restore(notes, by_name);
        for (id, (call, participants)) in calls {
            let failure = |error| io::Error::other(format!("cannot restore the call {id}: {error}"));
            resumed.push(
                self.reopen(id.clone(), call, participants, &by_ports, &mut batch).await.map_err(failure)?,
            );
        }
        // The numbers of this run are reserved before any is sent. Calls must go on even if the disk is full.
        if let Ok(Err(error)) = self.0.journal.record(batch).await.await {
            use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
            if !matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) {
                return Err(io::Error::new(error.kind(), format!("the store cannot be written: {error}")));
            }
        }
        if self.reserve_indices().await.is_err() {
            tracing::error!("no floor message can be sent under an SRTCP key until the store can be written");
        }
        let count = resumed.len();
        for call in resumed {
            self.resume(call).await.map_err(io::Error::other)?;
        }
        if count > 0 {
            tracing::info!(calls = count, "restored");
        }
        Ok(())
    }

    async fn reopen(
        &self,
        id: Id,
        mut call: StoredCall,
        mut participants: BTreeMap<Id, StoredParticipant>,
        reserved: &BTreeMap<Ports, Reservation>,
        batch: &mut Batch,
    ) -> Result<Resumed, Error> {
        call.settings.join_group(&self.0.provisioned.read().await.groups)?;
        if let Err(error) = self.0.role.check_call(&call.settings) {
            tracing::warn!(call = %id, %error, "restored, although it could not be created now");
        }
        let leg = |(id, stored): (&Id, &StoredParticipant)| {
            let mut leg = stored.settings.leg(id, &call.settings, &stored.keys, &self.0.keyring)?;
            // That request was made, and answered, when it joined. Without floor control it could not make another.
            leg.participant.implicit_request &= !leg.has_floor_control;
            leg.ports = stored.placement.own_ports.and_then(|ports| reserved.get(&ports.into())).cloned();
            Ok((leg, stored.placement.into()))
        };
        let legs = participants.iter().map(leg).collect::<Result<_, Error>>()?;
        let plan = self.0.plane.plan_again(call.shared_ports.into(), legs)?;

        let mut has_moved =
            std::mem::replace(&mut call.shared_ports, plan.shared_ports().into()) != call.shared_ports;
        for ((participant, stored), berth) in participants.iter_mut().zip(plan.berths()) {
            if std::mem::replace(&mut stored.placement, berth.placement().into()) != stored.placement {
                batch.put(Key::Participant(&id, participant), stored);
                has_moved = true;
            }
        }
        if has_moved {
            tracing::error!(call = %id, "another program has its ports; its participants must be told the new ones");
        }
        let settings = call.for_plane(self.0.defaults);
        call.next_sequence_number = call.next_sequence_number.wrapping_add(Settings::RESERVED_NUMBERS);
        batch.put(Key::Call(&id), &call);
        Ok(Resumed { id, call, participants, settings, plan })
    }

    async fn resume(&self, Resumed { id, call, participants, settings, plan }: Resumed) -> Result<(), Error> {
        let (group, seats) =
            (call.settings.group().cloned(), self.0.seats.take(participants.len(), usize::MAX)?);
        let started = self.0.plane.create(id.shared(), settings, plan).await?;
        let record = CallRecord::start(id.clone(), call, participants, started, seats, &self.0.journal).await;
        let listeners = record
            .participants
            .values()
            .filter_map(|it| Some((it.leg.key, Some(it.stored.listening?.tmgi.0))));
        let listeners: Vec<_> = listeners.collect();
        if !listeners.is_empty() {
            // It fails only if a short T4 has ended the call, which its report will tell.
            drop(record.handle.listen(listeners).await);
        }
        self.table().insert(id, Entry { slot: Arc::new(Some(record).into()), group });
        Ok(())
    }
}

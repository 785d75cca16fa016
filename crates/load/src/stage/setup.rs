//! What call control would do for the radios of a load.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicUsize, Ordering};

use mcptt_client::Purpose;
use mcptt_wire::srtcp::Key;
use serde_json::{Map, Value, json};

use super::{Api, Stage, in_parallel};
use crate::fleet::Squad;
use crate::plan::{PREEMPTIVE, QUEUE_DEPTH, RadioId, Role};
use crate::{Aim, Fleet, Run};

/// A call's bearer.
struct Bearer {
    tmgi: String,
    /// The call's MCPTT group ID.
    group: String,
    /// The turn of the node that sends it.
    turn: usize,
}

impl Stage<'_> {
    /// Creates the fleet's bearers and calls, and aims its radios. `tell` hears how many calls are ready.
    ///
    /// Also after an error, [`take_down`](Self::take_down) removes what there is.
    pub fn set_up(&mut self, fleet: &mut Fleet, run: Run<'_>, tell: impl Fn(usize) + Sync) -> io::Result<()> {
        self.spk = fleet.is_protected().then(|| mcptt_client::random_key(Purpose::Spk)).transpose()?;
        let mut bearers = HashMap::new();
        for (turn, air) in fleet.airs.iter().flatten().enumerate() {
            let (path, api) = (format!("/v1/bearers/{}", air.tmgi), self.nodes.at(turn));
            match api.request("GET", &path, None) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => self.bearers.push(path.clone()),
                Err(error) => return Err(error),
                Ok(_) => {
                    return Err(io::Error::other(format!("{path}, chosen at random, exists; try again")));
                }
            }
            api.request("PUT", &path, Some(&air.document()?))?;
            bearers.extend(
                air.calls().map(|(call, group)| (call, Bearer { tmgi: air.tmgi.to_string(), group, turn })),
            );
        }
        fleet.squads.iter_mut().for_each(|squad| squad.is_spread = self.nodes.are_several());
        let ready = AtomicUsize::new(0);
        let aims = in_parallel(&fleet.squads, run.stop, |squad| {
            let aims =
                self.create(squad, &fleet.addresses(squad.number.into())?, bearers.get(&squad.number), run)?;
            tell(ready.fetch_add(1, Ordering::Relaxed) + 1);
            Ok(aims)
        })?;
        aims.into_iter().enumerate().for_each(|(call, aims)| fleet.aim(call, aims));
        Ok(())
    }

    fn create(
        &self,
        squad: &Squad,
        addresses: &[SocketAddr],
        bearer: Option<&Bearer>,
        run: Run<'_>,
    ) -> io::Result<Vec<Aim>> {
        let (path, home) = (self.path(squad.number), usize::from(squad.number));
        // Only the participants of a bearer's own node can use it.
        let turn_of = |radio: u16| {
            let bearer = bearer.filter(|_| squad.plan.listeners().contains(&radio));
            bearer.map_or(home + usize::from(radio), |bearer| bearer.turn)
        };
        let member = |(radio, address): (u16, &SocketAddr)| {
            let key = squad.keys.get(usize::from(radio)).map(|(key, _)| key);
            (radio, participant(RadioId { call: squad.number, radio }, *address, key))
        };
        let (members, guests): (Vec<_>, Vec<_>) = (0..)
            .zip(addresses)
            .map(member)
            .partition(|(radio, _)| self.nodes.are_same(turn_of(*radio), home));
        let members: Map<_, _> = members.into_iter().map(|(radio, it)| (radio.to_string(), it)).collect();
        let call = json!({
            "id": path.rsplit('/').next(),
            "urgency": if squad.plan.is_emergency { "emergency" } else { "normal" },
            "policy": policy(run, self.nodes.are_several()),
        });
        let mut near = call.clone();
        near["participants"] = members.clone().into();
        if let Some(Bearer { tmgi, group, .. }) = bearer {
            (near["bearers"], near["uri"]) = (json!([tmgi]), json!(group));
        }
        if self.controlling.is_some() {
            near["controlling"] = "remote".into();
        }
        self.calls.lock().unwrap_or_else(PoisonError::into_inner).push(path.clone());
        let near = self.nodes.at(home).request("POST", "/v1/calls", Some(&near))?["participants"].take();
        let put = |turn: usize, member: &str, body: &Value| {
            if run.is_stopped() {
                return Err(io::ErrorKind::Interrupted.into());
            }
            self.nodes.at(turn).request("PUT", &format!("{path}/participants/{member}"), Some(body))
        };
        if let Some(controlling) = self.controlling {
            let mut far = call;
            far["participants"] =
                members.iter().map(|(id, it)| (id.clone(), self.upstream_leg(it, &near[id]))).collect();
            let far = controlling.request("POST", "/v1/calls", Some(&far))?;
            for (id, mut member) in members {
                member["upstream"] = self.upstream(&far["participants"][&id]);
                put(home, &id, &member)?;
            }
        }
        let mut joined = HashMap::new();
        for (radio, guest) in guests {
            joined.insert(usize::from(radio), put(turn_of(radio), &radio.to_string(), &guest)?);
        }
        if let Some(Bearer { tmgi, turn, .. }) = bearer {
            for radio in squad.plan.listeners() {
                put(*turn, &format!("{radio}/listening"), &json!({"tmgi": tmgi}))?;
            }
        }
        (0..addresses.len())
            .map(|radio| aim(joined.get(&radio).unwrap_or(&near[radio.to_string()])))
            .collect()
    }

    /// Joins one more radio through `api`, and at the controlling server if that is another.
    pub(super) fn join(
        &self,
        api: &dyn Api,
        path: &str,
        radio: RadioId,
        address: SocketAddr,
        key: Option<&Key>,
    ) -> io::Result<()> {
        let mut member = participant(radio, address, key);
        let near = api.request("PUT", path, Some(&member))?;
        if let Some(controlling) = self.controlling {
            member["upstream"] =
                self.upstream(&controlling.request("PUT", path, Some(&self.upstream_leg(&member, &near)))?);
            api.request("PUT", path, Some(&member))?;
        }
        Ok(())
    }

    /// A participant as its controlling function has it: at the addresses that the participating function has answered.
    fn upstream_leg(&self, member: &Value, near: &Value) -> Value {
        let (mut leg, local) = (member.clone(), &near["upstream_local"]);
        (leg["floor"], leg["media"]) = (local["floor"].clone(), local["media"].clone());
        leg["key"] = self.spk.as_ref().map(Key::expose).into();
        leg
    }

    /// The way to the controlling function that has answered with this participant.
    fn upstream(&self, far: &Value) -> Value {
        json!({"floor": far["server"]["floor"], "media": far["server"]["media"], "key": self.spk.as_ref().map(Key::expose)})
    }
}

/// It sets what the checks rely on. No timer ends a burst in a stall, and a generator that is killed leaves no calls.
///
/// In a cluster T1 must free the floor of a talker whose node has died, or whose Floor Release a failover has swallowed.
/// T3 must do the same once that talker is pre-empted, which stops T1.
fn policy(run: Run<'_>, is_cluster: bool) -> Value {
    let silence = if is_cluster { "4s" } else { "60s" };
    let after_the_run = format!("{}s", run.length.as_secs() + 3600);
    json!({
        "mode": "single", "queue_depth": QUEUE_DEPTH, "preempt_priority": PREEMPTIVE, "on_inactivity": "release",
        "timers": {"t1": silence, "t2": after_the_run, "t3": silence, "t4": after_the_run, "t7": "1s", "t8": "1s", "t9": "0s"},
    })
}

fn participant(id: RadioId, address: SocketAddr, key: Option<&Key>) -> Value {
    let role = Role::of(id.radio);
    json!({
        "user": id.user(), "floor": address, "media": address, "ssrc": id.ssrc(),
        "max_priority": role.priority(), "queueing": role != Role::CannotQueue, "key": key.map(Key::expose),
    })
}

fn aim(participant: &Value) -> io::Result<Aim> {
    let address = |channel| {
        let address = participant["server"][channel].as_str().and_then(|text| text.parse().ok());
        address.ok_or_else(|| {
            io::Error::other(format!("the answer has no server.{channel}; is this an mcptt server?"))
        })
    };
    Ok(Aim { floor: Some(address("floor")?), media: address("media")? })
}

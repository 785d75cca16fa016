//! What call control would do for the radios of a load.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::PoisonError;
use std::sync::atomic::{AtomicUsize, Ordering};

use mcptt_client::Purpose;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::srtcp::Key;
use serde_json::{Map, Value, json};

use super::{Api, LoadTest, in_parallel};
use crate::plan::{PREEMPTIVE, QUEUE_DEPTH, RadioId, Role};
use crate::radios::CallRadios;
use crate::{Radios, Run, ServerAddresses};

/// A call's bearer.
struct CallBearer {
    tmgi: Tmgi,
    /// The call's MCPTT group ID.
    group: String,
    /// The round-robin turn of the node that sends on the bearer.
    turn: usize,
}

impl LoadTest<'_> {
    /// Creates the bearers and calls, and tells the radios the server's addresses. `on_progress` gets the number of calls
    /// that are ready.
    ///
    /// Call [`take_down`](Self::take_down) after an error too, to remove what has been created.
    pub fn set_up(
        &mut self,
        radios: &mut Radios,
        run: Run<'_>,
        on_progress: impl Fn(usize) + Sync,
    ) -> io::Result<()> {
        self.spk = radios.is_protected().then(|| mcptt_client::random_key(Purpose::Spk)).transpose()?;
        let mut bearers = HashMap::new();
        for (turn, tunnel) in radios.bearers.iter().flatten().enumerate() {
            let path = format!("/v1/bearers/{}", tunnel.tmgi);
            let api = self.node(turn);
            match api.request("GET", &path, None) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => self.bearers.push(path.clone()),
                Err(error) => return Err(error),
                Ok(_) => {
                    return Err(io::Error::other(format!("{path}, chosen at random, exists; try again")));
                }
            }
            api.request("PUT", &path, Some(&tunnel.document()?))?;
            for (call, group) in tunnel.calls() {
                bearers.insert(call, CallBearer { tmgi: tunnel.tmgi, group, turn });
            }
        }
        radios.by_call.iter_mut().for_each(|own| own.is_spread = self.nodes.len() > 1);
        let ready = AtomicUsize::new(0);
        let servers = in_parallel(&radios.by_call, run.stop, |own| {
            let servers =
                self.create(own, &radios.addresses(own.number.into())?, bearers.get(&own.number), run)?;
            on_progress(ready.fetch_add(1, Ordering::Relaxed) + 1);
            Ok(servers)
        })?;
        radios.by_call.iter_mut().zip(servers).for_each(|(own, servers)| own.servers = servers);
        Ok(())
    }

    fn create(
        &self,
        own: &CallRadios,
        addresses: &[SocketAddr],
        bearer: Option<&CallBearer>,
        run: Run<'_>,
    ) -> io::Result<Vec<ServerAddresses>> {
        let path = self.path(own.number);
        let home = usize::from(own.number);
        // Only the participants of a bearer's own node can use it.
        let turn_of = |radio: u16| {
            let bearer = bearer.filter(|_| own.plan.listeners().contains(&radio));
            bearer.map_or(home + usize::from(radio), |bearer| bearer.turn)
        };
        let member = |(radio, address): (u16, &SocketAddr)| {
            let key = own.keys.get(usize::from(radio)).map(|(key, _)| key);
            (radio, participant(RadioId { call: own.number, radio }, *address, key))
        };
        let (members, elsewhere): (Vec<_>, Vec<_>) = (0..)
            .zip(addresses)
            .map(member)
            .partition(|(radio, _)| turn_of(*radio) % self.nodes.len() == home % self.nodes.len());
        let members: Map<_, _> = members.into_iter().map(|(radio, it)| (radio.to_string(), it)).collect();
        let call = json!({
            "id": path.rsplit('/').next(),
            "urgency": if own.plan.is_emergency { "emergency" } else { "normal" },
            "policy": policy(run, self.nodes.len() > 1),
        });
        let mut serving = call.clone();
        serving["participants"] = members.clone().into();
        if let Some(CallBearer { tmgi, group, .. }) = bearer {
            serving["bearers"] = json!([tmgi.to_string()]);
            serving["uri"] = json!(group);
        }
        if self.controlling.is_some() {
            serving["controlling"] = "remote".into();
        }
        self.calls.lock().unwrap_or_else(PoisonError::into_inner).push(path.clone());
        let serving = self.node(home).request("POST", "/v1/calls", Some(&serving))?["participants"].take();
        let put = |turn: usize, member: &str, body: &Value| {
            if run.is_stopped() {
                return Err(io::ErrorKind::Interrupted.into());
            }
            self.node(turn).request("PUT", &format!("{path}/participants/{member}"), Some(body))
        };
        if let Some(controlling) = self.controlling {
            let mut remote = call;
            remote["participants"] =
                members.iter().map(|(id, it)| (id.clone(), self.upstream_leg(it, &serving[id]))).collect();
            let remote = controlling.request("POST", "/v1/calls", Some(&remote))?;
            for (id, mut member) in members {
                member["upstream"] = self.upstream(&remote["participants"][&id]);
                put(home, &id, &member)?;
            }
        }
        let mut joined = HashMap::new();
        for (radio, member) in elsewhere {
            joined.insert(usize::from(radio), put(turn_of(radio), &radio.to_string(), &member)?);
        }
        if let Some(CallBearer { tmgi, turn, .. }) = bearer {
            for radio in own.plan.listeners() {
                put(*turn, &format!("{radio}/listening"), &json!({"tmgi": tmgi.to_string()}))?;
            }
        }
        (0..addresses.len())
            .map(|radio| server_addresses(joined.get(&radio).unwrap_or(&serving[radio.to_string()])))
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
        let serving = api.request("PUT", path, Some(&member))?;
        if let Some(controlling) = self.controlling {
            let remote = controlling.request("PUT", path, Some(&self.upstream_leg(&member, &serving)))?;
            member["upstream"] = self.upstream(&remote);
            api.request("PUT", path, Some(&member))?;
        }
        Ok(())
    }

    /// A participant as its controlling function has it: at the addresses that the participating function has answered.
    fn upstream_leg(&self, member: &Value, serving: &Value) -> Value {
        let mut leg = member.clone();
        let local = &serving["upstream_local"];
        leg["floor"] = local["floor"].clone();
        leg["media"] = local["media"].clone();
        leg["key"] = self.spk.as_ref().map(Key::expose).into();
        leg
    }

    /// The `upstream` setting that leads to the controlling function, from its answer about the participant.
    fn upstream(&self, remote: &Value) -> Value {
        json!({"floor": remote["server"]["floor"], "media": remote["server"]["media"], "key": self.spk.as_ref().map(Key::expose)})
    }
}

/// The policy that the checks rely on. No timer ends a burst during a stall, and T4 ends the calls of a generator that is
/// killed.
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

fn server_addresses(participant: &Value) -> io::Result<ServerAddresses> {
    let address = |channel| {
        let address = participant["server"][channel].as_str().and_then(|text| text.parse().ok());
        address.ok_or_else(|| {
            io::Error::other(format!("the answer has no server.{channel}; is this an mcptt server?"))
        })
    };
    Ok(ServerAddresses { floor: Some(address("floor")?), media: address("media")? })
}

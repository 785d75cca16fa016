//! A simulated radio's participant on the server: joining, leaving and listening, through the API.

use std::net::{IpAddr, SocketAddr};

use anyhow::Context;
use mcptt_client::{Purpose, Reception, Tuner};
use mcptt_registry::model::Id;
use mcptt_wire::mcmc::Tmgi;
use serde_json::{Value, json};
use ureq::http::StatusCode;

use super::{Api, tolerate};

/// A call, and the servers that it is on.
#[derive(Debug, Clone)]
pub(crate) struct CallServers {
    pub(crate) call: Id,
    /// The server that the radios talk to.
    pub(crate) api: Api,
    /// The server that controls the call, if `api` only relays it.
    pub(crate) controlling: Option<Api>,
}

#[derive(Debug, Clone)]
pub(crate) struct Participant {
    servers: CallServers,
    path: String,
    /// The participant as the server described it when it joined.
    joined: Value,
}

impl Participant {
    /// Joins the call. In a relayed call, each server is told the other's addresses for the participant, and if the
    /// participant has a key, the hop between the servers gets a random one.
    pub(super) async fn join(servers: &CallServers, id: &Id, mut settings: Value) -> anyhow::Result<Self> {
        let path = format!("/v1/calls/{}/participants/{id}", servers.call);
        let joined = servers.api.call("PUT", &path, Some(settings.clone())).await?;
        let participant = Self { servers: servers.clone(), path, joined };
        let link = async {
            let local = &participant.joined["upstream_local"];
            let controlling = match (&servers.controlling, local.is_object()) {
                (None, false) => return Ok(()),
                (Some(controlling), true) => controlling,
                (None, true) => {
                    anyhow::bail!("the call is only relayed here; --controlling names its other server")
                }
                (Some(_), false) => anyhow::bail!("the call is controlled here, and needs no --controlling"),
            };
            let mut leg = settings.clone();
            leg["floor"] = local["floor"].clone();
            leg["media"] = local["media"].clone();
            if leg["key"].is_object() {
                leg["key"] = mcptt_client::random_key(Purpose::Spk)?.expose();
            }
            let upstream_key = leg["key"].clone();
            settings["upstream"] =
                controlling.call("PUT", &participant.path, Some(leg)).await?["server"].take();
            settings["upstream"]["key"] = upstream_key;
            servers.api.call("PUT", &participant.path, Some(settings)).await.map(drop)
        };
        match link.await {
            Ok(()) => Ok(participant),
            Err(error) => {
                let _ = participant.leave().await;
                Err(error)
            }
        }
    }

    /// Where the radio is to send on `floor` or `media`.
    pub(super) fn server(&self, channel: &str) -> anyhow::Result<SocketAddr> {
        parse(&self.joined["server"][channel]).with_context(|| format!("the answer has no server.{channel}"))
    }

    /// Whether the participant is still this radio: the call goes on, and nobody has removed or replaced it.
    pub(crate) async fn is_current(&self) -> anyhow::Result<bool> {
        let now = tolerate(StatusCode::NOT_FOUND, self.servers.api.call("GET", &self.path, None).await)?;
        Ok(now["floor"] == self.joined["floor"])
    }

    /// Leaves the call, unless the radio is already out of it.
    pub(super) async fn leave(&self) -> anyhow::Result<()> {
        if self.is_current().await? {
            let is_relayed = self.joined["upstream_local"].is_object();
            let controlling = self.servers.controlling.iter().filter(|_| is_relayed);
            for api in std::iter::once(&self.servers.api).chain(controlling) {
                tolerate(StatusCode::NOT_FOUND, api.call("DELETE", &self.path, None).await)?;
            }
        }
        Ok(())
    }

    /// Joins a bearer's multicast groups. The API stands in for the bearer's announcement.
    pub(super) async fn tune(&self, tmgi: Tmgi, interface: IpAddr) -> anyhow::Result<(Reception, Tuner)> {
        let CallServers { call, api, .. } = &self.servers;
        let bearer = api.call("GET", &format!("/v1/bearers/{tmgi}"), None).await?;
        let call = api.call("GET", &format!("/v1/calls/{call}"), None).await?;
        let has_bearer = call["bearers"].as_array().is_some_and(|bearers| bearers.contains(&bearer["id"]));
        let group = call["uri"]
            .as_str()
            .filter(|_| has_bearer)
            .with_context(|| format!("the call has no bearer {tmgi}"))?;
        let subchannels = bearer["subchannels"].as_array().map_or(&[][..], Vec::as_slice);
        // Floor messages first, so that Floor Taken is seen before the voice that it announces.
        let ports = ["floor_port", "media_port"].into_iter().flat_map(|port| {
            subchannels.iter().filter_map(move |it| {
                Some(SocketAddr::new(parse(&it["address"])?, it[port].as_u64()?.try_into().ok()?))
            })
        });
        let general_purpose =
            parse(&bearer["general_purpose"]).context("the bearer has no general_purpose")?;
        let reception = Reception::join(general_purpose, ports, interface)
            .with_context(|| format!("cannot join the multicast groups of {tmgi} on {interface}"))?;
        Ok((reception, Tuner::new(group, tmgi)))
    }

    /// Reports the bearer that the radio listens to, or that there is none.
    pub(super) async fn report(&self, tmgi: Option<Tmgi>) -> anyhow::Result<()> {
        let method = if tmgi.is_some() { "PUT" } else { "DELETE" };
        let body = tmgi.map(|tmgi| json!({"tmgi": tmgi.to_string()}));
        self.servers.api.call(method, &format!("{}/listening", self.path), body).await.map(drop)
    }
}

fn parse<T: std::str::FromStr>(text: &Value) -> Option<T> {
    text.as_str()?.parse().ok()
}

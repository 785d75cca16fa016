//! `mcptt talk --off-network`: the radio talks with other radios directly.

use std::net::{IpAddr, SocketAddr};

use anyhow::{anyhow, bail};
use mcptt_client::off_network::{InvalidSettings, Target};
use mcptt_wire::monp;

use crate::simulation::{Detail, OffNetwork, Step, User};

/// The options that need a server. Each option here names them all, since clap waives `requires` beside a conflict.
const OF_A_SERVER: [&str; 15] = [
    "server",
    "controlling",
    "token_file",
    "ca_cert",
    "bearer",
    "floor_key",
    "control_key",
    "dispatcher",
    "sip",
    "tcp",
    "password",
    "access_token",
    "impu",
    "session_type",
    "answer",
];

#[derive(Debug, clap::Args)]
#[group(id = "without_server")]
#[command(next_help_heading = "Off-network")]
pub(super) struct Options {
    /// Talk without a server, on the interface of --bind: to the group in --call at this multicast address, or to the user
    /// in --call at this unicast address. The port is 8809 unless it is given
    #[arg(long = "off-network", value_name = "ADDRESS", value_parser = address, conflicts_with_all = OF_A_SERVER)]
    pub(super) address: Option<SocketAddr>,
    /// Have the best-ranked radio arbitrate, not the talker; this radio's rank, 0 to 255, also limits its priority
    #[arg(long, value_name = "N", requires = "address", conflicts_with_all = OF_A_SERVER)]
    rank: Option<u8>,
    /// Make each press a broadcast, which takes the floor at once and which only an emergency may interrupt
    #[arg(long, requires = "address", conflicts_with = "rank", conflicts_with_all = OF_A_SERVER)]
    broadcast: bool,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let ip = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let without_port = ip.parse().map(|ip| SocketAddr::new(ip, monp::PORT));
    without_port.or(text.parse()).or(Err("must be IP, IP:PORT or [IP]:PORT, such as 239.255.0.1"))
}

impl Options {
    pub(super) fn open(
        &self,
        address: SocketAddr,
        call: &str,
        user: &User,
        local: IpAddr,
    ) -> anyhow::Result<OffNetwork> {
        let needs_group = format!("needs a group's multicast address, and {} is none", address.ip());
        let target = match (address.ip().is_multicast(), self.rank) {
            (true, None) => Target::Group(call.into()),
            (true, Some(rank)) => Target::RankedGroup { group: call.into(), rank },
            (false, Some(_)) => bail!("--rank {needs_group}"),
            (false, None) if self.broadcast => bail!("--broadcast {needs_group}"),
            (false, None) => Target::User(call.into()),
        };
        let opened = OffNetwork::open(user, user.off_network(target, address), local, Detail::All);
        let mut radio =
            opened.map_err(|error| match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(InvalidSettings::User) => anyhow!("--user: {error}"),
                Some(InvalidSettings::Target | InvalidSettings::OwnUser) => anyhow!("--call: {error}"),
                Some(_) => anyhow!("--off-network: {error}"),
                None => anyhow!("--off-network {address} with --bind {local}: {error}"),
            })?;
        radio.broadcasts = self.broadcast;
        if user.implicit_request {
            radio.act(&Step::Press);
        }
        Ok(radio)
    }
}

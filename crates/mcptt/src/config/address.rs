//! The forms of address that several sections have.

use std::net::{IpAddr, SocketAddr};

use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Listen(pub(super) SocketAddr);

impl TryFrom<toml::Value> for Listen {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let address = value.as_str().and_then(|text| text.parse().ok());
        address
            .map(Self)
            .ok_or("must be an IP address and a port, such as \"127.0.0.1:8080\" or \"[::]:8080\"")
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Ip(pub(super) IpAddr);

impl TryFrom<String> for Ip {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let ip = text.parse().ok().map(|ip: IpAddr| ip.to_canonical()).filter(|ip| !ip.is_multicast());
        ip.map(Self).ok_or("must be a host's IP address without a port, such as 127.0.0.1 or ::1")
    }
}

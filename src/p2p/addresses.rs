//! Peers' addresses in libp2p's form, and which of a host's several are worth passing on.

use std::net::IpAddr;

use libp2p::{Multiaddr, multiaddr::Protocol};

use super::endpoint::{AddressError, Endpoint, Host};

pub(crate) fn multiaddr(endpoint: &Endpoint) -> Multiaddr {
    let host = match &endpoint.host {
        Host::Ip(ip) => Multiaddr::from(*ip),
        Host::Name(name) => Protocol::Dns(name.into()).into(),
    };
    host.with(Protocol::Tcp(endpoint.port))
}

/// `None` unless it is a host and a TCP port, with or without a peer's id.
pub(super) fn endpoint(address: &Multiaddr) -> Option<Endpoint> {
    let parts: Vec<_> = address.iter().collect();
    let [host, Protocol::Tcp(port), rest @ ..] = &parts[..] else { return None };
    if !matches!(rest, [] | [Protocol::P2p(_)]) {
        return None;
    }
    match host {
        Protocol::Ip4(ip) => Some(Endpoint { host: Host::Ip((*ip).into()), port: *port }),
        Protocol::Ip6(ip) => Some(Endpoint { host: Host::Ip((*ip).into()), port: *port }),
        Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => format!("{name}:{port}").parse().ok(),
        _ => None,
    }
}

/// `HOST:PORT`, or a multiaddr.
pub(crate) fn address(typed: &str) -> Result<Multiaddr, AddressError> {
    let typed = typed.trim();
    if !typed.starts_with('/') {
        return Ok(multiaddr(&typed.parse()?));
    }
    typed.parse().ok().filter(|address| endpoint(address).is_some()).ok_or(AddressError::Multiaddr)
}

/// The same, for an address that somebody is to dial.
pub(crate) fn dialable_address(typed: &str) -> Result<Multiaddr, AddressError> {
    let address = address(typed)?;
    match endpoint(&address) {
        Some(endpoint) if endpoint.is_dialable() => Ok(address),
        _ => Err(AddressError::NotDialable),
    }
}

/// From how far an address can be dialled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    Machine,
    Link,
    Site,
    Anywhere,
}

impl Reach {
    /// A name is taken to reach anywhere.
    pub(crate) fn of(endpoint: &Endpoint) -> Self {
        match endpoint.ip() {
            Some(ip) if ip.is_loopback() => Self::Machine,
            Some(IpAddr::V4(ip)) if ip.is_link_local() => Self::Link,
            Some(IpAddr::V6(ip)) if ip.is_unicast_link_local() => Self::Link,
            Some(IpAddr::V4(ip)) if ip.is_private() || matches!(ip.octets(), [100, 64..128, ..]) => Self::Site,
            Some(IpAddr::V6(ip)) if ip.is_unique_local() => Self::Site,
            _ => Self::Anywhere,
        }
    }
}

/// One host's addresses, those that reach furthest first. Loopback counts only if it has no other: from another
/// machine, it leads to that machine's own peer.
pub(super) fn worth_dialling(addresses: Vec<Multiaddr>) -> Vec<Multiaddr> {
    let reach = |address: Multiaddr| Some((Reach::of(&endpoint(&address)?), address));
    let mut ranked: Vec<_> = addresses.into_iter().filter_map(reach).collect();
    if ranked.iter().any(|(reach, _)| *reach > Reach::Link) {
        ranked.retain(|(reach, _)| *reach > Reach::Link);
    }
    ranked.sort_by_key(|(reach, _)| std::cmp::Reverse(*reach));
    ranked.into_iter().map(|(_, address)| address).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_passed_on_only_by_a_host_that_has_nothing_else() {
        let all = |typed: &[&str]| typed.iter().map(|text| address(text).unwrap()).collect::<Vec<_>>();
        let several = all(&["127.0.0.1:7", "[fe80::1]:7", "172.17.0.1:7", "192.0.2.1:7"]);
        assert_eq!(worth_dialling(several), all(&["192.0.2.1:7", "172.17.0.1:7"]));
        assert_eq!(worth_dialling(all(&["127.0.0.1:7"])), all(&["127.0.0.1:7"]));
    }
}

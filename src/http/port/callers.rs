//! Whose limits a connection or a request counts against.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    str::FromStr,
};

use axum::http::HeaderMap;

pub(super) const FORWARDED_FOR: &str = "x-forwarded-for";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// This machine itself, or a trusted proxy: held to the overall limits alone.
    Own,
    /// An IPv4 address, or the /64 of an IPv6 one.
    Address(IpAddr),
}

/// An address, or a range such as `10.0.0.0/8`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Network {
    base: IpAddr,
    prefix: u32,
}

/// The address's first `bits` bits.
fn prefix_of(address: IpAddr, bits: u32) -> IpAddr {
    match address {
        IpAddr::V4(v4) => Ipv4Addr::from_bits(v4.to_bits() & !u32::MAX.unbounded_shr(bits)).into(),
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() & !u128::MAX.unbounded_shr(bits)).into(),
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(typed: &str) -> Result<Self, String> {
        let bad = || format!("{typed:?} is neither an IP address nor a range such as 10.0.0.0/8");
        let (address, prefix) = typed.split_once('/').map_or((typed, None), |(address, bits)| (address, Some(bits)));
        let address = address.trim_matches(['[', ']']).parse::<IpAddr>().map_err(|_| bad())?.to_canonical();
        let whole = if address.is_ipv4() { 32 } else { 128 };
        let prefix = prefix.map_or(Ok(whole), str::parse).ok().filter(|&bits| bits <= whole).ok_or_else(bad)?;
        Ok(Self { base: prefix_of(address, prefix), prefix })
    }
}

pub(super) fn is_trusted(address: IpAddr, proxies: &[Network]) -> bool {
    proxies.iter().any(|network| prefix_of(address, network.prefix) == network.base)
}

/// Some proxies add the port.
fn hop(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?.trim();
    let address = text.parse().or_else(|_| text.parse().map(|with_port: SocketAddr| with_port.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}

impl Caller {
    fn at(address: IpAddr) -> Self {
        Self::Address(prefix_of(address, 64))
    }

    pub(super) fn of_connection(peer: IpAddr, proxies: &[Network]) -> Self {
        if peer == Ipv4Addr::LOCALHOST || peer == Ipv6Addr::LOCALHOST || is_trusted(peer, proxies) {
            return Self::Own;
        }
        Self::at(peer)
    }

    /// Each proxy appends whom it heard from, so the last entry that is no trusted proxy is the last to be believed.
    pub(super) fn of_request(peer: IpAddr, headers: &HeaderMap, proxies: &[Network]) -> Self {
        if !headers.contains_key(FORWARDED_FOR) {
            return Self::of_connection(peer, proxies);
        }
        let lines = headers.get_all(FORWARDED_FOR).into_iter();
        let mut hops = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b',')).rev().map_while(hop);
        let mut caller = peer;
        while is_trusted(caller, proxies)
            && let Some(before) = hops.next()
        {
            caller = before;
        }
        Self::at(caller)
    }
}

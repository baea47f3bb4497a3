//! A host and a port, as people type them.

use std::{
    fmt, io,
    net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs},
    str::FromStr,
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Host {
    Ip(IpAddr),
    Name(String),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Endpoint {
    pub(crate) host: Host,
    pub(crate) port: u16,
}

/// None of these repeats the address, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub(crate) enum AddressError {
    #[error("an address is HOST:PORT, such as 192.0.2.1:26660, [2001:db8::1]:26660 or node.example:26660")]
    Form,
    #[error("an IPv6 address goes in brackets, as in [2001:db8::1]:26660")]
    Brackets,
    #[error("this address is HOST:PORT alone: it is plain TCP, with no user, password, path or TLS")]
    NotPlain,
    #[error("nobody can dial port 0, 0.0.0.0 or [::]; give the host's own address and port")]
    NotDialable,
    #[error("a multiaddr is /ip4, /ip6 or /dns, then /tcp, and may end in /p2p, as in /ip4/192.0.2.1/tcp/26660/p2p/ID")]
    Multiaddr,
}

fn is_host_name(text: &str) -> bool {
    let is_label =
        |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    // Digits and dots alone are a mistyped IP address.
    let is_numeric = text.chars().all(|c| c.is_ascii_digit() || c == '.');
    !is_numeric && text.len() <= 254 && text.strip_suffix('.').unwrap_or(text).split('.').all(is_label)
}

impl FromStr for Endpoint {
    type Err = AddressError;

    fn from_str(typed: &str) -> Result<Self, AddressError> {
        let typed = typed.trim().to_ascii_lowercase();
        let text = typed.strip_prefix("tcp://").or(typed.strip_prefix("http://")).unwrap_or(&typed);
        let text = text.trim_end_matches('/');
        if text.contains(['@', '/', '?']) {
            return Err(AddressError::NotPlain);
        }
        if let Ok(socket) = text.parse::<SocketAddr>() {
            return Ok(socket.into());
        }
        let (name, port) = text.rsplit_once(':').ok_or(AddressError::Form)?;
        if name.contains(':') && !name.starts_with('[') {
            return Err(AddressError::Brackets);
        }
        match port.parse() {
            Ok(port) if is_host_name(name) => Ok(Self { host: Host::Name(name.into()), port }),
            _ => Err(AddressError::Form),
        }
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(socket: SocketAddr) -> Self {
        Self { host: Host::Ip(socket.ip()), port: socket.port() }
    }
}

impl Endpoint {
    /// The host's address, if it takes no resolver to tell.
    pub(crate) fn ip(&self) -> Option<IpAddr> {
        match &self.host {
            Host::Ip(ip) => Some(*ip),
            Host::Name(name) if name == "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
            Host::Name(_) => None,
        }
    }

    pub(crate) fn is_dialable(&self) -> bool {
        self.port != 0 && !self.ip().is_some_and(|ip| ip.is_unspecified())
    }

    /// The one socket to listen on. Of a name's addresses, IPv4 comes first. It blocks while the resolver works.
    pub(crate) fn to_listen_on(&self) -> io::Result<SocketAddr> {
        if let Some(ip) = self.ip() {
            return Ok(SocketAddr::new(ip, self.port));
        }
        let first = self.to_string().to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
        first.ok_or_else(|| io::Error::other("the name has no address"))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Ip(ip) => SocketAddr::new(*ip, self.port).fmt(f),
            Host::Name(name) => write!(f, "{name}:{}", self.port),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endpoint_is_read_as_typed_or_refused_by_cause() {
        for (typed, shown) in [
            (" 192.0.2.1:7 ", "192.0.2.1:7"),
            ("TCP://[2001:DB8::1]:7/", "[2001:db8::1]:7"),
            ("http://Node_1.Example.:7", "node_1.example.:7"),
        ] {
            assert_eq!(typed.parse::<Endpoint>().unwrap().to_string(), shown);
        }
        for typed in ["", "node", ":7", "node:65536", "192.0.2.256:7", "a..b:7", "a b:7", "[node]:7", "[::1]"] {
            assert!(matches!(typed.parse::<Endpoint>(), Err(AddressError::Form)), "{typed}");
        }
        for typed in ["me:secret@node:7", "https://node:7", "node:7/path", "unix:///socket"] {
            assert!(matches!(typed.parse::<Endpoint>(), Err(AddressError::NotPlain)), "{typed}");
        }
        assert!(matches!("::1:7".parse::<Endpoint>(), Err(AddressError::Brackets)));
    }
}

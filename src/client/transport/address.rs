//! Where an RPC server is. Hosted servers put their keys in the URL, so only the scheme, host and port are ever shown.

use std::{fmt, net::IpAddr, path::PathBuf, str::FromStr};

use crate::client::{
    error::{ClientError, Result},
    platform::{
        http::{Url, origin},
        request::Way,
    },
};

#[derive(Clone, PartialEq)]
pub(crate) struct Address {
    pub(super) url: Url,
    socket: Option<PathBuf>,
    /// The home's own node. Its certificate names it as others see it, so that is not checked.
    is_own: bool,
}

/// As people type it: `host:port` and CometBFT's `tcp://` both mean HTTP.
impl FromStr for Address {
    type Err = ClientError;

    fn from_str(typed: &str) -> Result<Self> {
        let typed = typed.trim();
        let (scheme, rest) = typed.split_once("://").unwrap_or(("http", typed));
        let bad = |cause: &dyn fmt::Display| {
            let shown =
                if rest.contains(['@', '/', '?', ':']) { "what was given".into() } else { format!("{typed:?}") };
            ClientError::Input(format!(
                "{shown} is not an RPC address ({cause}); it should look like http://127.0.0.1:26657"
            ))
        };
        let (url, socket) = match scheme.to_ascii_lowercase().as_str() {
            "unix" if !rest.is_empty() => ("http://localhost".into(), Some(rest.into())),
            "tcp" | "http" => (format!("http://{rest}"), None),
            "https" => (format!("https://{rest}"), None),
            _ => return Err(bad(&"the schemes are http, https, tcp and unix")),
        };
        Ok(Self { url: Url::parse(&url).map_err(|error| bad(&error))?, socket, is_own: false })
    }
}

impl Address {
    /// Where a client on the same machine reaches a CometBFT with this `rpc.laddr`. `None` if it serves no RPC.
    #[cfg(feature = "full")]
    pub(crate) fn of_own_node(laddr: &str, has_tls: bool) -> Result<Option<Self>> {
        let Some(first) = laddr.split(',').map(str::trim).find(|entry| !entry.is_empty()) else { return Ok(None) };
        let everywhere = ["://:", "://0.0.0.0:", "://[::]:"];
        let first = everywhere.iter().fold(first.to_string(), |text, any| text.replace(any, "://127.0.0.1:"));
        let mut address = Self { is_own: true, ..first.parse()? };
        if has_tls {
            _ = address.url.set_scheme("https");
        }
        Ok(Some(address))
    }

    /// The whole URL, with any key in it: for another program's settings, never for a message.
    #[cfg(feature = "full")]
    pub(crate) fn in_full(&self) -> String {
        match &self.socket {
            Some(_) => self.to_string(),
            None => self.url.as_str().trim_end_matches('/').into(),
        }
    }

    pub(super) fn way(&self) -> Way<'_> {
        let origin = origin(&self.url);
        let (scheme, authority) = origin.split_once("://").unwrap_or_default();
        let host = match authority.strip_prefix('[') {
            Some(bracketed) => bracketed.split(']').next(),
            None => authority.split(':').next(),
        };
        let is_loopback =
            host.is_some_and(|host| host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()));
        Way { has_tls: scheme == "https", is_loopback, is_own: self.is_own, socket: self.socket.as_deref() }
    }

    /// The URL of a path below this one: a method's, for a form, or a data port's.
    pub(super) fn of_method(&self, method: &str) -> Url {
        let mut url = self.url.clone();
        url.set_path(&format!("{}/{method}", self.url.path().trim_end_matches('/')));
        url
    }

    /// Where a redirect leads, less the parts of it that repeat this address's own path.
    pub(super) fn redirect_target(&self, location: &str) -> Option<String> {
        let target = self.url.join(location).ok()?;
        let is_ours = |part: &str| !part.is_empty() && self.url.path().split('/').any(|ours| ours == part);
        let path: Vec<_> = target.path().split('/').map(|part| if is_ours(part) { "..." } else { part }).collect();
        Some(format!("{}{}", origin(&target), path.join("/")))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(socket) = &self.socket {
            return write!(f, "unix://{}", socket.display());
        }
        let has_more = self.url.path() != "/" || self.url.query().is_some();
        write!(f, "{}{}", origin(&self.url), if has_more { "/..." } else { "" })
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_as_typed_and_shown_without_its_keys() {
        for (typed, shown) in [
            (" node.example:26657 ", "http://node.example:26657"),
            ("TCP://[::1]:26657/", "http://[::1]:26657"),
            ("https://me:SECRET@node.example", "https://node.example"),
            ("https://node.example/v2/SECRET", "https://node.example/..."),
            ("node.example:1?key=SECRET", "http://node.example:1/..."),
            ("unix:///run/rpc.sock", "unix:///run/rpc.sock"),
        ] {
            assert_eq!(typed.parse::<Address>().unwrap().to_string(), shown);
        }
        for typed in ["", "ws://node.example/SECRET", "me:SECRET@node.example:99999", "::1:26657", "unix://", "a b"] {
            let error = typed.parse::<Address>().unwrap_err().to_string();
            assert!(error.contains("not an RPC address") && !error.contains("SECRET"), "{error}");
        }
    }

    #[test]
    fn every_form_of_laddr_gives_an_address_to_dial() {
        let dialled = |laddr, tls| Address::of_own_node(laddr, tls).unwrap().map(|address| address.to_string());
        for laddr in ["tcp://:7", "tcp://0.0.0.0:7", "tcp://[::]:7", " , tcp://127.0.0.1:7, unix:///a"] {
            assert_eq!(dialled(laddr, false).unwrap(), "http://127.0.0.1:7");
        }
        assert_eq!(dialled("tcp://0.0.0.0:7", true).unwrap(), "https://127.0.0.1:7");
        assert_eq!(dialled("", false), None);
    }
}

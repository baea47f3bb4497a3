//! Values as people type them, in flags and in settings.

use std::{ffi::OsStr, net::SocketAddr, time::Duration};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use clap::{builder::TypedValueParser, error::ErrorKind};

use crate::{client::transport::address::Address, da::Hash, p2p::endpoint::Endpoint};

/// Checks an address in a flag. clap's own message would repeat it, with any key in it.
#[derive(Clone)]
pub(in crate::cli) struct Discreet<F>(pub(in crate::cli) F);

impl<F, T, E> TypedValueParser for Discreet<F>
where
    F: Fn(&str) -> Result<T, E> + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
    E: std::fmt::Display,
{
    type Value = T;

    fn parse_ref(&self, command: &clap::Command, flag: Option<&clap::Arg>, typed: &OsStr) -> Result<T, clap::Error> {
        let flag = flag.and_then(clap::Arg::get_long).unwrap_or_default();
        self.0(&typed.to_string_lossy())
            .map_err(|error| command.clone().error(ErrorKind::ValueValidation, format!("--{flag}: {error:#}")))
    }
}

/// An RPC address, kept as it was typed.
#[derive(Clone)]
pub(in crate::cli) struct RpcAddress;

impl TypedValueParser for RpcAddress {
    type Value = String;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        typed: &OsStr,
    ) -> Result<String, clap::Error> {
        Discreet(|typed: &str| typed.parse::<Address>().map(|_| typed.to_string())).parse_ref(command, flag, typed)
    }
}

/// A whole number as people type it: `1000`, `1,000` or `1_000`. Nothing that could be a decimal passes.
pub(in crate::cli) fn amount(text: &str) -> Result<u64> {
    let groups: Vec<_> = text.trim().split([',', '_']).collect();
    let grouped =
        groups.len() == 1 || (1..=3).contains(&groups[0].len()) && groups[1..].iter().all(|group| group.len() == 3);
    let digits = Some(groups.concat())
        .filter(|digits| grouped && !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()));
    digits
        .context("an amount is a whole number, such as 250 or 1,000")?
        .parse()
        .ok()
        .with_context(|| format!("an amount is at most {}", u64::MAX))
}

/// A duration as people type it: `1s`, `250ms`, `2h 30m`, `1.5s`.
pub(in crate::cli) fn duration(text: &str) -> Result<Duration> {
    let duration = humantime::parse_duration(text.trim())
        .map_err(|error| anyhow::anyhow!("{error}; write it like 500ms, 30s or 14d"))?;
    ensure!(
        (Duration::from_millis(1)..=Duration::from_secs(100 * 365 * 86_400)).contains(&duration),
        "it must be from 1ms to 100 years"
    );
    Ok(duration)
}

/// Where to listen. A name is looked up at once.
pub(in crate::cli) fn socket_address(text: &str) -> Result<SocketAddr> {
    let endpoint: Endpoint = text.parse().context("an address to listen on looks like 127.0.0.1:26659")?;
    endpoint.to_listen_on().with_context(|| format!("cannot look up {endpoint}"))
}

pub(in crate::cli) fn height(text: &str) -> Result<u64> {
    text.trim()
        .parse()
        .ok()
        .filter(|height| (1..=i64::MAX as u64).contains(height))
        .context("a height is a whole number from 1 up")
}

/// In hex, as the commands print it, or in base64, as Celestia's tools do.
pub(in crate::cli) fn commitment(text: &str) -> Result<Hash> {
    let from_base64 = || Hash::try_from(&BASE64_STANDARD.decode(text.trim()).ok()?[..]).ok();
    text.parse().ok().or_else(from_base64).context("a commitment is 32 bytes, as 64 hex digits or as base64")
}

#[cfg(test)]
mod tests {
    use super::amount;

    #[test]
    fn amounts_are_read_as_typed_and_never_guessed() {
        assert_eq!(["1000", " 1,000 ", "1_000", "0"].map(|text| amount(text).unwrap()), [1000, 1000, 1000, 0]);
        for text in ["", "1.000", "1,00", "1,5", ",000", "-1", "+1", "1e3", "18446744073709551616"] {
            assert!(amount(text).is_err(), "{text}");
        }
    }
}

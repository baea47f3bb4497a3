//! Keys, entries, outcomes and attestations as the command line and the HTTP API both give them.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::outcomes::Outcome;
use crate::{
    apps::{Attestation, Entries, Ignored, Reply},
    client::error::{ClientError, Result},
    da::hash::strip_hex_prefix,
    store::app::attestations::Finding,
};

/// Longer bytes are given in base64 alone.
const MAX_TEXT: usize = 4096;

/// Text, or hex after `0x`.
pub(crate) fn bytes_of(typed: &str) -> Result<Vec<u8>> {
    let Some(digits) = strip_hex_prefix(typed) else { return Ok(typed.into()) };
    hex::decode(digits.trim_end()).map_err(|_| ClientError::Input("what follows 0x must be pairs of hex digits".into()))
}

fn text(bytes: &[u8]) -> Option<&str> {
    let is_plain = |text: &&str| text.len() <= MAX_TEXT && text.chars().all(|c| !c.is_control() || c.is_whitespace());
    std::str::from_utf8(bytes).ok().filter(is_plain)
}

fn both(bytes: &[u8]) -> Value {
    json!({ "text": text(bytes), "base64": BASE64_STANDARD.encode(bytes) })
}

pub(crate) fn of_entries(Entries { height, state_root, entries, is_whole, .. }: &Entries) -> Value {
    let hex = |key: &[u8]| format!("0x{}", hex::encode(key));
    let entry = |(key, value): &(Vec<u8>, Vec<u8>)| json!({ "key": text(key), "key_hex": hex(key), "value": text(value), "value_base64": BASE64_STANDARD.encode(value) });
    let after = entries.last().filter(|_| !is_whole).map(|(key, _)| hex(key));
    json!({ "height": height, "state_root": state_root, "entries": entries.iter().map(entry).collect::<Value>(), "after": after })
}

fn of_reply(Reply { result, events }: &Reply, ignored: Option<&Ignored>) -> Value {
    let events: Value = events.iter().map(|event| both(event)).collect();
    json!({ "ignored": ignored.map(Ignored::to_string), "result": both(result), "events": events })
}

pub(crate) fn of_forecast(forecast: &std::result::Result<Reply, Ignored>) -> Value {
    of_reply(forecast.as_ref().unwrap_or(&Reply::default()), forecast.as_ref().err())
}

pub(crate) fn of_outcome(outcome: &Outcome) -> Value {
    let mut value = of_reply(&outcome.reply, outcome.ignored.as_ref());
    (value["height"], value["index"]) = (outcome.height.into(), outcome.index.into());
    value
}

pub(crate) fn verdict(finding: &Finding) -> &'static str {
    match finding.own_root {
        None => "unchecked",
        Some(_) if finding.is_true() => "true",
        Some(_) => "false",
    }
}

pub(crate) fn of_findings(findings: &[Finding]) -> Value {
    let one = |finding: &Finding| {
        let Attestation { attester, height, state_root, bytes, .. } = &finding.attestation;
        json!({
            "attester": attester, "height": height, "state_root": state_root, "posted": finding.posted,
            "verdict": verdict(finding), "own_root": finding.own_root, "attestation": hex::encode(bytes),
        })
    };
    findings.iter().map(one).collect()
}

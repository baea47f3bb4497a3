//! Text from strangers.

use base64::{Engine, prelude::BASE64_STANDARD};
use tendermint::{PublicKey, Time};
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

/// A stranger's text, made safe for a terminal or a log.
pub(crate) fn tame(text: impl std::fmt::Display) -> String {
    const MAX_CHARS: usize = 400;
    let printable = |c: char| {
        if c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}') { ' ' } else { c }
    };
    text.to_string().chars().take(MAX_CHARS).map(printable).collect()
}

/// UTF-8 with or without a byte-order mark, or UTF-16 with one.
pub(crate) fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |units: &[u8], read: fn([u8; 2]) -> u16| {
        String::from_utf16(&units.as_chunks().0.iter().copied().map(read).collect::<Vec<_>>()).ok()
    };
    let text = match bytes {
        [0xFF, 0xFE, units @ ..] => utf16(units, u16::from_le_bytes),
        [0xFE, 0xFF, units @ ..] => utf16(units, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, text @ ..] | text => String::from_utf8(text.to_vec()).ok(),
    };
    text.filter(|text| !text.contains('\0'))
}

/// An RFC 3339 time. tendermint-rs's own parser panics on one whose offset takes it past the year 9999.
pub(crate) fn time(text: &str) -> Result<Time, &'static str> {
    const REFUSED: &str = "a time is not RFC 3339 within the years 1 to 9999";
    let parsed = OffsetDateTime::parse(text, &Rfc3339).map_err(|_| REFUSED)?;
    Time::from_unix_timestamp(parsed.unix_timestamp(), parsed.nanosecond()).map_err(|_| REFUSED)
}

/// A validator's key in CometBFT's JSON. tendermint-rs's own parser panics on some broken base64.
#[derive(serde::Deserialize)]
pub(crate) struct KeyText {
    #[serde(rename = "type")]
    kind: String,
    value: String,
}

impl KeyText {
    pub(crate) fn key(&self) -> Result<PublicKey, &'static str> {
        let bytes = BASE64_STANDARD.decode(&self.value).map_err(|_| "a validator's key is not base64")?;
        let key = PublicKey::from_raw_ed25519(&bytes).filter(|_| self.kind == "tendermint/PubKeyEd25519");
        key.ok_or("a validator's key is not ed25519")
    }
}

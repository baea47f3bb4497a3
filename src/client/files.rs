//! Reading files as people save them, and our own JSON files.

use std::path::Path;

use serde::de::DeserializeOwned;

#[cfg(feature = "full")]
pub(crate) use super::platform::disk::{Readers, beside, create, create_for, replace_for};
use super::{error::Result, platform::disk};
pub(crate) use super::{error::problem, platform::disk::replace};
use crate::light::text::{self, tame};

/// The largest settings, genesis or proof file.
const MAX_TEXT_BYTES: u64 = 32 << 20;

/// The text in a file's bytes, or what is wrong with them.
pub(crate) fn text_of(bytes: &[u8]) -> std::result::Result<String, String> {
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(format!("larger than the limit of {MAX_TEXT_BYTES} bytes"));
    }
    text::decode(bytes).ok_or_else(|| "not UTF-8 text; save it as UTF-8".into())
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    text_of(&disk::read(path, MAX_TEXT_BYTES + 1)?).map_err(|cause| problem(path, cause))
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    serde_json::from_str(&read_text(path)?).map_err(|error| problem(path, tame(error)))
}

/// Parses one of our own JSON files, which has a `format` number, and refuses a newer one.
pub(crate) fn parse_versioned<T: DeserializeOwned>(text: &str, known: u32) -> std::result::Result<T, String> {
    #[derive(serde::Deserialize)]
    struct Marked {
        format: Option<u32>,
    }
    match serde_json::from_str::<Marked>(text).map_err(tame)?.format {
        None => Err("is not that kind of file: it has no \"format\"".into()),
        Some(found) if found > known => {
            Err(format!("has format version {found}, and this release reads up to {known}; upgrade lazyledger"))
        }
        Some(_) => serde_json::from_str(text).map_err(tame),
    }
}

pub(crate) fn read_versioned<T: DeserializeOwned>(path: &Path, known: u32) -> Result<T> {
    parse_versioned(&read_text(path)?, known).map_err(|cause| problem(path, cause))
}

pub(crate) fn pretty(value: &serde_json::Value) -> Vec<u8> {
    format!("{value:#}\n").into_bytes()
}

/// Serde for bytes as base64 text.
pub(crate) mod base64_bytes {
    use base64::{Engine, prelude::BASE64_STANDARD};
    use serde::{Deserialize, Deserializer, Serializer};

    pub(crate) fn serialize<S: Serializer>(bytes: impl AsRef<[u8]>, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD
            .decode(String::deserialize(deserializer)?)
            .map_err(|error| serde::de::Error::custom(format!("bad base64: {error}")))
    }
}

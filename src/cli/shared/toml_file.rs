//! Reading settings in TOML.

use std::{ops::Range, path::Path};

use anyhow::{Result, anyhow};
use serde::{Deserialize, de::DeserializeOwned};

use crate::light::text::tame;

/// Names the line and its key. The parser's own report would quote the line, with any key in a URL.
pub(in crate::cli) fn fault(path: &Path, text: &str, span: Option<Range<usize>>, cause: &str) -> anyhow::Error {
    let cause = tame(cause.trim_end());
    let Some(before) = span.and_then(|span| text.get(..span.start)) else {
        return anyhow!("{}: {cause}", path.display());
    };
    let index = before.matches('\n').count();
    let key = text.lines().nth(index).and_then(|line| line.split_once('=')).map(|(key, _)| key.trim());
    match key.filter(|key| key.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))) {
        Some(key) => anyhow!("{}, line {}: {key}: {cause}", path.display(), index + 1),
        None => anyhow!("{}, line {}: {cause}", path.display(), index + 1),
    }
}

pub(in crate::cli) fn parse<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| fault(path, text, error.span(), error.message()))
}

/// Addresses, in an array or with commas between them as in a flag.
#[derive(Default, Deserialize)]
#[serde(from = "Typed")]
pub(in crate::cli) struct List(pub(in crate::cli) Vec<String>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a list of addresses, each in quotes")]
enum Typed {
    One(String),
    Several(Vec<String>),
}

impl From<Typed> for List {
    fn from(typed: Typed) -> Self {
        let text = match typed {
            Typed::One(text) => text,
            Typed::Several(texts) => texts.join(","),
        };
        Self(text.split(',').map(str::trim).filter(|entry| !entry.is_empty()).map(String::from).collect())
    }
}

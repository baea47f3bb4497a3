//! The value of a flag that names a block.

use anyhow::{Context, Result};

use super::parse::height;
use crate::client::Client;

/// A height, or `latest`.
#[derive(Clone, Copy)]
pub(in crate::cli) struct HeightArg(Option<u64>);

impl std::str::FromStr for HeightArg {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_latest = text.trim().eq_ignore_ascii_case("latest");
        Ok(Self(
            (!is_latest)
                .then(|| height(text).ok().context("a height is a whole number from 1 up, or `latest`"))
                .transpose()?,
        ))
    }
}

impl HeightArg {
    pub(in crate::cli) async fn resolve(self, client: &Client) -> Result<u64> {
        Ok(match self.0 {
            Some(height) => height,
            None => client.latest().await?.height(),
        })
    }
}

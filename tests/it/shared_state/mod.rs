//! State roots, checkpoints, attestations, and an instance over HTTP.

mod attesting;
mod deploying;
mod joining;
mod sending;
mod serving;

use serde_json::Value;

use crate::{
    applications::field,
    support::{cli::User, devnet::Devnet},
};

/// A chain whose home has the keys alice and bob, and a currency `coin` of which bob has 250.
pub struct Town {
    pub devnet: Devnet,
    pub coin: String,
    pub bob: String,
}

impl Town {
    pub async fn start() -> Self {
        let devnet = Devnet::start("--block-time 200ms").await;
        devnet.user.json("key new alice").await;
        let bob = field(&devnet.user.json("key new bob").await, "address");
        let coin = field(&devnet.user.json("currency create coin --balance alice=1000").await, "id");
        devnet.user.json("currency send coin --key alice --to bob --amount 250").await;
        Self { devnet, coin, bob }
    }

    pub fn user(&self) -> &User {
        &self.devnet.user
    }

    /// For another home.
    pub fn flags(&self) -> String {
        format!("--genesis {} --rpc {}", self.devnet.genesis(), self.devnet.data())
    }
}

/// The flags that join from what `app export` wrote in this home, and reported.
pub fn from_checkpoint(home: &User, exported: &Value) -> String {
    let file = home.path(&field(exported, "file"));
    format!("--checkpoint {} --state-root {}", file.display(), field(exported, "state_root"))
}

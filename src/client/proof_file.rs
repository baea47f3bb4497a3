//! Proofs as files, which anyone who trusts the chain can check with no server.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{
    error::{Result, unproved},
    files::{self, base64_bytes},
};
use crate::{
    da::{Hash, Namespace},
    light::{Charge, Conviction, LightBlock, Testimony},
};

/// A proof that a reader of format 1 can check is still marked as that.
const FORMAT: u32 = 2;

/// `chain_id` and `height` are for people. They must be the block's.
#[derive(Serialize, Deserialize)]
pub(crate) struct ProofFile {
    format: u32,
    pub(crate) chain_id: String,
    pub(super) height: u64,
    #[serde(flatten)]
    pub(super) claim: Claim,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(super) enum Claim {
    Blob {
        header_hash: Hash,
        namespace: Namespace,
        commitment: Hash,
        #[serde(with = "base64_bytes")]
        signed_block: Vec<u8>,
        #[serde(with = "base64_bytes")]
        blob_proof: Vec<u8>,
    },
    Fraud {
        #[serde(with = "base64_bytes")]
        fraud_proof: Vec<u8>,
    },
}

impl ProofFile {
    pub(super) fn new(chain_id: &str, height: u64, claim: Claim, is_first_form: bool) -> Self {
        Self { format: if is_first_form { 1 } else { FORMAT }, chain_id: chain_id.into(), height, claim }
    }

    pub(crate) fn of_fraud(conviction: &Conviction) -> Self {
        let (chain_id, claim) =
            (conviction.accused().header.chain_id(), Claim::Fraud { fraud_proof: conviction.proof().into() });
        Self::new(chain_id, conviction.height, claim, conviction.is_first_form())
    }

    /// A conviction as the sampler's API and the npm package give it, with its file.
    pub(crate) fn with_conviction(conviction: &Conviction) -> serde_json::Value {
        let mut value = serde_json::json!(conviction);
        value["square_width"] = conviction.block().map_or(0, |block| block.square().width.get()).into();
        value["proof"] = serde_json::json!(Self::of_fraud(conviction));
        value
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        files::read_versioned(path, FORMAT)
    }

    #[cfg(not(feature = "full"))]
    pub(crate) fn from_bytes(bytes: &[u8]) -> std::result::Result<Self, String> {
        files::parse_versioned(&files::text_of(bytes)?, FORMAT)
    }

    pub(super) fn fraud_proof(&self) -> Option<&[u8]> {
        if let Claim::Fraud { fraud_proof } = &self.claim { Some(fraud_proof) } else { None }
    }

    /// The signed headers that the proof rests on.
    pub(crate) fn headers(&self) -> Result<Vec<LightBlock>> {
        Ok(match &self.claim {
            Claim::Blob { signed_block, .. } => vec![Testimony::from_bytes(signed_block).map_err(unproved)?.header],
            Claim::Fraud { fraud_proof } => {
                Charge::read(fraud_proof).map_err(unproved)?.sides().iter().map(|side| side.header.clone()).collect()
            }
        })
    }
}

//! Proofs as files, which anyone who trusts the chain can check with no server.

use std::path::Path;

use prost::Message;
use serde::{Deserialize, Serialize};

use super::{
    Client, ClientError, Header, Result,
    files::{self, base64_bytes},
    fraud::Conviction,
    signed::{SignedWire, unproved},
};
use crate::{
    chain::Block,
    da::{BlobProof, Hash, Namespace, VerifiedBlob},
};

const FORMAT: u32 = 1;

/// `chain_id` and `height` are for people. They must be the header's.
#[derive(Serialize, Deserialize)]
pub(crate) struct ProofFile {
    format: u32,
    pub(crate) chain_id: String,
    height: u64,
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

/// What a proof file shows.
pub(crate) enum Proved {
    Blob(Header, VerifiedBlob),
    Fraud(std::sync::Arc<Conviction>),
}

impl ProofFile {
    pub(super) fn new(chain_id: &str, height: u64, claim: Claim) -> Self {
        Self { format: FORMAT, chain_id: chain_id.into(), height, claim }
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        files::read_versioned(path, FORMAT)
    }

    /// The signed header that the proof rests on.
    pub(crate) fn light_block(&self) -> Result<super::header::LightBlock> {
        let signed = match &self.claim {
            Claim::Blob { signed_block, .. } => SignedWire::decode(&signed_block[..]).ok(),
            Claim::Fraud { fraud_proof } => {
                super::fraud::FraudWire::decode(&fraud_proof[..]).ok().and_then(|wire| wire.block)
            }
        };
        super::header::LightBlock::from_bytes(&signed.unwrap_or_default().light_block).map_err(unproved)
    }
}

impl Client {
    /// One blob with the file that proves it. `None` if the block is proved not to hold it.
    pub(crate) async fn prove_blob(
        &self,
        block: &Block,
        namespace: Namespace,
        commitment: Hash,
    ) -> Result<Option<(VerifiedBlob, ProofFile)>> {
        let Some((blob, proof)) = self.blob_with_proof(block, namespace, commitment).await? else { return Ok(None) };
        let signed = self.signed_block(block.height()).await?;
        if signed.block != *block {
            return Err(ClientError::Unavailable(format!(
                "header {} and the history name different blocks",
                block.height()
            )));
        }
        let (header_hash, signed_block) = (signed.header.hash(), signed.to_wire().encode_to_vec());
        let claim = Claim::Blob { header_hash, namespace, commitment, signed_block, blob_proof: proof.to_bytes() };
        Ok(Some((blob, ProofFile::new(self.chain_id(), block.height(), claim))))
    }

    pub(crate) async fn check_file(&self, file: &ProofFile) -> Result<Proved> {
        let (height, proved) = match &file.claim {
            Claim::Blob { header_hash, namespace, commitment, signed_block, blob_proof } => {
                let signed = self.admit_signed(SignedWire::decode(&signed_block[..]).map_err(unproved)?).await?;
                self.check_not_void(signed.block.height())?;
                let blob = BlobProof::from_bytes(blob_proof)
                    .and_then(|proof| proof.verify(&signed.block.square(), *namespace, commitment));
                if signed.header.hash() != *header_hash {
                    return Err(unproved("header_hash is not the hash of the header"));
                }
                (signed.block.height(), Proved::Blob(signed.header, blob.map_err(unproved)?))
            }
            Claim::Fraud { fraud_proof } => {
                self.judge(fraud_proof).await.map(|conviction| (conviction.height(), Proved::Fraud(conviction)))?
            }
        };
        if (file.chain_id.as_str(), file.height) == (self.chain_id(), height) {
            Ok(proved)
        } else {
            Err(unproved("chain_id or height is not the header's"))
        }
    }
}

//! Making proof files, and checking them.

use std::sync::Arc;

use super::reader::Reader;
use crate::{
    chain::Block,
    client::{
        error::{ClientError, Result, unproved},
        proof_file::{Claim, ProofFile},
    },
    da::{BlobProof, Hash, Namespace, VerifiedBlob},
    light::{Conviction, Testimony},
};

/// What a proof file shows.
pub(crate) enum Proved {
    /// Unless it `is_linked`, the validators signed it, but no server shows that it is part of the history.
    Blob {
        height: u64,
        header_hash: Hash,
        blob: VerifiedBlob,
        is_linked: bool,
    },
    Fraud(Arc<Conviction>),
}

impl Reader {
    /// One blob with the file that proves it. `None` if the block is proved not to hold it.
    pub(crate) async fn prove_blob(
        &self,
        block: &Block,
        namespace: Namespace,
        commitment: Hash,
    ) -> Result<Option<(VerifiedBlob, ProofFile)>> {
        let Some((blob, proof)) = self.blob_with_proof(block, namespace, commitment).await? else { return Ok(None) };
        let height = block.height();
        let testimony =
            self.view.about(height).await?.about(height).filter(|about| about.block(height) == Some(*block));
        self.view.check_not_void(height)?;
        let testimony =
            testimony.ok_or_else(|| ClientError::Unavailable(format!("the history has changed at height {height}")))?;
        let (header_hash, signed_block) = (testimony.header.hash(), testimony.to_bytes());
        let claim = Claim::Blob { header_hash, namespace, commitment, signed_block, blob_proof: proof.to_bytes() };
        Ok(Some((blob, ProofFile::new(self.view.chain_id(), height, claim, testimony.to_wire().is_first_form()))))
    }

    pub(crate) async fn check_file(&self, file: &ProofFile) -> Result<Proved> {
        let mislabelled = || unproved("chain_id or height is not the header's");
        let (height, proved) = match &file.claim {
            &Claim::Blob { header_hash, namespace, commitment, ref signed_block, ref blob_proof } => {
                let testimony = Testimony::from_bytes(signed_block).map_err(unproved)?;
                let block = testimony.block(file.height).ok_or_else(mislabelled)?;
                let is_linked = self.view.check_file(&testimony, file.height).await?;
                self.view.ask_for_fraud().await?;
                self.view.check_not_void(file.height)?;
                if self.skips(file.height) {
                    return Err(ClientError::Input(format!("block {} is skipped, and counts as empty", file.height)));
                }
                if testimony.header.hash() != header_hash {
                    return Err(unproved("header_hash is not the hash of the header"));
                }
                let blob = BlobProof::from_bytes(blob_proof)
                    .and_then(|proof| proof.verify(&block.square(), namespace, &commitment));
                let blob = blob.map_err(unproved)?;
                (file.height, Proved::Blob { height: file.height, header_hash, blob, is_linked })
            }
            Claim::Fraud { fraud_proof } => {
                let conviction = self.view.judge(fraud_proof).await?;
                (conviction.height, Proved::Fraud(conviction))
            }
        };
        if (file.chain_id.as_str(), file.height) == (self.view.chain_id(), height) {
            Ok(proved)
        } else {
            Err(mislabelled())
        }
    }
}

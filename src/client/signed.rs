//! A block with everything that proves it to someone else: its signed header, and transaction 0.

use prost::Message;

use super::{Client, ClientError, Header, Result, header::LightBlock};
use crate::chain::{Block, CommitmentProof, State};

#[derive(Debug, Clone)]
pub(crate) struct SignedBlock {
    pub(crate) header: Header,
    pub(crate) proof: CommitmentProof,
    pub(crate) block: Block,
    /// What the header commits to.
    pub(crate) state: State,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct SignedWire {
    #[prost(bytes = "vec", tag = "1")]
    pub(crate) light_block: Vec<u8>,
    #[prost(message, optional, tag = "2")]
    pub(crate) commitment: Option<CommitmentProof>,
}

const SOURCE: &str = "the proof's source";

impl ClientError {
    /// Whether it came from [`unproved`], and so blames whoever supplied the bytes, not a server that was asked along the way.
    pub(crate) fn is_unproved(&self) -> bool {
        matches!(self, Self::Unverified { server, .. } if server == SOURCE)
    }
}

/// The error for something that came with no server to blame.
pub(crate) fn unproved(cause: impl std::fmt::Display) -> ClientError {
    ClientError::Unverified { server: SOURCE.into(), cause: super::error::tame(cause) }
}

impl SignedBlock {
    pub(crate) fn new(header: Header, proof: CommitmentProof) -> Result<Self> {
        let block = proof.verify(&header.hashes()).map_err(unproved)?;
        Ok(Self { state: State::verify(&proof.state, &header.hashes()).map_err(unproved)?, header, proof, block })
    }

    pub(crate) fn to_wire(&self) -> SignedWire {
        SignedWire { light_block: self.header.light_block().to_bytes(), commitment: Some(self.proof.clone()) }
    }
}

impl Client {
    pub(crate) async fn signed_block(&self, height: u64) -> Result<SignedBlock> {
        let header = self.header(height).await?;
        let (_, proof) = self.block_under(&header).await?;
        SignedBlock::new(header, proof)
    }

    /// Verifies a signed block from a peer or a file.
    pub(crate) async fn admit_signed(&self, wire: SignedWire) -> Result<SignedBlock> {
        let header = self.headers.admit_foreign(LightBlock::from_bytes(&wire.light_block).map_err(unproved)?).await?;
        SignedBlock::new(header, wire.commitment.ok_or_else(|| unproved("transaction 0 is missing"))?)
    }
}

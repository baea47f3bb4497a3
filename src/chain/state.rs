//! The preimage of `app_hash`.
//!
//! Format, 80 bytes, big-endian: version (4), largest k (4), validator set digest (32), history
//! size (8), history root (32).

use super::{ChainProofError, HeaderHashes, Limits};
use crate::da::{Hash, Width};

/// The version of the state's format, and of the block commitment's. Rules 1 and 2 share it.
pub(crate) const VERSION: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct State {
    pub(crate) limits: Limits,
    pub(crate) validators: Hash,
    pub(crate) history_size: u64,
    pub(crate) history_root: Hash,
}

impl State {
    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let width = self.limits.max_square_width.get() as u32;
        let (version, width, size) = (VERSION.to_be_bytes(), width.to_be_bytes(), self.history_size.to_be_bytes());
        [&version[..], &width, &self.validators.0, &size, &self.history_root.0].concat()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, ChainProofError> {
        let malformed = || ChainProofError::Malformed("the state is not 80 valid bytes");
        let (version, rest) = bytes.split_first_chunk().ok_or_else(malformed)?;
        let version = u32::from_be_bytes(*version);
        if version != VERSION {
            return Err(ChainProofError::Version(version));
        }
        let (width, rest) = rest.split_first_chunk().ok_or_else(malformed)?;
        let (validators, rest) = rest.split_first_chunk().ok_or_else(malformed)?;
        let (size, root) = rest.split_first_chunk().ok_or_else(malformed)?;
        Ok(Self {
            limits: Limits::new(Width::new(u32::from_be_bytes(*width) as usize).map_err(|_| malformed())?),
            validators: Hash(*validators),
            history_size: u64::from_be_bytes(*size),
            history_root: root.try_into()?,
        })
    }

    /// The state that `header` commits to: the one before its block.
    pub(crate) fn verify(bytes: &[u8], header: &HeaderHashes) -> Result<Self, ChainProofError> {
        if Hash::of(bytes) != header.app_hash {
            return Err(ChainProofError::WrongAppHash(header.height));
        }
        Self::from_bytes(bytes)
    }

    pub(crate) fn app_hash(self) -> Hash {
        Hash::of(&self.to_bytes())
    }
}

//! The manifest of data that is larger than one blob: which chunks it was cut into, and where they are.
//!
//! To the chain it is a blob like any other. Format: [`MAGIC`], the total size as a big-endian
//! u64, then for each chunk its height as a big-endian u64 and its commitment.

use crate::da::Hash;

/// The last byte is the format's version.
const MAGIC: &[u8] = b"\xFFlazyledger manifest\x01";
const HEAD: usize = MAGIC.len() + 8;
const ENTRY: usize = 8 + 32;

/// A blob that holds one piece, in the manifest's own namespace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Chunk {
    pub(crate) height: u64,
    pub(crate) commitment: Hash,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub(crate) size: u64,
    pub(crate) chunks: Vec<Chunk>,
}

impl Manifest {
    /// The most chunks that a manifest of at most `bytes` bytes lists.
    pub(crate) fn capacity(bytes: usize) -> usize {
        bytes.saturating_sub(HEAD) / ENTRY
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let entries =
            self.chunks.iter().flat_map(|chunk| chunk.height.to_be_bytes().into_iter().chain(chunk.commitment.0));
        MAGIC.iter().copied().chain(self.size.to_be_bytes()).chain(entries).collect()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (size, entries) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
        let chunk = |entry: &[u8]| {
            let (height, commitment) = entry.split_first_chunk()?;
            Some(Chunk { height: u64::from_be_bytes(*height), commitment: commitment.try_into().ok()? })
        };
        Some(Self { size: u64::from_be_bytes(*size), chunks: entries.chunks(ENTRY).map(chunk).collect::<Option<_>>()? })
    }
}

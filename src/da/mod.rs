//! The data layer: blobs in shares, the extended square, and proofs against its data root.
//!
//! The bytes are Celestia's. Nothing here does I/O, reads a clock or draws randomness.
//! A proof is checked against a [`SquareId`] that the caller already trusts.

mod blob;
pub(crate) mod codec;
pub(crate) mod defining;
pub(crate) mod forgery;
mod fraud;
mod geometry;
mod grid;
pub(crate) mod hash;
pub(crate) mod inclusion;
mod layout;
pub(crate) mod merkle;
mod namespace;
mod namespace_proof;
pub(crate) mod nmt;
mod one_of;
pub(crate) mod pack;
pub(crate) mod reader;
mod repair;
mod roots;
pub(crate) mod row;
mod sample;
pub(crate) mod share;
mod square;
#[cfg(test)]
pub(crate) mod testing;
mod whole_row;

mod error;

pub use blob::{Blob, BlobError, VerifiedBlob};
pub use error::ProofError;
pub use fraud::{AxisFault, AxisFraud};
pub use geometry::{Axis, Cell, Place, SquareId, Width, WidthError};
pub use hash::{Hash, HashError};
pub use inclusion::{BlobProof, SubtreeProof};
pub use layout::{Layout, LayoutError};
pub use namespace::{Namespace, NamespaceError};
pub use namespace_proof::{NamespaceProof, NamespaceReader};
pub use nmt::Node;
pub use one_of::{draw_rows, recovery_chance, rows_for};

pub use roots::Roots;
pub use sample::{Sample, SampleProofs, confidence, draw_cells, samples_for};
pub use share::{SHARE_SIZE, Share};
pub use square::Square;

pub(crate) use grid::Buffers;
pub(crate) use one_of::draw_more_rows;
pub(crate) use repair::{Repair, Repaired};
pub(crate) use whole_row::{RowProof, WholeRow};

//! Posting blobs so that they land once, or provably not at all.
//!
//! A transaction has a random salt and a last height. Sending the same bytes again is always safe:
//! nodes refuse what a recent block holds, and after the last height nobody takes it.

pub(super) mod receipt;
pub(super) mod submitter;

//! Blobs, proofs and headers in the JSON that Celestia's clients send and read.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Result, failure};
use crate::{
    chain::Block,
    client::files::base64_bytes,
    da::{Axis, Blob, BlobProof, Hash, Namespace, NamespaceProof, Node, Place, Roots, VerifiedBlob, share},
    light::LightBlock,
};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Base64(#[serde(with = "base64_bytes")] pub(super) Vec<u8>);

impl Base64 {
    pub(super) fn namespace(&self) -> Result<Namespace> {
        Namespace::from_bytes(&self.0).map_err(failure)
    }

    pub(super) fn hash(&self) -> Result<Hash> {
        self.0[..].try_into().map_err(|_| failure("a commitment is 32 bytes"))
    }
}

fn nodes(nodes: &[Node]) -> Vec<Base64> {
    nodes.iter().map(|node| Base64(node.as_bytes().to_vec())).collect()
}

#[derive(Deserialize)]
pub(super) struct GivenBlob {
    namespace: Base64,
    data: Option<Base64>,
    #[serde(default)]
    share_version: u64,
    commitment: Option<Base64>,
}

impl GivenBlob {
    pub(super) fn check(self) -> Result<Blob> {
        if self.share_version != 0 {
            return Err(failure(format!(
                "share version {} is not supported; this chain has version 0 only, with no signer",
                self.share_version
            )));
        }
        let blob = Blob::new(self.namespace.namespace()?, self.data.unwrap_or_default().0).map_err(failure)?;
        match self.commitment.filter(|given| !given.0.is_empty() && given.0 != blob.commitment().0) {
            Some(_) => Err(failure("the commitment is not that of the blob's namespace and data")),
            None => Ok(blob),
        }
    }
}

/// Go leaves out what is zero or empty.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Proof {
    start: usize,
    end: usize,
    nodes: Vec<Base64>,
    #[serde(skip_serializing_if = "Option::is_none", skip_deserializing)]
    leaf_hash: Option<Base64>,
    is_max_namespace_ignored: bool,
}

/// Go's client sends all of a blob's proofs, and Rust's sends one.
#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum GivenProofs {
    All(Vec<Proof>),
    One(Proof),
}

impl Proof {
    fn new(columns: std::ops::Range<usize>, siblings: &[Node], witness: Option<Node>) -> Self {
        let leaf_hash = witness.map(|leaf| Base64(leaf.as_bytes().to_vec()));
        Self {
            start: columns.start,
            end: columns.end,
            nodes: nodes(siblings),
            leaf_hash,
            is_max_namespace_ignored: true,
        }
    }
}

/// Celestia counts a blob's index in the extended square.
pub(super) fn blob(block: &Block, blob: &VerifiedBlob) -> Value {
    let (k, index) = (block.square().width.get(), blob.index() as usize);
    json!({
        "namespace": Base64(blob.namespace().as_bytes().to_vec()),
        "data": Base64(blob.data().to_vec()),
        "share_version": 0,
        "commitment": Base64(blob.commitment().0.to_vec()),
        "index": index / k * 2 * k + index % k,
    })
}

/// One for each row, over the blob's own shares.
pub(super) fn blob_proofs(block: &Block, blob: &VerifiedBlob, proof: &BlobProof) -> Vec<Proof> {
    let rows =
        proof.bridge.rows(Place::new(blob.index() as usize, share::count(blob.data().len())), block.square().width);
    rows.into_iter().flatten().map(|(_, columns, siblings)| Proof::new(columns, siblings, None)).collect()
}

pub(super) fn namespace_data(pages: &[NamespaceProof]) -> Value {
    let rows = pages.iter().flat_map(|page| &page.rows).map(|row| {
        let shares: Vec<_> = row.shares.iter().map(|share| Base64(share.to_vec())).collect();
        json!({ "proof": Proof::new(row.start..row.start + shares.len().max(1), &row.siblings, row.witness), "shares": shares })
    });
    rows.collect()
}

/// The true fields that ev-node reads. It is not an ExtendedHeader, and does not pose as one.
pub(super) fn header(header: &LightBlock, roots: &Roots) -> Value {
    let (height, time) = (header.height(), humantime::format_rfc3339_nanos(header.system_time()).to_string());
    json!({
        "height": height.to_string(),
        "chain_id": header.chain_id(),
        "time": time,
        "hash": header.hash(),
        "header": { "chain_id": header.chain_id(), "height": height, "time": time },
        "commit": { "height": height },
        "dah": { "row_roots": nodes(roots.of(Axis::Row)), "column_roots": nodes(roots.of(Axis::Column)) },
    })
}

//! The same answers in full, as JSON: bytes in base64, and NMT proofs in Celestia's shape.

use std::ops::Range;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::{Queries, Result, Stored};
use crate::{
    chain::{BlobLocation, BlockRef, Query, State},
    da::{Axis, Hash, Namespace, Node, Place, Share, VerifiedBlob, Width, inclusion::Bridge, reader},
    light::FraudWire,
    store::ledger::Tip,
};

/// A JSON page holds a whole default square, so that people with curl seldom meet a second one.
const PAGE_SHARES: usize = Width::DEFAULT_MAX.shares();

fn base64(bytes: impl AsRef<[u8]>) -> Value {
    BASE64_STANDARD.encode(bytes).into()
}

fn nodes(nodes: &[Node]) -> Value {
    nodes.iter().map(|node| base64(node.as_bytes())).collect()
}

fn shares(shares: &[Share]) -> Value {
    shares.iter().map(base64).collect()
}

fn hashes(joined: &[u8]) -> Value {
    joined.chunks(32).map(base64).collect()
}

fn nmt_proof(run: Range<usize>, siblings: &[Node], witness: Option<&Node>) -> Value {
    let leaf_hash = base64(witness.map_or(&[][..], |leaf| leaf.as_bytes()));
    json!({ "start": run.start, "end": run.end, "nodes": nodes(siblings), "leaf_hash": leaf_hash, "is_max_namespace_ignored": true })
}

/// Paths take a commitment in hex, so it is given both ways.
fn named(mut fields: Value, commitment: &Hash) -> Value {
    fields["commitment"] = base64(commitment.0);
    fields["commitment_hex"] = json!(commitment);
    fields
}

fn state(state: &State) -> Value {
    json!({
        "bytes": base64(state.to_bytes()),
        "max_square_width": state.limits.max_square_width,
        "history_size": state.history_size,
        "history_root": base64(state.history_root.0),
    })
}

/// One page of a namespace, and its size in shares.
fn namespace(stored: &Stored, namespace: &Namespace, from_row: usize) -> Result<(usize, Value)> {
    let (k, page) = (stored.roots.width().get(), stored.namespace(namespace, from_row, PAGE_SHARES)?);
    let next_row = page.next_row(namespace);
    let mut all: Vec<Share> = page.rows.iter().flat_map(|row| &row.shares).copied().collect();
    let (start, count) = (page.first_row * k + page.rows.first().map_or(0, |row| row.start), all.len());
    // A page lists the blobs that begin in it. The last may end in the next page.
    if let Some(row) = next_row {
        all.extend(stored.namespace(namespace, row, PAGE_SHARES)?.rows.iter().flat_map(|row| &row.shares));
    }
    let blob =
        |blob: &VerifiedBlob| named(json!({ "data": base64(blob.data()), "index": blob.index() }), &blob.commitment());
    let blobs: Value =
        reader::read(start, &all).iter().filter(|blob| (blob.index() as usize) < start + count).map(blob).collect();
    let rows = (page.first_row..).zip(&page.rows).map(|(row, proof)| {
        let run = proof.start..proof.start + proof.shares.len().max(1);
        json!({ "row": row, "shares": shares(&proof.shares), "proof": nmt_proof(run, &proof.siblings, proof.witness.as_ref()) })
    });
    let neighbour = |root: Option<Node>| root.map(|root| base64(root.as_bytes()));
    let mut value = json!({
        "height": stored.block.height(),
        "namespace": namespace,
        "next_row": next_row,
        "first_row": page.first_row,
        "root_before": neighbour(page.before),
        "root_after": neighbour(page.after),
        "path": hashes(&Hash::join(&page.path)),
    });
    (value["rows"], value["blobs"]) = (rows.collect(), blobs);
    Ok((count, value))
}

fn bridged(mut fields: Value, stored: &Stored, place: Place, bridge: &Bridge) -> Value {
    let rows = bridge.rows(place, stored.roots.width()).unwrap_or_default().into_iter();
    fields["rows"] = rows
        .map(|(row, columns, siblings)| json!({ "row": row, "proof": nmt_proof(columns, siblings, None) }))
        .collect();
    fields["path"] = hashes(&Hash::join(&bridge.path));
    fields["index"] = place.index.into();
    fields
}

pub(super) fn answer(queries: &Queries, tip: &Tip, query: &Query) -> Result<(u64, Vec<u8>)> {
    let in_square = |block: &BlockRef, value: &dyn Fn(&Stored) -> Result<Value>| -> Result<(u64, Value)> {
        let stored = queries.stored(queries.record(tip, block)?.block)?;
        Ok((stored.block.height(), value(&stored)?))
    };
    let (height, mut value) = match query {
        Query::Params => (tip.height, json!(queries.params(tip))),
        Query::Validators => {
            let tip = queries.committed_tip()?;
            let members: Value =
                tip.validators.powers.iter().map(|(key, power)| json!({ "key": Hash(*key), "power": power })).collect();
            (tip.height, json!({ "changes": tip.validators.changes, "validators": members }))
        }
        Query::Commitment(block) => {
            let (record, proof) = queries.commitment(tip, block)?;
            let value = json!({
                "header_hash": record.hash,
                "square_width": record.block.square().width,
                "data_root": record.block.square().data_root,
                "fee_account": record.block.fee_account(),
                "tx": proof.tx.as_ref().map(base64),
                "aunts": hashes(&proof.aunts),
                "state": state(&record.state),
            });
            (record.block.height(), value)
        }
        Query::Roots(block) => in_square(block, &|stored| {
            Ok(
                json!({ "row_roots": nodes(stored.roots.of(Axis::Row)), "column_roots": nodes(stored.roots.of(Axis::Column)) }),
            )
        })?,
        Query::Namespace(block, name, row) => in_square(block, &|stored| Ok(namespace(stored, name, *row)?.1))?,
        Query::Samples(block, cells) => {
            let (height, proofs) = queries.samples(tip, block, cells)?;
            let samples = proofs.0.iter().map(|sample| {
                let (cell, col) = (sample.cell, usize::from(sample.cell.col));
                json!({ "row": cell.row, "col": col, "share": base64(sample.share), "proof": nmt_proof(col..col + 1, &sample.siblings, None) })
            });
            (height, json!({ "samples": samples.collect::<Value>() }))
        }
        Query::Blob(block, name, commitment, from) => in_square(block, &|stored| {
            let (place, proof) = stored.blob(name, commitment, *from)?;
            Ok(bridged(
                named(json!({ "namespace": name, "data": base64(&proof.data) }), commitment),
                stored,
                place,
                &proof.bridge,
            ))
        })?,
        Query::Subtrees(block, place) => in_square(block, &|stored| {
            let proof = stored.subtrees(*place)?;
            Ok(bridged(json!({ "subtree_roots": nodes(&proof.roots) }), stored, *place, &proof.bridge))
        })?,
        Query::Rows(block, from) => in_square(block, &|stored| {
            let (page, next_row) = stored.original_rows(*from)?;
            Ok(json!({ "first_row": from, "next_row": next_row, "shares": shares(&page) }))
        })?,
        Query::Row(block, index) => in_square(block, &|stored| {
            let row = stored.row(*index)?;
            let proof = nmt_proof(0..row.left.len(), &[row.right_root], None);
            Ok(json!({ "row": index, "shares": shares(&row.left), "proof": proof }))
        })?,
        Query::Tx(hash) => {
            let proof = queries.transaction(tip, hash)?;
            let blob = |blob: &BlobLocation| named(json!(blob), &blob.commitment);
            let blobs: Value = proof.claimed_blobs().unwrap_or_default().iter().map(blob).collect();
            let mut value = json!({ "hash": hash, "index": proof.index, "total": proof.total, "aunts": aunts(&proof), "blobs": blobs });
            if !proof.reference.is_empty() {
                value["reference"] = json!(base64(&proof.reference));
            }
            (proof.height, value)
        }
        Query::Txs(block, from) => {
            let (height, page) = queries.transactions(tip, block, *from)?;
            (
                height,
                json!({ "total": page.total, "hashes": page.hashes.chunks(32).map(hex::encode).collect::<Value>() }),
            )
        }
        Query::History(block, from, to) => {
            let (height, proof) = queries.history(tip, block, *from, *to)?;
            let commitments: Value = proof.commitments.iter().map(base64).collect();
            let state = State::from_bytes(&proof.state).ok().as_ref().map(state);
            (
                height,
                json!({ "state": state, "first": proof.first, "commitments": commitments, "path": hashes(&proof.path) }),
            )
        }
        Query::Fraud(from, to) => match queries.store.fraud(*from, *to)? {
            Some((height, proof)) => {
                let is_first_form =
                    <FraudWire as prost::Message>::decode(&proof[..]).is_ok_and(|wire| wire.is_first_form());
                let format = if is_first_form { 1 } else { 2 };
                (
                    height,
                    json!({ "format": format, "kind": "fraud", "chain_id": tip.chain_id, "fraud_proof": base64(proof) }),
                )
            }
            None => (tip.height, json!({ "fraud_proof": null })),
        },
        Query::Header(block) => {
            queries.header(tip, block).map(|(height, header)| (height, json!({ "light_block": base64(header) })))?
        }
        Query::Range(from, to, name) => {
            let page =
                |stored: &Stored| namespace(stored, name, 0).map(|(count, page)| (count * size_of::<Share>(), page));
            let (blocks, last_height) = queries.range(tip, *from, *to, page)?;
            let mut value = json!({ "last_height": last_height });
            value["blocks"] = blocks.into();
            (last_height, value)
        }
    };
    value["height"] = height.into();
    Ok((height, value.to_string().into_bytes()))
}

/// A transaction's path from the leaf upward, as CometBFT writes its proofs.
fn aunts(proof: &crate::chain::TxProof) -> Value {
    let index = u64::from(proof.index);
    let subtrees = crate::da::merkle::proof_subtrees(proof.total.into(), &(index..index + 1));
    let mut aunts: Vec<_> = subtrees.iter().zip(proof.path.chunks(32)).collect();
    // The highest bit in which two positions differ is the level at which their paths meet.
    aunts.sort_by_key(|(subtree, _)| subtree.start ^ index);
    aunts.into_iter().map(|(_, hash)| base64(hash)).collect()
}

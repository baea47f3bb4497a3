//! The values that the package's `types.js` describes.

use std::num::NonZeroU32;

use serde_json::{Value, json};

use super::letter::Letter;
use crate::{
    chain::Block,
    client::{Attested, Availability, ClientError, Header, Verdict, platform::disk, proof_file::ProofFile},
    da::{self, Cell, VerifiedBlob},
    light::Conviction,
};

/// The client's advice is written for the command line, and serde's for Rust.
const REWORDINGS: &[(&str, &str)] = &[
    ("expected u64", "expected a whole number"),
    ("expected usize", "expected a whole number"),
    ("a nonzero u32", "a whole number from 1"),
    ("expected f64", "expected a number"),
    ("a sequence", "a list"),
    ("a map", "an object"),
    ("type: map", "type: object"),
    ("HTTP 200 OK", "it answers, but not as a data port does"),
    ("RPC server", "server"),
    ("an RPC address", "a data port's address"),
    ("like http://127.0.0.1:26657", "like http://127.0.0.1:26662"),
    ("HTTP 404 Not Found", "HTTP 404; this package needs a node's data port, not CometBFT's RPC or a sampler"),
    ("--request-timeout", "requestTimeout"),
    ("--clock-drift", "clockDrift"),
    ("--trusted-height and --trusted-hash", "trusted header"),
    ("--trusted-height", "trusted header"),
    ("an --rpc server", "a server"),
    ("--home", "store"),
    (", as `blob submit --chunk-size` does", ""),
];

fn advice(message: &str) -> String {
    REWORDINGS.iter().fold(message.into(), |text, (flag, option)| text.replace(flag, option))
}

pub(super) fn of_error(error: &ClientError) -> Value {
    let height = match error {
        ClientError::Invalid { height, .. } | ClientError::Fork { height, .. } => Some(height),
        _ => None,
    };
    let message = match error {
        ClientError::File { path, .. } if path.starts_with(disk::ROOT) => {
            format!("the store has a file that cannot be used, {}", &error.to_string()[disk::ROOT.len() + 1..])
        }
        _ => error.to_string(),
    };
    json!({ "kind": error.kind(), "message": advice(&message), "height": height })
}

pub(super) fn of_header(header: &Header) -> Value {
    let time = (header.light_block().time().unix_timestamp_nanos() / 1_000_000) as i64;
    json!({ "height": header.height(), "hash": header.hash(), "time": time })
}

/// The report on a block that needs no sample.
pub(super) fn of_block(block: &Block, verdict: Verdict) -> Value {
    let square = block.square();
    json!({
        "height": block.height(), "verdict": verdict, "reason": null, "squareWidth": square.width.get(), "dataRoot": square.data_root,
        "samples": [], "missing": [], "confidence": 1, "rows": [], "missingRows": [], "recoveryChance": null,
    })
}

pub(super) fn add_availability(
    report: &mut Value,
    block: &Block,
    drawn: &[Cell],
    found: &Availability,
    one_of: Option<NonZeroU32>,
) {
    let counted_on = one_of.filter(|_| found.available);
    let chance = counted_on.map(|samplers| da::recovery_chance(block.square().width, samplers, found.rows.len()));
    report["verdict"] = json!(if found.available { Verdict::Available } else { Verdict::Unavailable });
    (report["reason"], report["confidence"]) = (found.reason.as_deref().map(advice).into(), found.confidence.into());
    (report["samples"], report["missing"]) = (json!(drawn), json!(found.missing));
    (report["rows"], report["missingRows"]) = (json!(found.rows), json!(found.missing_rows));
    report["recoveryChance"] = chance.into();
}

pub(super) fn of_blob(blob: &VerifiedBlob, letter: &mut Letter) -> Value {
    let data = letter.attach(blob.data().clone());
    json!({ "namespace": blob.namespace(), "index": blob.index(), "commitment": blob.commitment(), "data": data })
}

pub(super) fn of_blobs(blobs: &[VerifiedBlob], letter: &mut Letter) -> Value {
    blobs.iter().map(|blob| of_blob(blob, letter)).collect()
}

pub(super) fn of_fraud(conviction: &Conviction) -> Value {
    let mut value = ProofFile::with_conviction(conviction);
    value["squareWidth"] = value.as_object_mut().and_then(|fields| fields.remove("square_width")).into();
    value
}

pub(super) fn of_attested(Attested { entries, attesters, latest_height, .. }: Attested) -> Letter {
    let mut letter = Letter::default();
    let entry = |(key, value)| json!({ "key": letter.attach(key), "value": letter.attach(value) });
    let (all, attesters): (Value, Value) =
        (entries.entries.into_iter().map(entry).collect(), attesters.iter().map(ToString::to_string).collect());
    letter.saying(json!({
        "entries": all, "isWhole": entries.is_whole, "height": entries.height, "stateRoot": entries.state_root,
        "attesters": attesters, "latestHeight": latest_height,
    }))
}

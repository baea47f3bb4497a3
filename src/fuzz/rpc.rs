//! Whatever a server may send for CometBFT's own calls, or push from a data port. No answer may panic, or pass for a
//! header that was not signed.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::world::{HEIGHT, WORLD, validator};
use crate::{
    chain::frame::Frame,
    client::transport::{
        answers::{self, CommitAnswer, QueryAnswer, ValidatorsAnswer},
        broadcast::Checked,
    },
    da::Square,
    light::{LightBlock, MAX_VALIDATORS, validator_set},
};

pub(super) fn check(input: &[u8]) {
    _ = answers::open::<QueryAnswer>(input);
    _ = answers::open::<Checked>(input);
    if let Ok(Ok(answer)) = answers::open::<ValidatorsAnswer>(input) {
        _ = answer.members(MAX_VALIDATORS).and_then(|members| validator_set(members.into_iter()));
    }
    for header in header(input).into_iter().chain(pushed_headers(input)) {
        assert_eq!(header, WORLD.light_block(header.height()));
    }
}

/// The headers in a stream that the true validator has signed.
fn pushed_headers(input: &[u8]) -> Vec<LightBlock> {
    let (mut stream, mut headers) = (input.into(), Vec::new());
    while let Ok(Some(mut frame)) = Frame::split_from(&mut stream) {
        _ = frame.take_roots();
        headers.extend(LightBlock::from_brief(&frame.header, headers.last()));
    }
    let validators = WORLD.signed_header(HEIGHT).1.hash();
    headers.retain(|header| header.set_with_hash(validators).is_some());
    headers
}

fn stream() -> Vec<u8> {
    let (first, second) = (WORLD.light_block(HEIGHT - 1), WORLD.light_block(HEIGHT));
    let frames = [
        Frame::of_header(first.to_brief(None), Default::default()),
        Frame::of_roots(Square::empty().roots()),
        Frame::of_header(second.to_brief(Some(&first)), WORLD.value("/commitment/latest").into()),
    ];
    let stream: Vec<_> = frames.iter().flat_map(Frame::with_length).collect();
    assert_eq!(pushed_headers(&stream), [first, second]);
    stream
}

/// The header in an answer to `commit`, if the true validator has signed it.
fn header(input: &[u8]) -> Option<LightBlock> {
    let signed = answers::open::<CommitAnswer>(input).ok()?.ok()?.signed_header().ok()?;
    let validators = WORLD.light_block(HEIGHT).set_with_hash(signed.header.validators_hash)?;
    LightBlock::new(signed, validators.clone(), validators).ok()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let answer = |result: Value| json!({ "jsonrpc": "2.0", "id": 1, "result": result }).to_string();
    let commit = answer(json!({ "signed_header": WORLD.signed_header(HEIGHT).0, "canonical": true }));
    assert_eq!(header(commit.as_bytes()), Some(WORLD.light_block(HEIGHT)));
    let key =
        json!({ "type": "tendermint/PubKeyEd25519", "value": BASE64_STANDARD.encode(validator().verifying_key()) });
    let seeds = [
        commit.replace("1970-01-01T00:00:04Z", "9999-12-31T23:59:59-01:00"),
        commit.replace(r#""signature":"#, r#""signature":"=","signature":"#),
        commit,
        answer(json!({ "validators": [{ "pub_key": key, "voting_power": "1" }], "total": "1" })),
        answer(
            json!({ "response": { "code": 0, "log": "", "value": BASE64_STANDARD.encode(WORLD.value("/params")) } }),
        ),
        answer(json!({ "code": 7, "log": "the mempool is full" })),
        json!({ "id": 1, "error": { "code": -32603, "message": "Internal error", "data": "no" } }).to_string(),
    ];
    seeds.map(String::into_bytes).into_iter().chain([stream()]).collect()
}

//! What the node answers, through the public verifiers and through `docs/lazyledger.proto`.

use lazyledger::{
    chain::{Account, CommitmentProof, HistoryProof, Limits, QueryCode, Transaction, TxProof, build_block},
    da::{Hash, Roots},
};
use prost::Message;

use crate::support::{
    app::{App, ROOMY, header_hash},
    blob, blob_data, data, list, text, unbase64, wire,
};

#[test]
fn the_proto_file_describes_every_transaction_and_answer() {
    let app = App::new(8);
    let mut transaction = Transaction::new(vec![blob("myapp", data(1, 3_000))]);
    (transaction.salt, transaction.last_height, transaction.fee) = ("salt".into(), Some(9), Some(blob("coin", "fee")));
    let (tx, commitment) = (transaction.to_bytes(), transaction.blobs[0].commitment());
    app.block(&[text("other", "x")]);
    let (txs, _) = build_block(2, std::slice::from_ref(&tx), &Limits::default(), Some(Account([7; 32]))).unwrap();
    app.decide(&txs);
    _ = [1, 2].map(|i| app.block(&[text("other", i.to_string())]));
    let mut values = vec![("Transaction", tx.slice(1..)), ("BlockCommitment", txs[0].slice(1..))];
    let paths = [
        ("Params", "/params".into()),
        ("CommitmentProof", "/commitment/2".into()),
        ("Nodes", "/roots/2".into()),
        ("Shares", "/rows/2".into()),
        ("RowProof", "/row/2/7".into()),
        ("NamespaceProof", "/namespace/2/myapp".into()),
        ("SampleProofs", "/samples/2/0.1,7.7".into()),
        ("BlobProof", format!("/blob/2/myapp/{commitment}")),
        ("SubtreeProof", "/subtrees/2/1/7".into()),
        ("TxProof", format!("/tx/{}", Hash::of(&tx))),
        ("TxHashes", "/txs/2".into()),
        ("HistoryProof", "/history/4/2/2".into()),
        ("RangeAnswer", "/range/1/latest/myapp".into()),
    ];
    for (name, path) in paths {
        values.push((name, app.value(&path)));
        assert!(app.json(&path)["height"].is_u64(), "{path}");
    }
    for (name, bytes) in values {
        let message = wire::decode(name, &bytes);
        assert!(!wire::has_unknown_fields(&message), "{name}");
        assert_eq!(message.encode_to_vec(), bytes, "{name}");
    }
}

#[test]
fn a_block_is_named_by_height_by_latest_or_by_header_hash() {
    let app = App::new(8);
    _ = ["one", "two"].map(|message| app.block(&[text("myapp", message)]));
    for (name, expected) in
        [("1".into(), "one"), ("latest".into(), "two"), (header_hash(1).to_string().to_uppercase(), "one")]
    {
        assert_eq!(blob_data(&app.json(&format!("/namespace/{name}/0x6d79617070"))), [expected.as_bytes()]);
    }
}

#[test]
fn empty_future_unknown_and_bad_are_different_answers() {
    use QueryCode::*;
    let app = App::new(8);
    assert_eq!(app.query("/roots/latest").code, NotYetCommitted as u32);
    app.block(&[text("myapp", "x")]);
    assert_eq!(blob_data(&app.json("/namespace/1/nobody")).len(), 0);
    let unknown = Hash::of(b"?");
    let cases = [
        ("/namespace/2/myapp".into(), NotYetCommitted, "latest is 1"),
        ("/range/2/9/myapp".into(), NotYetCommitted, "latest is 1"),
        (format!("/tx/{unknown}"), NotFound, "transaction"),
        (format!("/roots/{unknown}"), NotFound, "header"),
        (format!("/blob/1/myapp/{unknown}"), NotFound, "blob"),
        (format!("/blob/1/other/{}", blob("myapp", "x").commitment()), NotFound, "blob"),
        ("/samples/1/0.2".into(), BadRequest, "0 to 1"),
        ("/subtrees/1/0/4294967295".into(), BadRequest, "outside"),
        ("/rows/1/1".into(), BadRequest, "0 to 0"),
        ("/row/1/2".into(), BadRequest, "0 to 1"),
        ("/row/1/65536".into(), BadRequest, "row number"),
        ("/history/1/1/1".into(), BadRequest, "below"),
        ("/namespace/1/elevenbytes".into(), BadRequest, "10 bytes"),
        ("/nonsense".to_string(), BadRequest, "/namespace/BLOCK/NS"),
    ];
    for (path, code, words) in cases {
        for response in [app.query(&path), app.query(&format!("/json{path}"))] {
            assert!(response.code == code as u32 && response.log.contains(words), "{path}: {response:?}");
        }
    }
}

#[test]
fn every_transaction_and_the_roots_reach_the_header() {
    let app = App::new(8);
    let txs = app.prepare(&(0..10).map(|i| text("myapp", i.to_string())).collect::<Vec<_>>(), ROOMY);
    let (header, _) = app.decide(&txs);
    let block = CommitmentProof::from_bytes(&app.value("/commitment/1")).unwrap().verify(&header).unwrap();
    assert_eq!(Roots::verify(&app.value("/roots/1"), &block.square()).unwrap().id(), block.square());
    assert_eq!(
        app.json("/txs/1/1")["hashes"],
        serde_json::json!(txs[1..].iter().map(|tx| Hash::of(tx)).collect::<Vec<_>>())
    );
    for (index, hash) in txs.iter().map(|tx| Hash::of(tx)).enumerate().skip(1) {
        let proof = TxProof::from_bytes(&app.value(&format!("/tx/{hash}"))).unwrap();
        assert_eq!(proof.verify(&header, &hash), Ok(()));
        assert!(proof.verify(&header, &Hash::of(&txs[index - 1])).is_err());

        // The JSON form, as CometBFT's proofs are checked: from the leaf upward.
        let (mut node, mut at, mut last) = (Hash::of(&[&[0][..], &hash.0].concat()), index, txs.len() - 1);
        for aunt in list(&app.json(&format!("/tx/{hash}"))["aunts"]).iter().map(unbase64) {
            while at == last && at % 2 == 0 {
                (at, last) = (at / 2, last / 2);
            }
            node =
                Hash::of(&if at % 2 == 0 { [&[1][..], &node.0, &aunt] } else { [&[1][..], &aunt, &node.0] }.concat());
            (at, last) = (at / 2, last / 2);
        }
        assert_eq!(node, header.data_hash);
    }
}

#[test]
fn any_header_proves_any_range_of_older_heights() {
    let (app, has_messages) = (App::new(2), |height: u64| height % 3 == 2 || height.is_multiple_of(7));
    let mempool = |height: u64| Vec::from_iter(has_messages(height).then(|| text("myapp", height.to_string())));
    let headers: Vec<_> = (1..=24).map(|height| app.block(&mempool(height))).collect();
    for header in &headers {
        for (from, to) in (1..header.height).flat_map(|from| (from..header.height).map(move |to| (from, to))) {
            let proof =
                HistoryProof::from_bytes(&app.value(&format!("/history/{}/{from}/{to}", header.height))).unwrap();
            let page = proof.verify(header, from..=to).unwrap();
            assert_eq!(page.heights(), from..=to);
            assert!(
                page.blocks().iter().map(|block| block.height()).eq((from..=to).filter(|&height| has_messages(height)))
            );
        }
    }
}

#[test]
fn json_pages_of_a_wide_square_list_each_blob_once() {
    let app = App::new(256);
    let blobs = [data(1, 5_000_000), data(2, 5_000_000), data(3, 10)];
    app.block(&blobs.each_ref().map(|data| text("myapp", data)));
    let first = app.json("/namespace/1/myapp");
    let second = app.json(&format!("/namespace/1/myapp/{}", first["next_row"]));
    assert!(blob_data(&first) == blobs[..2] && blob_data(&second) == blobs[2..] && second["next_row"].is_null());
}

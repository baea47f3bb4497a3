//! FinalizeBlock on blocks that fail `blockValid`: a block is the square that its transaction 0 names.

use bytes::Bytes;
use lazyledger::{
    chain::{BlockCommitment, CommitmentProof, HistoryProof, Limits, QueryCode, build_block},
    da::{Square, SquareId, Width},
};
use tendermint_proto::v0_38::abci::ExecTxResult;

use crate::support::{app::App, blob_data, data, text};

fn block(height: u64, txs: &[Bytes]) -> Vec<Bytes> {
    build_block(height, txs, &Limits::default(), None).unwrap().0
}

#[test]
fn without_a_fitting_commitment_the_height_is_empty_for_everyone() {
    let message = text("myapp", "hello");
    let with = |first: Bytes| vec![first, message.clone()];
    let empty_root = SquareId { width: Width::new(2).unwrap(), ..Square::empty_id() };
    let cases = [
        ("no transactions", vec![]),
        ("no commitment", vec![message.clone()]),
        ("an empty first transaction", with(Bytes::new())),
        ("another height", block(9, std::slice::from_ref(&message))),
        ("a square above the limit", block(1, &[text("myapp", data(1, 9_000))])),
        ("trailing bytes", with([&block(1, std::slice::from_ref(&message))[0][..], &[0]].concat().into())),
        ("the empty square over a body", with(block(1, &[]).remove(0))),
        ("the empty root at another width", with(BlockCommitment::new(1, empty_root, None).to_bytes())),
        ("the commitment second", block(1, std::slice::from_ref(&message)).into_iter().rev().collect()),
    ];
    for (name, txs) in cases {
        let app = App::new(4);
        assert!(!app.accepts(&txs), "{name}");
        let (header, response) = app.decide(&txs);
        assert_eq!(response.tx_results, vec![ExecTxResult::default(); txs.len()], "{name}");
        assert_eq!(app.app_hash(), header.app_hash, "{name}");
        assert!(
            CommitmentProof::from_bytes(&app.value("/commitment/1")).unwrap().verify(&header).unwrap().is_empty(),
            "{name}"
        );
        assert_eq!(blob_data(&app.json("/namespace/1/myapp")).len(), 0, "{name}");
    }
}

#[test]
fn a_body_that_does_not_give_the_square_leaves_it_missing_and_the_chain_going() {
    let named = block(2, &[text("myapp", "named")]);
    for body in [
        vec![],
        vec![text("myapp", "other")],
        vec![named[1].clone(), "junk".into()],
        vec![text("myapp", data(1, 7_000)); 2],
    ] {
        let (honest, cheated) = (App::new(4), App::new(4));
        let txs = [&named[..1], &body].concat();
        _ = [&honest, &cheated].map(|app| app.block(&[text("myapp", "before")]));
        assert!(!cheated.accepts(&txs));
        honest.decide(&named);
        let (header, response) = cheated.decide(&txs);
        assert_eq!(response.tx_results, vec![ExecTxResult::default(); txs.len()]);
        assert_eq!(cheated.app_hash(), honest.app_hash(), "the history depends on transaction 0 alone");

        let cheated = cheated.restart();
        let proved = CommitmentProof::from_bytes(&cheated.value("/commitment/2")).unwrap().verify(&header).unwrap();
        for path in ["/roots/2", "/namespace/2/myapp", "/samples/2/0.0", "/rows/2", "/row/2/0", "/range/2/9/myapp"] {
            assert_eq!(cheated.query(path).code, QueryCode::Unavailable as u32, "{path}");
        }
        let next = cheated.block(&[text("myapp", "after")]);
        assert_eq!(blob_data(&cheated.json("/namespace/3/myapp")), [b"after"]);
        assert_eq!(cheated.json("/range/1/3/myapp")["last_height"], 1, "a range never skips a missing square");
        let history = HistoryProof::from_bytes(&cheated.value("/history/3/2/2")).unwrap();
        assert_eq!(history.verify(&next, 2..=2).unwrap().blocks(), [proved]);
    }
}

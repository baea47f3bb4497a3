//! The application's side of ABCI: CheckTx, proposals, and agreement between nodes.

use bytes::Bytes;
use lazyledger::{
    chain::{CheckCode, Limits, ONCE_WINDOW, Transaction, block_valid, build_block},
    da::Width,
    node::{AbciServer, Ledger},
};
use prost::Message;
use rand::Rng;
use tendermint_abci::Application;
use tendermint_proto::v0_38::{abci::*, types::Data};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::{
    app::{App, ROOMY, genesis},
    blob, blob_data, data, list, rng, text,
};

fn limits(width: usize) -> Limits {
    Limits::new(Width::new(width).unwrap())
}

fn until_height(last: u64, message: &str) -> Bytes {
    let mut transaction = Transaction::new(vec![blob("myapp", message.to_string())]);
    transaction.last_height = Some(last);
    transaction.to_bytes()
}

#[test]
fn one_table_of_bad_transactions_runs_through_all_three_calls() {
    use CheckCode::*;
    let (app, good) = (App::new(4), text("myapp", "fine"));
    let most = limits(4).max_blob_bytes();
    let changed = |change: fn(&mut Transaction)| {
        let mut transaction = Transaction::new(vec![blob("myapp", "x")]);
        change(&mut transaction);
        transaction.to_bytes()
    };
    let table = [
        (Bytes::new(), Malformed, "no '='"),
        ("no separator".into(), Malformed, "no '='"),
        (text("", "x"), Malformed, "namespace is empty"),
        (text("myapp", ""), Malformed, "at least one byte"),
        (text("elevenbytes", "x"), Malformed, "at most 10 bytes"),
        (text("0x01", "x"), Malformed, "reserved"),
        (text(&format!("0x{}", "ff".repeat(29)), "x"), Malformed, "parity"),
        (text("\u{FEFF}myapp", "x"), Malformed, "feff"),
        (Bytes::from_static(b"\xC1"), Malformed, "no blob"),
        ([&changed(|_| ())[..], b"\x28\x01"].concat().into(), Malformed, "one valid encoding"),
        (text("myapp", data(1, most + 1)), TooLarge, &most.to_string()[..]),
        (changed(|tx| tx.blobs = vec![blob("myapp", "x"); 17]), TooLarge, "never fit"),
        (changed(|tx| tx.blobs = vec![blob("myapp", "x"); 1025]), TooLarge, "1024"),
        (changed(|tx| tx.salt = vec![1; 33].into()), TooLarge, "salt"),
        (changed(|tx| tx.fee = Some(blob("coin", vec![1; 2049]))), TooLarge, "fee"),
        (app.prepare(&[], ROOMY).remove(0), ForgedCommitment, "commitment"),
    ];
    let honest = app.prepare(std::slice::from_ref(&good), ROOMY);
    assert!(app.accepts(&honest));
    for (bad, code, words) in table {
        let response = app.check(&bad);
        assert!(response.code == code as u32 && response.log.contains(words), "{words}: {response:?}");
        assert_eq!(app.prepare(&[bad.clone(), good.clone()], ROOMY), honest, "{words}");
        assert!(!app.accepts(&[&honest[..], &[bad]].concat()), "{words}");
    }
    assert_eq!(app.check(&text("myapp", data(1, most))).code, 0);
}

#[test]
fn another_instance_accepts_whatever_is_proposed_and_it_fits() {
    let mut rng = rng(7);
    for round in 0..60 {
        let width = [1, 2, 8, 32, 64][round % 5];
        let (proposer, voter, most) = (App::new(width), App::new(width), limits(width).max_blob_bytes());
        let one = |rng: &mut rand::rngs::StdRng| {
            let (name, seed) = (format!("n{}", rng.gen_range(0..40)), rng.r#gen());
            let size = (rng.gen_range(1..=most + 10) >> rng.gen_range(0..if round % 3 == 0 { 30 } else { 8 })).max(1);
            match rng.gen_range(0..10) {
                0 => data(seed, size.min(99)).into(),
                1 => build_block(1, &[], &limits(width), None).unwrap().0.remove(0),
                2 | 3 => {
                    let mut several =
                        Transaction::new(vec![blob(&name, data(seed, size)), blob("n7", data(seed, size / 3 + 1))]);
                    lazyledger::apps::Key::from_secret([1; 32])
                        .pay_for(&mut several, "test", Default::default(), 1)
                        .unwrap();
                    several.to_bytes()
                }
                _ => text(&name, data(seed, size)),
            }
        };
        let mut mempool: Vec<Bytes> = (0..rng.gen_range(0..80)).map(|_| one(&mut rng)).collect();
        mempool.extend((0..[0, 5_000][round % 2]).map(|i| text(&format!("n{}", i % 50), i.to_string())));
        mempool.extend_from_within(..mempool.len() / 4);
        let max_tx_bytes = [ROOMY, 100, rng.gen_range(100..200 + most as i64)][rng.gen_range(0..3)];
        let proposal = proposer.prepare(&mempool, max_tx_bytes);
        assert!(voter.accepts(&proposal), "round {round}");
        assert!(block_valid(1, &proposal, &limits(width)).is_ok());
        assert!(Data { txs: proposal.iter().map(|tx| tx.to_vec()).collect() }.encoded_len() as i64 <= max_tx_bytes);
        assert_eq!(proposal.iter().collect::<std::collections::HashSet<_>>().len(), proposal.len());
    }
}

#[test]
fn a_proposal_fills_the_square_and_what_is_passed_over_goes_next() {
    let app = App::new(16);
    let small = |i: usize| text("zz", i.to_string());
    let large = text("big", data(1, limits(16).max_blob_bytes()));
    // The 129 shares must start at a multiple of four, which costs three of padding.
    let mut mempool = vec![text("aa", "x"), text("bb", data(2, 62_000)), large.clone()];
    mempool.extend((0..123).map(small));
    let first = app.prepare(&[&mempool[..], &[small(123)]].concat(), ROOMY);
    assert_eq!(first.len(), 1 + 2 + 123);
    app.decide(&first);
    let rest = [large.clone(), small(123)];
    assert_eq!(app.prepare(&rest, ROOMY)[1..], [large]);
}

#[test]
fn all_kinds_of_node_reach_one_app_hash() {
    let (proposer, validator, follower, mut restarted) = (App::new(8), App::new(8), App::new(8), App::new(8));
    let mut hashes = Vec::new();
    for height in 1..=9u64 {
        let mempool: Vec<_> = (0..height % 3).map(|i| text("myapp", data(height * 10 + i, 2_000))).collect();
        let block = proposer.prepare(&mempool, ROOMY);
        assert!(proposer.accepts(&block));
        for round in 0..height % 4 {
            assert!(validator.accepts(&validator.prepare(&[text("lost", data(round, 9_000))], ROOMY)));
            assert!(!validator.accepts(&[text("no", "commitment")]));
        }
        // Its CometBFT crashed before Commit, or the whole node did.
        validator.finalize(&block);
        restarted.finalize(&block);
        restarted = restarted.restart();
        assert_eq!(restarted.height(), height - 1);
        let responses = [&proposer, &validator, &follower, &restarted].map(|app| app.decide(&block).1);
        assert!(responses.iter().all(|response| *response == responses[0] && response.tx_results.len() == block.len()));
        assert_eq!(responses[0].app_hash[..], restarted.app_hash().0);
        assert_eq!(
            hashes.last() == Some(&proposer.app_hash()),
            mempool.is_empty(),
            "only messages change the app_hash"
        );
        hashes.push(proposer.app_hash());
    }
    assert_eq!(blob_data(&restarted.restart().json("/namespace/1/myapp")), [data(10, 2_000)]);
}

#[test]
fn a_square_is_computed_once_and_never_mistaken_for_another() {
    let app = App::new(8);
    let block = app.prepare(&[text("ab", "cd=e"), text("ab", "f")], ROOMY);
    assert!(app.accepts(&block) && app.accepts(&block));
    assert_eq!(app.ledger.squares_computed(), 1);
    // The same bytes, cut elsewhere, under the same commitment.
    assert!(!app.accepts(&[block[0].clone(), text("ab", "cd=eab=f")]));
    assert_eq!(app.ledger.squares_computed(), 2);
    app.decide(&block);
    assert_eq!(app.ledger.squares_computed(), 2);
}

#[test]
fn events_and_the_tx_query_name_every_blob_of_a_transaction() {
    let app = App::new(8);
    let blobs = vec![blob("zz", data(1, 1_000)), blob("aa", "first"), blob("aa", "first")];
    let tx = Transaction::new(blobs.clone()).to_bytes();
    let (_, response) = app.decide(&app.prepare(std::slice::from_ref(&tx), ROOMY));
    let located = app.json(&format!("/tx/{}", lazyledger::da::Hash::of(&tx)));
    assert_eq!(response.tx_results[1].events.len(), 3);
    for (((blob, event), index), location) in
        blobs.iter().zip(&response.tx_results[1].events).zip([2, 0, 1]).zip(list(&located["blobs"]))
    {
        let values: Vec<_> =
            event.attributes.iter().map(|attribute| format!("{}={}", attribute.key, attribute.value)).collect();
        assert_eq!(
            values,
            [
                format!("namespace={}", blob.namespace()),
                format!("commitment={}", blob.commitment()),
                format!("index={index}")
            ]
        );
        assert_eq!(location["index"], index);
        assert_eq!(app.json(&format!("/blob/1/{}/{}/{index}", blob.namespace(), blob.commitment()))["index"], index);
    }
}

#[test]
fn a_transaction_lands_once_within_its_window_but_repeats_are_still_valid() {
    let (mut app, plain) = (App::new(2), text("myapp", "hello"));
    let (soon, too_far) = (until_height(2, "soon"), until_height(ONCE_WINDOW + 1, "far"));
    assert_eq!(app.check(&too_far).code, CheckCode::OutsideWindow as u32);
    assert_eq!(app.prepare(std::slice::from_ref(&too_far), ROOMY).len(), 1);
    app.block(std::slice::from_ref(&plain));
    app = app.restart();
    let refusal = app.check(&plain);
    assert!(refusal.code == CheckCode::AlreadyCommitted as u32 && refusal.log.contains("block 1"), "{refusal:?}");
    assert_eq!([app.check(&soon).code, app.check(&too_far).code], [0, 0]);
    app.block(&[]);
    assert_eq!(app.recheck(&soon).code, CheckCode::Expired as u32);
    assert_eq!(app.prepare(&[plain.clone(), soon.clone()], ROOMY).len(), 1);
    assert!(app.accepts(&build_block(3, &[plain.clone(), plain.clone(), soon], &limits(2), None).unwrap().0));
    while app.height() < ONCE_WINDOW {
        app.block(&[]);
    }
    assert_eq!(app.check(&plain).code, CheckCode::AlreadyCommitted as u32);
    app.block(&[]);
    assert_eq!(app.check(&plain).code, 0);
}

#[test]
fn what_may_wait_is_capped_and_counted_afresh_after_each_block() {
    let app = App::new(32);
    let full: Vec<_> = (0..5).map(|i| text("myapp", data(i, limits(32).max_blob_bytes()))).collect();
    assert_eq!(
        full.iter().map(|tx| app.check(tx).code).collect::<Vec<_>>(),
        [0, 0, 0, 0, CheckCode::MempoolFull as u32]
    );
    app.block(&full[..4]);
    assert!(full[1..4].iter().all(|tx| app.recheck(tx).code == 0));
    assert_eq!([app.check(&full[4]).code, app.check(&text("myapp", "x")).code], [0, CheckCode::MempoolFull as u32]);
}

#[test]
fn a_bad_app_state_is_a_fault_that_names_the_cause() {
    for (state, words) in
        [(r#"{"max_square_width": 100}"#, "power of two"), (r#"{"max_sqare_width": 8}"#, "max_sqare_width")]
    {
        let folder = tempfile::tempdir().unwrap();
        let ledger = Ledger::open(folder.path()).unwrap();
        ledger.init_chain(RequestInitChain { app_state_bytes: state.into(), ..genesis(8) });
        assert!(ledger.fault().unwrap().contains(words), "{:?}", ledger.fault());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_server_outlives_junk_and_stops_on_a_fault() {
    let app = App::new(8);
    let server = AbciServer::bind(&"127.0.0.1:0".parse().unwrap()).await.unwrap();
    let address = server.address().to_string().replace("tcp://", "");
    let serving = tokio::spawn(server.serve(app.ledger.clone(), std::future::pending()));
    // An absurd length, bytes that are not protobuf, and a request of an unknown kind.
    for (junk, expected) in
        [(&[0xFF; 12][..], &b""[..]), (&[2, 0xFF, 0xFF], b""), (&[3, 0xFA, 0x07, 0], b"unknown ABCI request")]
    {
        let mut stream = tokio::net::TcpStream::connect(&address).await.unwrap();
        stream.write_all(junk).await.unwrap();
        _ = stream.shutdown().await;
        let mut answer = Vec::new();
        _ = stream.read_to_end(&mut answer).await;
        assert!(answer.get(5..).unwrap_or_default().starts_with(expected) && answer.is_empty() == expected.is_empty());
    }
    let mut client = tendermint_abci::ClientBuilder::default().connect(address).unwrap();
    assert_eq!(client.check_tx(RequestCheckTx { tx: text("myapp", "x"), r#type: 0 }).unwrap().code, 0);
    assert!(client.finalize_block(RequestFinalizeBlock { height: 7, ..Default::default() }).is_err());
    assert!(serving.await.unwrap().unwrap_err().to_string().contains("height 7"));
}

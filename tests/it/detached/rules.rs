//! Moves to later rules, written from docs/protocol.md, and what those rules change.

use bytes::Bytes;
use lazyledger::{
    chain::{CheckCode, Limits, QueryCode, build_block},
    da::Hash,
};
use tendermint_abci::Application;
use tendermint_proto::v0_38::abci::RequestInfo;

use super::rig::{large, reference};
use crate::{
    support::{
        app::{App, ROOMY},
        unbase64,
    },
    validator_changes::{change, key, message, signatures},
};

/// Signed for the set of the first validator alone, after this many changes.
fn moving(chain: &str, changes: u64, rules: u64, height: u64, signers: &[u8]) -> Bytes {
    let set = [&changes.to_be_bytes()[..], key(1).verifying_key().as_bytes(), &10u64.to_be_bytes()].concat();
    let to = [rules.to_be_bytes(), height.to_be_bytes()].concat();
    let digest =
        Hash::of(&[&b"lazyledger rules 1\0"[..], &Hash::of(chain.as_bytes()).0, &Hash::of(&set).0, &to].concat());
    message(&[&[0xFF, 0xFF][..], &signatures(&digest, signers), &to].concat())
}

/// Returns the rules that CometBFT is told of.
fn propose_and_decide(app: &App, mempool: &[Bytes]) -> Option<u64> {
    let block = app.prepare(mempool, ROOMY);
    assert!(app.accepts(&block));
    app.decide(&block).1.consensus_param_updates.map(|updates| updates.version.unwrap().app)
}

fn under_rules_2() -> App {
    let app = App::new(32);
    assert_eq!(propose_and_decide(&app, &[moving("test", 0, 2, 1, &[1])]), Some(2));
    app
}

#[test]
fn a_move_takes_effect_at_its_height_across_a_restart_and_leaves_the_state_alone() {
    let (mut app, signed) = (App::new(32), moving("test", 0, 2, 5, &[1]));
    let bad = [
        (moving("other", 0, 2, 5, &[1]), "not valid for this chain"),
        (moving("test", 1, 2, 5, &[1]), "not valid for this chain"),
        (moving("test", 0, 2, 5, &[2]), "0 of 10"),
        (moving("test", 0, 1, 5, &[1]), "has rules 1 already"),
    ];
    for (transaction, words) in &bad {
        assert!(app.check(transaction).log.contains(words), "{words}");
    }
    let (block, _) = build_block(1, &bad.map(|(transaction, _)| transaction), &Limits::default(), None).unwrap();
    app.decide(&block);
    assert_eq!(app.json("/params")["next_rules"], 0);
    assert_eq!(app.check(&reference(&large(1))).code, CheckCode::Malformed as u32);

    assert_eq!(propose_and_decide(&app, &[signed]), None);
    assert!(app.check(&moving("test", 0, 2, 6, &[1])).log.contains("at height 5 is on the chain already"));
    app = app.restart();
    assert_eq!(app.json("/params")["next_rules_height"], 5);
    assert_eq!([(); 3].map(|()| propose_and_decide(&app, &[])), [None, Some(2), None]);
    // The same squares, with no body to take a move from.
    let blocks: Vec<_> =
        (1..=5).map(|height| [unbase64(&app.json(&format!("/commitment/{height}"))["tx"]).into()]).collect();
    let app = app.restart();
    assert_eq!(app.ledger.info(RequestInfo::default()).app_version, 2);
    let unmoved = App::new(32);
    for transactions in &blocks {
        unmoved.decide(transactions);
    }
    assert_eq!((unmoved.json("/params")["rules"].as_u64(), unmoved.app_hash()), (Some(1), app.app_hash()));
}

#[test]
fn a_change_of_validators_calls_a_move_off() {
    let (app, same) = (App::new(32), [(key(1).verifying_key().to_bytes(), 10)]);
    propose_and_decide(&app, &[moving("test", 0, 2, 4, &[1])]);
    propose_and_decide(&app, &[change("test", 1, &same, &[1])]);
    assert_eq!([(); 3].map(|()| propose_and_decide(&app, &[])), [None; 3]);
    assert_eq!(app.check(&moving("test", 0, 2, 4, &[1])).code, CheckCode::ValidatorChange as u32);
}

#[test]
fn at_rules_that_it_does_not_know_the_node_stops_by_name() {
    let app = under_rules_2();
    assert_eq!(propose_and_decide(&app, &[moving("test", 0, 3, 3, &[1])]), Some(3));
    let app = app.restart();
    app.prepare(&[], ROOMY);
    let fault = app.ledger.fault().unwrap();
    assert!(fault.contains("rules 3 from height 3") && fault.contains("upgrade lazyledger"), "{fault}");
}

#[test]
fn consensus_sees_no_difference_whether_or_not_the_bytes_are_there() {
    let members = [1, 2].map(|number| (key(number).verifying_key().to_bytes(), 10));
    let transactions = [change("test", 1, &members, &[1]), large(1)];
    let (inline, _) = build_block(2, &transactions, &Limits::default(), None).unwrap();
    let detached = [inline[0].clone(), inline[1].clone(), reference(&inline[2])];
    let (having, lacking) = (under_rules_2(), under_rules_2());
    assert!(!lacking.accepts(&detached));
    let (mut had, mut lacked) = (having.decide(&inline).1, lacking.decide(&detached).1);
    had.tx_results.iter_mut().chain(&mut lacked.tx_results).for_each(|result| result.events.clear());
    assert_eq!((had.validator_updates.len(), &had), (1, &lacked));
    assert_eq!(lacking.query("/roots/2").code, QueryCode::Unavailable as u32);
    assert_eq!(lacking.check(&large(1)).code, CheckCode::AlreadyCommitted as u32);

    let first = App::new(32);
    first.block(&[]);
    assert!(first.decide(&detached).1.validator_updates.is_empty(), "under rules 1 that block is invalid");
}

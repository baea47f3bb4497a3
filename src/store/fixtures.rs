//! Stored records that no command prints. tests/data/README.md says what is in each archive.

use std::{fs, process::Command};

use rocksdb::Direction;
use serde_json::Value;
use tempfile::TempDir;

use super::{ledger::LedgerStore, sampler::SamplerStore};
use crate::{
    chain::Reference,
    da::{Hash, Roots, RowProof},
};

/// Returns the folder, and what its release printed about it.
fn unpack(name: &str) -> (TempDir, Value) {
    let (folder, archive) =
        (TempDir::new().unwrap(), format!("{}/tests/data/{name}.tar.gz", env!("CARGO_MANIFEST_DIR")));
    assert!(Command::new("tar").args(["-xzf", &archive, "-C"]).arg(folder.path()).status().unwrap().success());
    let expected = serde_json::from_slice(&fs::read(folder.path().join("expected.json")).unwrap()).unwrap();
    (folder, expected)
}

fn height_of(printed: &Value) -> u64 {
    printed["height"].as_u64().unwrap()
}

#[test]
fn a_votes_file_gives_its_transaction_to_a_store_that_lacks_the_block() {
    let ((home, expected), empty) = (unpack("checkpoint"), TempDir::new().unwrap());
    fs::rename(home.path().join("devnet/node0/data/lazyledger.db/votes"), empty.path().join("votes")).unwrap();
    let voted = LedgerStore::open(empty.path()).unwrap().voted().unwrap();
    let [(height, transactions)] = &voted[..] else { panic!("{} votes", voted.len()) };
    assert_eq!(*height, height_of(&expected["blob"]));
    let hashes: Vec<_> = transactions.iter().map(|bytes| Hash::of(bytes).to_string()).collect();
    assert_eq!(hashes, [expected["blob"]["hash"].as_str().unwrap()]);
}

#[test]
fn an_unfinished_block_still_names_what_it_awaits() {
    let (folder, expected) = unpack("nodes");
    let (store, height) =
        (LedgerStore::open(&folder.path().join("unfinished")).unwrap(), height_of(&expected["detached"]));
    assert_eq!(store.unfinished(0, Direction::Forward).map(Result::unwrap).collect::<Vec<_>>(), [height]);
    assert_eq!(store.first_missing_from(0).unwrap(), Some(height));
    let reference = Reference::parse(&store.body(height).unwrap().unwrap()[1]).unwrap();
    assert_eq!(expected["detached"]["hash"], reference.hash.to_string());
}

#[test]
fn a_node_that_went_ahead_of_its_cometbft_still_has_those_blocks_and_their_testimony() {
    let (folder, expected) = unpack("nodes");
    let store = LedgerStore::open(&folder.path().join("ahead")).unwrap();
    for (height, has_header) in [(height_of(&expected["heard"][0]), true), (height_of(&expected["named"]), false)] {
        assert!(store.tip().unwrap().height < height && height < store.reached().unwrap().height);
        let record = store.block(height).unwrap().unwrap();
        assert_eq!(record.has_header(), has_header);
        assert_eq!(store.testimony(height).unwrap().unwrap().block(height), Some(record.block));
        assert_eq!(store.square(record.block).roots().unwrap().unwrap().id(), record.block.square());
    }
}

#[test]
fn a_samplers_whole_rows_still_verify() {
    let (home, expected) = unpack("modules");
    let (store, height) =
        (SamplerStore::open(&home.path().join("sampler/samples.db")).unwrap(), height_of(&expected["verdict"]));
    let (trial, [roots, _]) = (store.trial(height).unwrap().unwrap(), store.evidence(height).unwrap().unwrap());
    assert_eq!(Value::from(trial.held_rows()), expected["verdict"]["rows"]);
    let roots = Roots::verify(&roots, &trial.block.square()).unwrap();
    for index in trial.held_rows() {
        let row = RowProof::from_bytes(&store.row(height, index).unwrap().unwrap(), roots.width()).unwrap();
        assert_eq!(row.verify(&roots, index).unwrap().index(), index);
    }
}

//! `store check` and its repair.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};

use super::synced::Synced;
use crate::support::{
    blob,
    cli::{Running, User},
    data,
    mock::{Data, Mock},
    proxy::{Act, Proxy},
    until,
};

/// A stopped node, with the square of block 2 in a table file.
async fn filled() -> (Mock, Synced) {
    let mock = Mock::start(Data::sound(&[blob("myapp", data(1, 30_000))])).await;
    let mut node = Synced::from(&mock).await;
    node.backfill(&mock, "").await;
    node.stop();
    node.start("").await;
    node.stop();
    (mock, node)
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn largest_table(store: &Path) -> (PathBuf, Vec<u8>) {
    let tables = contents(store).into_iter().filter(|(path, _)| path.extension().is_some_and(|kind| kind == "sst"));
    tables.max_by_key(|(_, bytes)| bytes.len()).unwrap()
}

fn flip_a_bit(store: &Path, offset: usize) {
    let (table, mut bytes) = largest_table(store);
    bytes[offset] ^= 1;
    fs::write(table, bytes).unwrap();
}

async fn failed_check(user: &User) -> Value {
    let outcome = user.run("store check --json").await;
    assert_eq!(outcome.code, Some(1), "{outcome:?}");
    serde_json::from_str(&outcome.stdout).expect(&outcome.stderr)
}

/// RocksDB takes no write after a compaction has met damage.
fn compacts(node: &Synced) -> bool {
    let store = node.open_store();
    store.compact_range_cf(store.cf_handle("squares").unwrap(), None::<&[u8]>, None::<&[u8]>);
    store.delete("no such key").is_ok()
}

#[tokio::test]
async fn damage_in_a_pruned_square_is_found_and_repaired() {
    let (mock, mut node) = filled().await;
    node.start("--retain-blocks 1").await;
    node.commit_empty_blocks(2);
    node.stop();
    flip_a_bit(&node.store(), 10_000);
    assert!(!compacts(&node), "the damage is harmless");

    let found = failed_check(&node.machine.user).await;
    assert!(found["checked"] == 0 && found["damaged_files"].to_string().contains(".sst"), "{found}");
    assert_eq!(node.machine.user.json(&format!("store check --repair --rpc {}", mock.rpc.0)).await["repaired"], true);
    assert_eq!(node.machine.user.json("store check").await, json!({ "checked": 0, "damaged": [], "repaired": false }));
    assert_eq!(node.start("").await["height"], 4);
    node.commit_empty_blocks(1);
    node.stop();
    assert!(compacts(&node));
}

#[tokio::test]
async fn a_table_of_squares_that_is_cut_short_or_gone_is_fetched_again() {
    let (mock, mut node) = filled().await;
    for is_gone in [false, true] {
        let (table, bytes) = largest_table(&node.store());
        if is_gone { fs::remove_file(table) } else { fs::write(table, &bytes[..1000]) }.unwrap();
        assert_eq!(failed_check(&node.machine.user).await["damaged"], json!([2]));
        node.machine.user.json(&format!("store check --repair --rpc {}", mock.rpc.0)).await;
        node.start("").await;
        assert_eq!(node.query("/namespace/2/myapp").code, 0);
        node.stop();
    }
}

#[tokio::test]
async fn a_linked_store_stays_where_it_is_through_a_repair_that_is_killed_and_one_that_ends() {
    let (mock, mut node) = filled().await;
    let (disk, link) = (tempfile::tempdir().unwrap(), node.store());
    let real = disk.path().join("chain");
    fs::rename(&link, &real).unwrap();
    std::os::unix::fs::symlink(&real, &link).unwrap();
    fs::write(real.join("notes.txt"), "mine").unwrap();
    flip_a_bit(&link, 10_000);
    let (user, before, proxy) = (&node.machine.user, contents(&real), Proxy::before(&mock.rpc).await);
    let repair = format!("store check --repair --rpc {}", proxy.url);

    proxy.on("/rows", |_| Act::Silence);
    let mut killed = Running::spawn(user.command(&repair), &user.path("repair.out"), &user.path("repair.err"));
    until("it asks for the square", async || (!proxy.seen("/rows").is_empty()).then_some(())).await;
    user.run("node").await.fails_with("in use");
    killed.kill();
    assert_eq!(disk.path().read_dir().unwrap().count(), 2, "the copy is on the store's disk");
    assert!(link.read_link().unwrap() == real && contents(&real) == before);

    proxy.be_honest();
    assert_eq!(user.json(&repair).await["repaired"], true);
    assert_eq!(link.read_link().unwrap(), real);
    assert_eq!(disk.path().read_dir().unwrap().count(), 1);
    assert_eq!(fs::read(real.join("notes.txt")).unwrap(), b"mine");
    node.start("").await;
    assert_eq!(node.query("/namespace/2/myapp").code, 0);
}

#[tokio::test]
async fn a_check_writes_nothing_even_when_a_backfill_has_only_its_last_step_left() {
    let mock = Mock::start(Data::sound(&[blob("myapp", "first")])).await;
    let mut node = Synced::from(&mock).await;
    let synced = node.open_store().get("tip").unwrap().unwrap();
    node.backfill(&mock, "").await;
    node.stop();
    let store = node.open_store();
    store.put("filled", &synced).unwrap();
    store.put("tip", &synced).unwrap();
    drop(store);

    let before = contents(&node.store());
    assert_eq!(node.machine.user.json("store check").await["checked"], 1);
    assert!(contents(&node.store()) == before);
    node.backfill(&mock, "").await;
    node.stop();
    assert_eq!(node.start("").await["earliest_height"], 1);
}

#[tokio::test]
async fn the_other_stores_of_a_home_are_checked_or_said_not_to_be() {
    let (mock, user) = (Mock::start(Data::sound(&[blob("myapp", "first")])).await, User::new());
    let (mut sampler, api) = user.sampler(&mock.flags()).await;
    api.accepts(2).await;
    assert!(user.json("store check").await["unchecked"].to_string().contains("samples.db"));
    sampler.kill();
    user.sampler(&mock.flags()).await.0.kill();
    let said = user.run("store check").await.stdout;
    assert!(said.contains("samples.db: the checksums hold") && said.contains("CometBFT"), "{said}");

    let mut store = user.path("sampler/samples.db");
    flip_a_bit(&store, 10);
    for name in ["sampler/samples.db", "apps/ab.db", "data/lazyledger.fees/ab.db"] {
        fs::create_dir_all(user.path(name).parent().unwrap()).unwrap();
        fs::rename(&store, user.path(name)).unwrap();
        store = user.path(name);
        assert_eq!(failed_check(&user).await["damaged_files"][0]["store"], json!(store));
    }
}

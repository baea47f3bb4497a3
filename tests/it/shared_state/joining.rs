//! Starting from a checkpoint.

use lazyledger::{
    apps::{Lookup, currency, kv, namespace_of},
    chain::{CheckCode, QueryCode, Transaction},
    client::{Runner, RunnerOptions},
    da::Blob,
};
use serde_json::json;

use super::{Town, from_checkpoint};
use crate::{
    applications::field,
    goals::{join, key},
    support::{
        base64, blob,
        cli::User,
        cluster::{Machine, client, validators},
        devnet::Devnet,
        mock::{Data, Mock},
        until,
    },
};

#[tokio::test]
async fn a_newcomer_gets_the_dependencies_and_upgrades_and_reaches_the_same_roots() {
    let town = Town::start().await;
    let (user, flags) = (town.user(), town.flags());
    let names = field(&user.json("registrar create names --currency coin --account alice --price 100").await, "id");
    user.json("registrar top-up names --key bob --amount 200").await;
    user.json("registrar register names example --key bob").await;
    let (exported, newcomer) = (user.json("app export names names.ckpt").await, User::new());
    let joined = newcomer.json(&format!("app join names {names} {} {flags}", from_checkpoint(user, &exported))).await;
    assert!(joined["height"].as_u64() >= exported["height"].as_u64());

    user.json("registrar top-up names --key bob --amount 50").await;
    let later = user.json("registrar register names other --key bob").await;
    for state in [&exported, &later] {
        let theirs = newcomer.json(&format!("app state names --height {} {flags}", state["height"])).await;
        assert_eq!([&theirs["state_root"], &theirs["state_hash"]], [&state["state_root"], &state["state_hash"]]);
    }
    assert_ne!(later["state_root"], exported["state_root"]);

    let notes = field(&user.json("kv create notes").await, "id");
    user.json("app upgrade notes --logic kv --version 2 --from-height 1").await;
    user.json("kv set notes colour red --key alice").await;
    let exported = user.json("app export notes notes.ckpt").await;
    let joined = newcomer.json(&format!("app join notes {notes} {} {flags}", from_checkpoint(user, &exported))).await;
    assert_eq!(joined["upgrades"], exported["upgrades"]);
    newcomer.json("key new carol").await;
    newcomer.run(&format!("kv set notes colour blue --key carol {flags}")).await.fails_with("belongs to another");
}

#[tokio::test]
async fn a_wrong_checkpoint_is_refused_by_name_and_changes_nothing() {
    let (town, newcomer) = (Town::start().await, User::new());
    let (user, coin) = (town.user(), &town.coin);
    let (exported, other) = (user.json("app export coin good").await, user.json("kv create notes").await);
    let (good, root) = (std::fs::read(user.path("good")).unwrap(), field(&exported, "state_root"));
    let refuses = async |bytes: &[u8], id: &str, root: &str, more: &str, words: &str| {
        newcomer.write("tried", bytes);
        let line = format!("app join coin {id} --checkpoint tried --state-root {root} {more} {}", town.flags());
        newcomer.run(&line).await.fails_with(words);
        assert!(!newcomer.path(&format!("apps/{id}.db")).exists() && !newcomer.path("apps/names").exists(), "{words}");
    };
    let changed = |at: usize| [&good[..at], &[good[at] ^ 1], &good[at + 1..]].concat();
    let at = |wanted: &[u8]| good.windows(wanted.len()).position(|window| window == wanted).unwrap();

    refuses(&good, coin, coin, "", "its state root").await;
    refuses(&good, &field(&other, "id"), &root, "", "not of instance").await;
    refuses(&changed(good.len() - 5), coin, &root, "", "does not have the state root").await;
    refuses(&good[..good.len() - 9], coin, &root, "", "cut short").await;
    refuses(&[&good[..], b"\n"].concat(), coin, &root, "", "after its end").await;
    refuses(b"", coin, &root, "", "not a file of").await;
    refuses(&[b"lazyledger checkpoint 2", &good[23..]].concat(), coin, &root, "", "upgrade lazyledger").await;
    let height = exported["height"].as_u64().unwrap();
    let header = town.devnet.client().await.header(height).await.unwrap().hash();
    refuses(&changed(at(&header.0)), coin, &root, "", "another history").await;
    refuses(&good, coin, &root, &format!("--skip {height}"), "without --skip").await;
    // The replay set is left out, so that the transfer could be made again.
    let first = at(b"\0\0\0\x29N");
    refuses(&[&good[..first], &good[first + 49..]].concat(), coin, &root, "", "does not have the state root").await;

    let skipping = user.json(&format!("app export coin skipping --skip {height}")).await;
    let bytes = std::fs::read(user.path("skipping")).unwrap();
    refuses(&bytes, coin, &field(&skipping, "state_root"), "", "run with --skip").await;
    let elsewhere = Devnet::start("").await;
    let line = format!("app join coin {coin} {}", from_checkpoint(user, &exported));
    elsewhere.user.run(&line).await.fails_with("it is of chain");

    // A home that has a state keeps it.
    user.write("bad", changed(good.len() - 5));
    user.run(&format!("app join coin {coin} --checkpoint bad --state-root {root}")).await.fails_with("refused");
    assert_eq!(user.json(&line).await["state_hash"], exported["state_hash"]);
    assert_eq!(user.json("app state coin --height 1").await["height"], 1);
}

#[tokio::test]
async fn a_message_from_before_the_checkpoint_does_not_count_again_and_its_id_expires_alike() {
    let devnet = Devnet::start("").await;
    let client = devnet.client().await;
    let coin = client.create_instance(currency::descriptor(&[(key(1).account(), 10)])).await.unwrap();
    let last_height = devnet.rpc.height().await + 60;
    let message = key(1).sign(client.chain_id(), coin, 0, last_height, &currency::transfer(key(2).account(), 1, None));
    let post =
        async || client.post(vec![Blob::new(namespace_of(&coin), message.clone()).unwrap()]).await.unwrap().height;
    let ((mut old, _folder), mut file, folder) = (join(&client, coin).await, Vec::new(), tempfile::tempdir().unwrap());
    old.sync_to(post().await).await.unwrap();
    let root = old.export(&mut file).await.unwrap();
    let size = file.len();
    let options = RunnerOptions::new(folder.path().join("store"));
    let mut new = Runner::join(client.clone(), coin, options, std::io::Cursor::new(file), root).await.unwrap();
    assert_eq!((new.height(), new.state_root().unwrap()), (old.height(), root));

    let again = post().await;
    assert!(again < last_height);
    devnet.rpc.reaches(last_height + 3).await;
    let (mut fresh, _third) = join(&client, coin).await;
    for height in [again, last_height - 1, last_height, last_height + 1] {
        old.sync_to(height).await.unwrap();
        new.sync_to(height).await.unwrap();
        assert_eq!(old.state_root().unwrap(), new.state_root().unwrap());
        fresh.sync().await.unwrap();
        let lookup = Lookup::Key(key(2).account().0.into());
        let proof = fresh.prove(height, &lookup, 1).unwrap();
        let entries = proof.verify(client.chain_id(), coin, &lookup, new.state_root().unwrap()).unwrap();
        assert_eq!(currency::balance(&entries, key(2).account()), 1);
        assert!(proof.verify(client.chain_id(), coin, &lookup, root).is_err());
    }
    let mut later = Vec::new();
    new.export(&mut later).await.unwrap();
    assert!(later.len() + 45 < size, "the id has left the replay set");
}

#[tokio::test]
async fn a_fraud_at_or_below_the_checkpoint_stops_whoever_started_from_it() {
    let descriptor = kv::descriptor();
    let blobs = [Blob::new(namespace_of(&descriptor.id()), &b"\0\x0a\x02kv\x10\x01\x28\x01"[..]).unwrap()];
    let mock = Mock::start(Data::sound(&blobs)).await;
    mock.chain().sign(4, Data::misencoded(&[blob("other", "data")])).sign_empty(5..=8);
    let (exporter, newcomer, id) = (User::new(), User::new(), descriptor.id());
    let exported = exporter.json(&format!("app export {id} file --height 6 {}", mock.flags())).await;
    let line = format!("app join notes {id} {} {}", from_checkpoint(&exporter, &exported), mock.flags());
    newcomer.json(&line).await;

    let sample = format!("sample --one-of 1 --height 4 {}", mock.flags());
    until("it draws the wrong row", async || (newcomer.run(&sample).await.code == Some(6)).then_some(())).await;
    for line in [format!("kv get notes colour {}", mock.flags()), line] {
        let stopped = newcomer.run(&line).await;
        assert!(stopped.code == Some(6) && stopped.stderr.contains("block 4"), "{stopped:?}");
    }
}

async fn is_pruned(machine: &Machine, height: u64) {
    let check =
        async || (machine.rpc.query(&format!("/roots/{height}")).await?.0 == QueryCode::Pruned as u64).then_some(());
    until("the height is pruned", check).await;
}

#[tokio::test]
async fn on_a_pruned_chain_a_newcomer_joins_a_client_recovers_and_a_validator_starts_its_books() {
    let mut machine = validators(1, "").await.remove(0);
    machine.start("").await;
    machine.rpc.reaches(1).await;
    let flags = format!("--genesis {} --rpc {}", machine.genesis(), machine.rpc.0);
    let (client, [keeper, away, newcomer]) = (client(&[&machine]).await, [(); 3].map(|()| User::new()));
    let coin = client.create_instance(currency::descriptor(&[(key(1).account(), 1000)])).await.unwrap();
    away.json(&format!("app join coin {coin} {flags}")).await;
    let serving = format!("--app coin {flags}");
    let (sampler, api) = away.sampler(&serving).await;
    until("the sampler runs it", async || (api.try_get("/v1/apps/coin").await.0 == 200).then_some(())).await;
    drop(sampler);
    let (mut runner, _folder) = join(&client, coin).await;
    let sent = runner.send(coin, &key(1), &currency::transfer(key(2).account(), 700, None)).await.unwrap().height;
    machine.rpc.reaches(sent + 160).await;
    keeper.json(&format!("app join coin {coin} {flags}")).await;
    machine.user.json(&format!("app join coin {coin}")).await;
    machine.stop();
    machine.start(&format!("--retain-blocks 150 --fee-account {}", key(9).account())).await;
    is_pruned(&machine, sent).await;
    machine.stop();
    machine.start(&format!("--fee-account {} --accept-currency {coin}=1", key(9).account())).await;
    machine.rpc.reaches(sent).await;

    let balance = format!("currency balance coin {} {flags}", key(2).account());
    newcomer.run(&format!("app join coin {coin} {flags}")).await.fails_with("--checkpoint");
    away.run(&balance).await.fails_with("--checkpoint");
    let (_sampler, api) = away.sampler(&serving).await;
    let problem = async || api.get("/v1/apps").await["apps"][0]["problem"].as_str().map(String::from);
    assert!(until("it says why it stands still", problem).await.contains("pruned"));
    let exported = keeper.json(&format!("app export coin file {flags}")).await;
    // This home's own state is then further than the checkpoint, and its node's books are none the better for that.
    machine.user.json("app state coin").await;
    for user in [&newcomer, &away, &machine.user] {
        user.json(&format!("app join coin {coin} {} {flags}", from_checkpoint(&keeper, &exported))).await;
        assert_eq!(user.json(&balance).await["balance"], 700);
    }

    let entry = format!("/v1/apps/coin/entry?key=0x{}", key(2).account());
    until("the sampler has the checkpoint", async || api.try_get(&entry).await.1["entries"].get(0).cloned()).await;

    let paying = async |amount| {
        let mut transaction = Transaction::new(vec![blob("myapp", "paid")]);
        transaction.last_height = Some(machine.rpc.height().await + 100);
        key(2).pay_for(&mut transaction, client.chain_id(), coin, amount).unwrap();
        machine.rpc.call("check_tx", json!({ "tx": base64(transaction.to_bytes()) })).await["code"].take()
    };
    until("the node has its books", async || (paying(701).await == CheckCode::Fee as u32).then_some(())).await;
    assert_eq!(paying(700).await, 0);
}

#[tokio::test]
async fn a_new_instance_starts_from_a_dependency_whose_blocks_are_pruned_with_the_root_of_a_replay() {
    let mut machine = validators(1, "").await.remove(0);
    machine.start("").await;
    machine.rpc.reaches(1).await;
    let (flags, witness) = (format!("--genesis {} --rpc {}", machine.genesis(), machine.rpc.0), User::new());
    machine.user.json("key new alice").await;
    let bob = field(&machine.user.json("key new bob").await, "address");
    machine.user.json("currency create coin --balance alice=1000").await;
    let paid = machine.user.json(&format!("currency send coin --key alice --to {bob} --amount 300")).await["height"]
        .as_u64()
        .unwrap();
    machine.rpc.reaches(paid + 160).await;
    machine.user.json("app state coin").await;
    let names =
        field(&machine.user.json("registrar create names --currency coin --account alice --price 100").await, "id");
    witness.json(&format!("app join names {names} {flags}")).await;
    machine.stop();
    machine.start("--retain-blocks 150").await;
    is_pruned(&machine, paid).await;
    machine.stop();
    machine.start("").await;
    machine.rpc.reaches(paid).await;

    machine.user.json("registrar top-up names --key bob --amount 100").await;
    let own = machine.user.json("registrar register names example --key bob").await;
    assert_eq!(
        witness.json(&format!("app state names --height {} {flags}", own["height"])).await["state_root"],
        own["state_root"]
    );
    User::new().run(&format!("app join names {names} {flags}")).await.fails_with("--checkpoint");
}

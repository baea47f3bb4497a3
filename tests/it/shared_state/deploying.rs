//! Modules on a real chain, through the stock binary alone.

use lazyledger::{apps::currency, da::Hash};

use super::{Town, from_checkpoint};
use crate::{
    applications::field,
    modules::built,
    support::{cli::User, cluster::validators, until},
};

#[tokio::test]
async fn a_stranger_runs_a_module_by_its_id_follows_its_upgrade_by_hash_and_can_join_from_a_checkpoint() {
    let (first, second) = (built("tally"), built("tally-2"));
    let (town, stranger, late) = (Town::start().await, User::new(), User::new());
    let (user, flags) = (town.user(), town.flags());
    let deployed = user.json(&format!("app deploy words {}", first.display())).await;
    assert_eq!(deployed["logic"], format!("wasm:{}", Hash::of(&std::fs::read(&first).unwrap())));
    let id = field(&deployed, "id");
    user.json("app send words tea tea --key alice").await;
    stranger.json("key new carol").await;
    let sent = stranger.json(&format!("app send {id} tea --key carol {flags}")).await;
    assert_eq!(sent["outcomes"][0]["result"]["text"], "tea has 3");
    assert!(sent["outcomes"][0]["events"][0]["text"].is_string(), "{sent}");

    // The stranger has run past the upgrade's height by the time that it hears of it.
    let from = town.devnet.rpc.height().await + 1;
    let upgrade = user.json(&format!("app upgrade words --module {} --from-height {from}", second.display())).await;
    let sent = user.json("app send words coffee --key alice").await;
    assert_eq!(sent["outcomes"][0]["result"]["text"], "coffee has 1 of 4");
    let state = format!("app state {id} --height {} {flags}", sent["height"]);
    assert_ne!(stranger.json(&state).await["state_hash"], sent["state_hash"]);
    let by = |module: &str| format!("app upgrade {id} --module {module} --from-height {from} {flags}");
    stranger.run(&by(&Hash::of(b"unposted").to_string())).await.fails_with("holds module");
    stranger.json(&by(field(&upgrade, "logic").strip_prefix("wasm:").unwrap())).await;
    assert_eq!(stranger.json(&state).await["state_root"], sent["state_root"]);
    user.run(&format!("app upgrade coin --module {} --from-height 9", second.display()))
        .await
        .fails_with("is a currency");

    let exported = user.json("app export words file").await;
    let proxy = crate::support::proxy::Proxy::before(&town.devnet.rpc).await;
    let flags = format!("--genesis {} --rpc {}", town.devnet.genesis(), proxy.url);
    let mut damaged = std::fs::read(user.path("file")).unwrap();
    damaged[3000] ^= 1;
    late.write("damaged", damaged);
    let line =
        format!("app join words {id} --checkpoint damaged --state-root {} {flags}", field(&exported, "state_root"));
    late.run(&line).await.fails_with("its modules are not");
    let joined = late.json(&format!("app join words {id} {} {flags}", from_checkpoint(user, &exported))).await;
    assert_eq!(joined["state_hash"], sent["state_hash"]);
    assert!(proxy.seen("/namespace").is_empty() && proxy.seen("/range").is_empty(), "the modules come with the file");
}

#[tokio::test]
async fn nothing_is_posted_for_a_module_that_could_never_start() {
    let (module, town) = (built("currency"), Town::start().await);
    let (user, before) = (town.user(), town.devnet.rpc.height().await);
    user.write("text.wasm", "(module)");
    user.write("long.wasm", vec![0; (1 << 20) + 1]);
    let odd = format!("{} --parameters 0x01", module.display());
    for (rest, words) in [
        ("absent.wasm", "absent.wasm"),
        ("text.wasm", "cannot be run"),
        ("long.wasm", "longer than the limit"),
        (&odd, "cannot start"),
        (&format!("{odd} --depends-on coin"), "cannot start"),
        (&format!("{} --depends-on nothing", module.display()), "no instance named"),
    ] {
        user.run(&format!("app deploy mine {rest}")).await.fails_with(words);
    }
    user.run(&format!("app deploy coin {}", module.display())).await.fails_with("already has an instance");
    let (client, last) = (town.devnet.client().await, town.devnet.rpc.height().await + 2);
    town.devnet.rpc.reaches(last + 1).await;
    assert!(client.blocks(before + 1..=last).await.unwrap().blocks.is_empty());
}

#[tokio::test]
async fn a_validator_takes_its_fees_in_a_module_and_no_more_than_the_payer_has() {
    let (module, mut machine) = (built("currency"), validators(1, "").await.remove(0));
    machine.start("").await;
    machine.rpc.reaches(1).await;
    let [alice, bob] = [machine.user.json("key new alice").await, machine.user.json("key new bob").await]
        .map(|key| field(&key, "address"));
    machine.user.write("balances", currency::descriptor(&[(alice.parse().unwrap(), 100)]).parameters);
    let coin = field(
        &machine.user.json(&format!("app deploy coin {} --parameters-file balances", module.display())).await,
        "id",
    );
    machine.stop();
    machine.start(&format!("--fee-account {bob} --accept-currency {coin}=1 --no-free")).await;
    let (user, submit) =
        (&machine.user, |fee| format!("blob submit myapp note --fee {fee} --currency coin --key alice"));
    user.write("note", "hello");
    until("the node is back", async || (machine.rpc.height().await > 0).then_some(())).await;
    user.json(&submit(60)).await;
    user.run(&submit(41)).await.fails_with("the balance is 40");
    let client = crate::support::cluster::client(&[&machine]).await;
    let mut unfunded = client.transaction(vec![crate::support::blob("myapp", "free ride")]).await.unwrap();
    crate::goals::key(1).pay_for(&mut unfunded, client.chain_id(), coin.parse().unwrap(), 5).unwrap();
    assert!(client.submit(&unfunded).await.unwrap_err().to_string().contains("the balance is 0"));

    let transfer = hex::encode(currency::transfer(bob.parse().unwrap(), 30, None));
    user.json(&format!("app send coin 0x{transfer} --key alice --fee 10 --fee-currency coin")).await;
    let all = user.json("app get coin --prefix").await;
    let [only] = &crate::support::list(&all["entries"])[..] else { panic!("{all}") };
    assert_eq!(field(only, "key_hex"), format!("0x{bob}"));
    assert_eq!(crate::support::unbase64(&only["value_base64"]), 100u64.to_be_bytes());
}

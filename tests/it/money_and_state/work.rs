//! What a block costs an application's clients is bounded by the block.

use std::sync::atomic::{AtomicBool, Ordering};

use ed25519_dalek::{Signer, SigningKey};
use lazyledger::{
    apps::{currency, namespace_of, registrar::Terms},
    client::{Client, Payer},
    da::{Blob, Hash},
};
use rustix::process::Signal;

use crate::{
    goals::{join, key},
    support::{
        blob, data,
        devnet::Devnet,
        proxy::{Act, Proxy},
    },
};

/// A chain whose blocks name a fee account, and whose validator lets anything through.
async fn with_a_fee_account() -> (Devnet, Client, Hash) {
    let mut devnet = Devnet::start("").await;
    let coin = devnet.client().await.create_instance(currency::descriptor(&[(key(1).account(), 1)])).await.unwrap();
    devnet.process.stop(Signal::TERM);
    devnet.user.write("devnet/node0/config/lazyledger.toml", format!("[fees]\naccount = \"{}\"", key(9).account()));
    let devnet = Devnet::resume(devnet.user, "").await;
    let client = devnet.client().await;
    (devnet, client, coin)
}

/// A fee of key 1's one coin for 255 children that are not there, signed as `docs/protocol.md` says.
fn false_fee(chain_id: &str, coin: Hash, nonce: u32, last_height: u64) -> Blob {
    let payload = [&1u64.to_be_bytes()[..], &[255], &[7; 255 * 61]].concat();
    let (signer, rest) =
        (key(1).account().0, [&u64::from(nonce).to_be_bytes()[..], &last_height.to_be_bytes(), &payload].concat());
    let id = Hash::of(
        &[&b"lazyledger message 1\0"[..], &Hash::of(chain_id.as_bytes()).0, &coin.0, &[2], &signer, &rest].concat(),
    );
    let signature = SigningKey::from_bytes(&[1; 32]).sign(&id.0).to_bytes();
    let locators: Vec<u8> =
        (0..255).flat_map(|child| [nonce * 30 + child, 64 - child % 30]).flat_map(u32::to_be_bytes).collect();
    Blob::new(namespace_of(&coin), [&[2][..], &signer, &signature, &rest, &locators].concat()).unwrap()
}

#[tokio::test]
async fn a_block_full_of_false_locators_costs_about_twice_its_square() {
    let (devnet, client, coin) = with_a_fee_account().await;
    let last_height = client.latest().await.unwrap().height() + 500;
    let fees = (0..430).map(|nonce| false_fee(client.chain_id(), coin, nonce, last_height));
    let height = client.post(fees.collect()).await.unwrap().height;

    let proxy = Proxy::before(&devnet.rpc).await;
    let reader = Client::connect(devnet.options(&proxy.url)).await.unwrap();
    let (mut runner, _folder) = join(&reader, coin).await;
    let before = reader.bytes_downloaded();
    runner.sync_to(height).await.unwrap();
    let (bytes, proofs, pages) =
        (reader.bytes_downloaded() - before, proxy.seen("/subtrees").len(), proxy.seen("/rows").len());
    println!("{bytes} bytes, {proofs} proofs, {pages} pages of rows");
    assert!(bytes < 2 * (8 << 20) && proofs <= 430 && proofs + pages > 0);
    assert_eq!(runner.read(coin, |state| currency::balance(state, key(1).account())).unwrap(), 1);
}

#[tokio::test]
async fn what_was_fetched_for_a_block_outlasts_a_failure() {
    let (devnet, _, coin) = with_a_fee_account().await;
    let mut paying = devnet.options(&devnet.rpc.0);
    paying.payer = Some(Payer { key: key(1), currency: coin, amount: 1 });
    let proxy = Proxy::before(&devnet.rpc).await;
    let (mut runner, _folder) = join(&Client::connect(devnet.options(&proxy.url)).await.unwrap(), coin).await;
    runner.sync().await.unwrap();
    let children = vec![blob("child", data(1, 200_000)), blob("child", data(2, 200_000))];
    let height = Client::connect(paying).await.unwrap().post(children).await.unwrap().height;

    let has_answered = AtomicBool::new(false);
    proxy.on("/subtrees", move |_| if has_answered.swap(true, Ordering::SeqCst) { Act::Refuse(4) } else { Act::Pass });
    runner.sync_to(height).await.unwrap_err();
    let (proved, read) = (proxy.seen("/subtrees")[0].clone(), proxy.seen("/namespace").len());
    proxy.be_honest();
    runner.sync_to(height).await.unwrap();
    assert_eq!((proxy.seen(&proved).len(), proxy.seen("/namespace").len()), (1, read));
    assert_eq!(runner.read(coin, |state| currency::balance(state, key(9).account())).unwrap(), 1);
}

#[tokio::test]
async fn junk_in_one_namespace_does_not_have_another_read_twice() {
    let devnet = Devnet::start("").await;
    let client = devnet.client().await;
    let coin = client.create_instance(currency::descriptor(&[(key(1).account(), 1)])).await.unwrap();
    let names = client
        .create_instance(Terms { currency: coin, account: key(1).account(), price: 1 }.descriptor())
        .await
        .unwrap();
    let proxy = Proxy::before(&devnet.rpc).await;
    let (mut runner, _folder) = join(&Client::connect(devnet.options(&proxy.url)).await.unwrap(), names).await;
    for seed in 0..3 {
        client.post(vec![Blob::new(namespace_of(&coin), data(seed, 1_200_000)).unwrap()]).await.unwrap();
    }
    let reads = || {
        let paths = [proxy.seen("/range"), proxy.seen("/namespace")].concat();
        paths.iter().filter(|path| path.contains(&namespace_of(&names).to_string())).count()
    };
    let before = reads();
    runner.sync().await.unwrap();
    assert_eq!(reads() - before, 1);
}

//! The paper's four goals, each by name.

use lazyledger::{
    apps::{Attestation, Key, currency, kv, namespace_of},
    chain::{Limits, build_block},
    client::{Client, Payer, Runner, RunnerOptions},
    da::{Blob, Hash},
};

use crate::support::{
    app::App,
    blob, data,
    devnet::Devnet,
    proxy::{Act, Proxy, other_path},
    text,
};

pub fn key(number: u8) -> Key {
    Key::from_secret([number; 32])
}

pub async fn join(client: &Client, id: Hash) -> (Runner, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (Runner::open(client.clone(), id, RunnerOptions::new(folder.path())).await.unwrap(), folder)
}

#[test]
fn goal_1_availability_only_block_validity() {
    let coin = currency::descriptor(&[]).id();
    let overdraft = key(1).sign("test", coin, 0, 9, &currency::transfer(key(2).account(), u64::MAX, None));
    let mut junk_fee = lazyledger::chain::Transaction::new(vec![blob("myapp", "x")]);
    junk_fee.fee = Some(blob("coin", "not a fee"));
    let txs = [
        text(&namespace_of(&coin).to_string(), overdraft),
        text(&namespace_of(&coin).to_string(), data(1, 200)),
        junk_fee.to_bytes(),
    ];
    let (app, (block, _)) = (App::new(8), build_block(1, &txs, &Limits::default(), None).unwrap());
    assert!(app.accepts(&block), "nonsense that is available is valid");
    assert!(!app.accepts(&block[..3]), "a block with data missing is not");
}

#[tokio::test]
async fn goal_2_application_message_retrieval_partitioning() {
    let devnet = Devnet::start("").await;
    let (poster, proxy) = (devnet.client().await, Proxy::before(&devnet.rpc).await);
    let coin = poster.create_instance(currency::descriptor(&[(key(1).account(), 100)])).await.unwrap();
    let mut paying = devnet.options(&devnet.rpc.0);
    paying.payer = Some(Payer { key: key(1), currency: coin, amount: 5 });
    let height =
        Client::connect(paying).await.unwrap().post(vec![blob("child", data(1, 1_000_000))]).await.unwrap().height;

    let reader = Client::connect(devnet.options(&proxy.url)).await.unwrap();
    join(&reader, coin).await.0.sync().await.unwrap();
    assert!(reader.bytes_downloaded() < 30_000, "a currency client downloaded {} bytes", reader.bytes_downloaded());
    let with_data = |proxy: &Proxy| ["/namespace", "/range", "/blob", "/rows"].map(|start| proxy.seen(start)).concat();
    let own = [namespace_of(&coin), Attestation::namespace(&coin)].map(|namespace| namespace.to_string());
    assert!(with_data(&proxy).iter().all(|path| own.iter().any(|namespace| path.contains(namespace))));

    let proxy = Proxy::before(&devnet.rpc).await;
    let reader = Client::connect(devnet.options(&proxy.url)).await.unwrap();
    assert_eq!(reader.blobs(&reader.block(height).await.unwrap(), crate::support::ns("child")).await.unwrap().len(), 1);
    assert!(with_data(&proxy).iter().all(|path| path.contains("/child/")));
}

#[tokio::test]
async fn goal_3_application_message_retrieval_completeness() {
    let devnet = Devnet::start("").await;
    let (honest, proxy) = (devnet.client().await, Proxy::before(&devnet.rpc).await);
    let coin = honest.create_instance(currency::descriptor(&[(key(1).account(), 100)])).await.unwrap();
    let (mut victim, _folder) = join(&Client::connect(devnet.options(&proxy.url)).await.unwrap(), coin).await;
    victim.sync().await.unwrap();
    let (mut sender, _folder) = join(&honest, coin).await;
    let height = sender.send(coin, &key(1), &currency::transfer(key(2).account(), 7, None)).await.unwrap().height;

    let name = namespace_of(&coin).to_string();
    proxy.set(
        move |call| if call.path.contains(&name) { other_path(call.path.replace(&name, "nobody")) } else { Act::Pass },
    );
    assert_eq!(victim.sync().await.unwrap_err().kind(), "unverified");
    assert!(victim.height() < height, "it waits, and does not take the block for empty");
    proxy.be_honest();
    victim.sync().await.unwrap();
    assert_eq!(victim.state_hash().unwrap(), sender.state_hash().unwrap());
}

#[tokio::test]
async fn goal_4_application_state_sovereignty() {
    let devnet = Devnet::start("").await;
    let client = devnet.client().await;
    let coin = client.create_instance(currency::descriptor(&[(key(1).account(), 100)])).await.unwrap();
    let (mut alone, _folder) = join(&client, coin).await;
    let before = alone.state_hash().unwrap();

    // Others depend on the currency, run logic that its users do not have, and write to its namespace.
    let (mut dependent, mut unknown) = (kv::descriptor(), kv::descriptor());
    (dependent.dependencies, unknown.dependencies, unknown.logic) = (vec![coin], vec![coin], "unheard of".into());
    let (dependent, unknown) =
        (client.create_instance(dependent).await.unwrap(), client.create_instance(unknown).await.unwrap());
    assert_eq!(
        join(&client, dependent)
            .await
            .0
            .send(dependent, &key(1), &kv::set(&key(1).account().0, b"9"))
            .await
            .unwrap()
            .ignored,
        None
    );
    let for_another = key(1).sign(client.chain_id(), unknown, 0, 500, &currency::transfer(key(2).account(), 1, None));
    client.post(vec![Blob::new(namespace_of(&coin), for_another).unwrap()]).await.unwrap();

    alone.sync().await.unwrap();
    assert_eq!(alone.state_hash().unwrap(), before);
    assert_eq!(alone.read(dependent, |state| kv::get(state, &key(1).account().0)).unwrap(), None);
}

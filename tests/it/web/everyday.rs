//! Every call, against an honest devnet.

use lazyledger::{
    chain::{Query, QueryCode},
    da::Hash,
};
use serde_json::json;

use super::{
    front::{Act, Front},
    host::{Host, genesis},
    package::{project, succeed},
};
use crate::{
    applications::field,
    fees::with_fees,
    shared_state::Town,
    support::{blob, cli::User, data, devnet::Devnet, free_ports, list, until},
};

async fn samples_reads_and_submits(host: &mut Host) {
    let devnet = Devnet::start("--block-time 200ms").await;
    let (native, large) = (devnet.client().await, data(1, 7_000_000));
    let full = native
        .post(vec![blob("large", large.clone()), blob("myapp", "one"), blob("myapp", "two")])
        .await
        .unwrap()
        .height;
    let dead = format!("127.0.0.1:{}", free_ports());
    let options = json!({ "servers": [dead, devnet.data()], "genesis": genesis(devnet.genesis()) });
    host.connect(options.clone()).await;
    assert_eq!(host.call("chainId").await, native.chain_id());

    let report = host.call(&format!("sample({full})")).await;
    assert_eq!([&report["verdict"], &report["squareWidth"]], [&json!("available"), &json!(128)]);
    assert_eq!(report["dataRoot"], json!(native.block(full).await.unwrap().square().data_root));
    assert!(list(&report["samples"]).len() == 16 && report["confidence"].as_f64().unwrap() > 0.99, "{report}");
    assert!((20_000..40_000).contains(&report["bytesDownloaded"].as_u64().unwrap()), "{report}");
    let read = host.call(&format!("read('myapp', {full})")).await;
    assert_eq!(list(&read["blobs"]).iter().map(|blob| &blob["data"]).collect::<Vec<_>>(), ["one", "two"]);
    assert_eq!(host.call(&format!("read('nobody', {full})")).await["blobs"], json!([]));
    let digest = host.run(&format!("return sha256((await my.client.read('large', {full})).blobs[0].data)")).await;
    assert_eq!(digest, json!(Hash::of(&large)));

    // The native client reads what this one posts, and a transaction that is sent again lands once.
    host.run("my.events = my.client.follow('posted', { from: 1 })").await;
    let receipt = host.call("submit('posted', 'héllo')").await;
    let height = receipt["height"].as_u64().unwrap();
    assert_eq!(
        native.blobs(&native.block(height).await.unwrap(), "posted".parse().unwrap()).await.unwrap()[0].data(),
        "héllo"
    );
    host.run("my.sent = await my.client.transaction([{ namespace: 'posted', data: new Uint8Array(40000).fill(65) }])")
        .await;
    let again = host.call("send(my.sent)").await;
    assert_eq!(host.call("send(my.sent)").await, again);
    for (receipt, length) in [(&receipt, 6), (&again, 40_000)] {
        let event = host.run("return news(my.events)").await;
        assert_eq!((&event["height"], field(&event["blobs"][0], "data").len()), (&receipt["height"], length));
    }

    // Each checks the other's proof file.
    let commitment = field(&receipt["blobs"][0], "commitment");
    let (file, user) = (host.call(&format!("prove('posted', {height}, '{commitment}')")).await, User::new());
    user.write("proof.json", file.to_string());
    user.json(&format!("verify proof.json --genesis {} --rpc {}", devnet.genesis(), devnet.data())).await;
    let saved = json!(format!("\u{FEFF}{file:#}\r\n"));
    let proved = host.call(&format!("verify({saved})")).await;
    assert_eq!([&proved["blob"]["data"], &proved["inHistory"]], [&json!("héllo"), &json!(true)]);
    host.fails(&format!("my.client.verify({{ ...{file}, commitment: '{}' }})", Hash::of(b"")), "unverified", "").await;
    host.fails(&format!("my.client.verify({{ ...{file}, format: 9 }})"), "failed", "upgrade").await;
    assert_eq!(host.call(&format!("prove('posted', {height}, '{}')", Hash::of(b""))).await, json!(null));

    for (call, kind, words) in [
        ("sample(0)", "bad_request", "0 is not a height"),
        ("sample(NaN)", "bad_request", "height"),
        ("sample(1.5)", "bad_request", "height"),
        ("sample(1e9)", "not_yet_committed", "1000000000"),
        ("read('far too long a name', 1)", "bad_request", "namespace"),
        ("submit('myapp', '')", "bad_request", "empty"),
        ("submit('myapp', 5)", "bad_request", "Uint8Array"),
        ("submit('myapp', new Uint8Array(9e6))", "bad_request", "bytes"),
        ("follow('myapp', { form: 1 }).next()", "bad_request", "no option \"form\""),
        ("follow('myapp', 1).next()", "bad_request", "{ from, name, signal }"),
        ("latest(null)", "bad_request", "{ above, signal }"),
        ("sample(1, { samples: 100 })", "bad_request", "no option \"samples\""),
        ("sample(1, { signal: new AbortController() })", "bad_request", "AbortSignal"),
        ("sample(-1)", "bad_request", "a whole number"),
        ("latest({ above: 1e9, signal: AbortSignal.timeout(50) })", "TimeoutError", ""),
    ] {
        host.fails(&format!("my.client.{call}"), kind, words).await;
    }
    for (change, words) in [
        ("genesis: undefined", "trusted"),
        ("genesis: '{}'", "no chain_id"),
        ("genesis: 'config/genesis.json'", "not its path"),
        ("servers: []", "no server"),
        ("servers: ['ws://localhost']", "not a data port's address"),
        ("confidence: 1", "confidence"),
        ("requestTimeout: 0", "requestTimeout"),
        ("rpc: 1", "no option \"rpc\""),
    ] {
        host.fails(&format!("connect({{ ...{options}, {change} }})"), "bad_request", words).await;
    }

    let ended =
        "const events = my.client.follow('myapp', { from: 1e9 }); return Promise.all([events.next(), events.return()])";
    assert_eq!(host.run(ended).await, json!([{ "done": true }, { "done": true }]));

    let trusted = |hash| json!({ "servers": [devnet.data()], "trusted": { "height": full, "hash": hash } });
    host.fails(&format!("connect({})", trusted(Hash::of(b""))), "unverified", "not the trusted").await;
    host.connect(trusted(native.header(full).await.unwrap().hash())).await;
    assert_eq!(host.call(&format!("read('posted', {height})")).await["blobs"][0]["data"], "héllo");
    assert!(
        host.run(
            "const next = news(my.client.follow('quiet')).catch(() => 'ended'); await my.client.close(); return next"
        )
        .await
            == "ended"
    );
    host.fails("my.client.status()", "failed", "closed").await;
    // This one is left open.
    host.connect(options).await;
    host.call("latest()").await;
}

#[tokio::test]
async fn node_samples_reads_and_submits_and_ends_by_itself() {
    let mut host = Host::node();
    samples_reads_and_submits(&mut host).await;
    host.finish().await;
}

#[tokio::test]
async fn a_page_samples_reads_and_submits_with_no_module_on_its_own_thread() {
    let mut host = Host::page().await;
    host.run("for (const name of ['Module', 'Instance', 'compile', 'instantiate', 'instantiateStreaming']) delete WebAssembly[name]").await;
    samples_reads_and_submits(&mut host).await;
}

#[tokio::test]
async fn a_page_reads_an_entry_on_the_word_of_its_attesters_and_no_other() {
    let (town, mut host) = (Town::start().await, Host::page().await);
    let (_sampler, api) = town.user().sampler("--app coin --public-apps").await;
    let attested = town.user().json("app attest coin --key alice").await;
    let alice = field(&attested, "attester");
    until("the sampler has the attestation", async || {
        (api.try_get(&format!("/v1/apps/coin/entries?attesters={alice}")).await.0 == 200).then_some(())
    })
    .await;
    host.connect(json!({ "servers": [town.devnet.data()], "genesis": genesis(town.devnet.genesis()) })).await;
    let source = json!({ "instance": town.coin, "server": api.0, "attesters": [alice] });
    let bob = hex::decode(&town.bob).unwrap();
    let read = format!("const found = await my.client.entry({source}, new Uint8Array({bob:?}));");
    let balance = host
        .run(&format!("{read} return [Number(new DataView(found.value.buffer).getBigUint64(0)), found.stateRoot]"))
        .await;
    assert_eq!(balance, json!([250, attested["state_root"]]));
    assert_eq!(host.call(&format!("entry({source}, 'nobody')")).await["value"], json!(null));
    let all = host.call(&format!("entries({source})")).await;
    assert!(list(&all["entries"]).len() == 2 && all["isWhole"] == true, "{all}");
    host.fails(
        &format!("my.client.entry({{ ...{source}, attesters: ['{}'] }}, 'a')", town.bob),
        "unavailable",
        "attested",
    )
    .await;
    host.fails(&format!("my.client.entry({{ ...{source}, quorum: 2 }}, 'a')"), "bad_request", "2 of 1").await;
}

#[tokio::test]
async fn a_payer_pays_the_fee_that_a_node_asks() {
    let ((devnet, _, coin), mut host) = (with_fees("", &["accept_free = false\n{coin}"]).await, Host::node());
    let mut options = json!({ "servers": [devnet.data()], "genesis": genesis(devnet.genesis()) });
    host.connect(options.clone()).await;
    host.fails("my.client.submit('myapp', 'free')", "refused", "fee").await;
    options["payer"] = json!({ "secret": Hash([1; 32]), "currency": coin, "amount": 50 });
    host.connect(options).await;
    let height = &host.call("submit('myapp', 'paid')").await["height"];
    assert_eq!(host.call(&format!("read('myapp', {height})")).await["blobs"][0]["data"], "paid");
}

#[tokio::test]
async fn the_guides_example_runs() {
    let (devnet, project) = (Devnet::start("").await, project());
    let example = include_str!("../../../docs/web.md").split("```js\n").nth(1).unwrap().split("```").next().unwrap();
    let mut node = std::process::Command::new("node");
    node.args([&project.write("example.js", example), devnet.data(), devnet.genesis()]);
    assert_eq!(succeed(node.current_dir(project.home.path())), "available\nhello\n");
}

#[tokio::test]
async fn an_aborted_submit_can_be_finished_and_node_outlives_a_close_that_ends_a_call() {
    let (devnet, project) = (Devnet::start("").await, project());
    let front = Front::before(devnet.data()).await;
    front.set(|query| if matches!(query, Some(Query::Tx(_))) { Act::Refuse(QueryCode::NotFound) } else { Act::Pass });
    let script = format!(
        "import {{ connect }} from 'lazyledger';
         const [hiding, honest] = await Promise.all(['{}', '{}'].map((url) => connect({{ servers: [url], genesis: {} }})));
         const [stop, events] = [new AbortController(), honest.follow('myapp', {{ from: 1 }})];
         const submit = hiding.submit('myapp', 'once', {{ signal: stop.signal }}).catch((error) => error);
         let event;
         do event = (await events.next()).value; while (!event.blobs?.length);
         stop.abort();
         const {{ kind, transaction }} = await submit;
         console.log(kind, (await honest.send(transaction)).height === event.height);
         console.log(await honest.follow('myapp', {{ name: 'inbox' }}).next().catch((error) => error.kind));
         honest.whenFraud().catch(() => {{}});
         await honest.close();
         console.log('closed');",
        front.url,
        devnet.data(),
        genesis(devnet.genesis())
    );
    let mut node = tokio::process::Command::new("node");
    let output = node.arg(project.write("script.js", script)).kill_on_drop(true).output().await.unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "timeout true\nbad_request\nclosed\n", "{output:?}");
}

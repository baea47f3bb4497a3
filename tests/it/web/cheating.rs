//! A cheating majority, with nobody but the package's clients to sample its blocks.

use serde_json::{Value, json};

use super::{
    cheat::Cheat,
    host::{Host, genesis},
};
use crate::support::{blob, cli::User, cluster::Machine, data, list, mock::Data, until};

/// A square of width 4, whose every cell is drawn by 64 samples.
fn blobs(text: &'static str) -> [lazyledger::da::Blob; 2] {
    [blob("myapp", text), blob("pad", data(1, 4_000))]
}

fn options(cheat: &Cheat, honest: &Machine) -> Value {
    json!({ "servers": [cheat.front.url, honest.data()], "genesis": genesis(honest.genesis()), "samples": 64, "store": "kept" })
}

async fn holds_the_validators_to_account(host: &mut Host) {
    let cheat = Cheat::start().await;
    let mut options = options(&cheat, &cheat.machine);
    host.connect(options.clone()).await;
    host.run("my.events = my.client.follow('myapp', { from: 1, name: 'inbox' })").await;

    // Nobody is shown its cells: it is refused, and no retry or reload draws others.
    cheat.show(false);
    let withheld = cheat.commit(Data::sound(&blobs("withheld"))).await;
    let report = host.call(&format!("sample({withheld})")).await;
    assert!(report["verdict"] == "unavailable" && list(&report["missing"]).len() == 64, "{report}");
    host.fails(&format!("my.client.read('myapp', {withheld})"), "unavailable", "").await;
    let waiting = host.run("return news(my.events)").await;
    assert_eq!([&waiting["type"], &waiting["height"]], [&json!("waiting"), &json!(withheld)]);
    host.connect(options.clone()).await;
    assert_eq!(host.call(&format!("sample({withheld})")).await["samples"], report["samples"]);

    // This client alone is shown them, and the storage node rebuilds the square from what it hands over.
    cheat.show(true);
    host.run("my.events = my.client.follow('myapp', { name: 'inbox' })").await;
    assert_eq!(host.run("return news(my.events)").await["blobs"][0]["data"], "withheld");
    cheat.show(false);
    cheat.machine.rpc.has_square(withheld).await;
    until("it counts them", async || host.call("status()").await["sharesGiven"].as_u64().filter(|&count| count >= 64))
        .await;

    // It accepts a wrongly encoded square, whose shares then convict it.
    cheat.show(true);
    let fraudulent = cheat.commit(Data::misencoded(&blobs("void"))).await;
    let event = host.run("return news(my.events)").await;
    assert_eq!([&event["height"], &event["blobs"][0]["data"]], [&json!(fraudulent), &json!("void")]);
    let fraud = host.call("whenFraud()").await;
    assert_eq!([&fraud["height"], &fraud["fault"]], [&json!(fraudulent), &json!("bad_encoding")]);
    let undo = host.run("return (await my.events.next()).value").await;
    assert_eq!([&undo["type"], &undo["height"]], [&json!("undo"), &json!(fraudulent)]);
    assert_eq!(host.run("return news(my.events)").await["error"]["kind"], "invalid");
    assert_eq!(host.call(&format!("verify({})", fraud["proof"])).await["fraud"]["fault"], "bad_encoding");
    let user = User::new();
    user.write("fraud.json", fraud["proof"].to_string());
    let flags = format!("--genesis {} --rpc {}", cheat.machine.genesis(), cheat.machine.data());
    assert_eq!(user.json(&format!("verify fraud.json {flags}")).await["height"], fraudulent);

    // Its store remembers, though the cheat is now its only server. A reader who had gone past is told to undo.
    options["servers"] = json!([cheat.front.url]);
    host.connect(options.clone()).await;
    assert_eq!(
        host.fails(&format!("my.client.read('myapp', {fraudulent})"), "invalid", "").await["height"],
        fraudulent
    );
    let undo = host.run(&format!("return news(my.client.follow('myapp', {{ from: {} }}))", fraudulent + 1)).await;
    assert_eq!([&undo["type"], &undo["height"]], [&json!("undo"), &json!(fraudulent)]);

    // Only its user takes it past.
    options["skip"] = json!([fraudulent]);
    host.connect(options).await;
    cheat.machine.rpc.commit(b"myapp=after").await;
    assert_eq!(
        host.run("return news(my.client.follow('myapp', { name: 'inbox' }))").await["blobs"][0]["data"],
        "after"
    );
}

#[tokio::test]
async fn node_refuses_rebuilds_and_convicts() {
    holds_the_validators_to_account(&mut Host::node()).await;
}

#[tokio::test]
async fn a_page_refuses_rebuilds_and_convicts() {
    holds_the_validators_to_account(&mut Host::page().await).await;
}

#[tokio::test]
async fn a_node_that_is_cut_off_hears_of_a_block_from_a_client_and_rebuilds_it_from_whole_rows() {
    let (cheat, mut host) = (Cheat::start().await, Host::node());
    let apart = cheat.cut_off_node("").await;

    let large = data(2, 300_000);
    let height = cheat.commit(Data::sound(&[blob("myapp", large.clone())])).await;
    let mut options = options(&cheat, &apart);
    (options["samples"], options["oneOf"]) = (json!(1), json!(1));
    host.connect(options).await;
    let report = host.call(&format!("sample({height})")).await;
    assert!(list(&report["rows"]).len() == 32 && report["recoveryChance"] == 1.0, "{report}");
    apart.rpc.has_square(height).await;
    let found = apart.rpc.json(&format!("/namespace/{height}/myapp")).await.unwrap();
    assert_eq!(crate::support::blob_data(&found), [large]);
}

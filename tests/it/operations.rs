//! What operators do: change validators, join, prune, and recover from a full disk or a damaged file.

use std::process::Command;

use lazyledger::chain::QueryCode;
use serde_json::json;

use crate::{
    end_to_end::everything,
    support::{
        blob, blob_data,
        cli::{Running, User},
        cluster::{Machine, client, validators},
        data,
        devnet::request,
        http, list,
        proxy::{Act, Proxy},
        until,
    },
};

async fn running_validator(genesis_flags: &str, node_flags: &str) -> Machine {
    let mut machine = validators(1, genesis_flags).await.remove(0);
    machine.start(node_flags).await;
    machine.rpc.reaches(1).await;
    machine
}

async fn newcomer(to: &Machine, join_flags: &str, node_flags: &str) -> Machine {
    let mut machine = Machine::new().await;
    assert_eq!(machine.user.json(&format!("network join {} {join_flags}", to.genesis())).await["validator"], false);
    machine.start(node_flags).await;
    machine
}

#[tokio::test]
async fn a_sampler_follows_the_replacement_of_every_validator() {
    let mut first = running_validator("", "").await;
    let old = first.rpc.commit(b"myapp=old").await;
    let second = newcomer(&first, "", "").await;
    let third = newcomer(&first, &format!("--cometbft-peer {},{}", first.peer(), second.peer()), "").await;
    third.rpc.reaches(old + 2).await;
    let (reader, flags) = (User::new(), format!("--rpc {} --genesis {}", third.rpc.0, first.genesis()));
    let (_sampler, api) = reader.sampler(&flags).await;

    let card = |machine: &Machine| machine.user.path("card.json").display().to_string();
    let (add, replace) =
        (first.user.path("add.json").display().to_string(), first.user.path("replace.json").display().to_string());
    first.user.json(&format!("validators draft {add} --add {}", card(&second))).await;
    first.user.run(&format!("validators submit {add}")).await.fails_with("more than two thirds");
    first.user.json(&format!("validators sign {add}")).await;
    assert_eq!(list(&first.user.json(&format!("validators submit {add}")).await["validators"]).len(), 2);
    first.user.run(&format!("validators submit {add}")).await.fails_with("the next is 2");
    first
        .user
        .run(&format!("validators draft {replace} --remove {} --remove {}", card(&first), card(&second)))
        .await
        .fails_with("1 to 1024");

    first.user.json(&format!("validators draft {replace} --remove {} --add {}=20", card(&first), card(&third))).await;
    let copy = second.user.write("copy.json", std::fs::read(&replace).unwrap());
    first.user.json(&format!("validators sign {replace}")).await;
    second.user.json(&format!("validators sign {copy}")).await;
    first.user.run(&format!("validators submit {replace}")).await.fails_with("10 of 20");
    first.user.json(&format!("validators submit {replace} {copy}")).await;
    third.rpc.reaches(first.rpc.height().await + 3).await;
    first.stop();

    let new = third.rpc.commit(b"myapp=new").await;
    api.accepts(new).await;
    for (height, expected) in [(new, "new"), (old, "old")] {
        assert_eq!(blob_data(&api.get(&format!("/v1/blocks/{height}/namespaces/myapp")).await), [expected.as_bytes()]);
    }
    // A client that knows only the genesis bisects to the new validators, and reads the old block through the history.
    let late = User::new();
    assert_eq!(late.json(&format!("validators list {flags}")).await["change"], 2);
    assert_eq!(blob_data(&late.json(&format!("blob get myapp --height {old} {flags}")).await), [b"old"]);
}

#[tokio::test]
async fn a_node_starts_from_a_snapshot_says_what_it_has_and_fills_in_the_rest() {
    let validator = running_validator("--max-square 16", "").await;
    let mut heights = Vec::new();
    for number in 0..5 {
        heights.push(client(&[&validator]).await.post(vec![blob("myapp", data(number, 30_000))]).await.unwrap().height);
    }
    validator.rpc.reaches(heights[4] + 25).await;
    let status = validator.user.json("status").await;
    let flags = format!(
        "--state-sync {} --trusted-height {} --trusted-hash {}",
        validator.rpc.0,
        status["height"],
        status["hash"].as_str().unwrap()
    );
    let mut synced = newcomer(&validator, &flags, "").await;
    let after = validator.rpc.commit(b"myapp=meanwhile").await;
    synced.rpc.reaches(after + 10).await;
    let newest = validator.rpc.commit(b"myapp=new").await;
    synced.rpc.reaches(newest + 1).await;

    let params = synced.rpc.json("/params").await.unwrap();
    assert!(params["earliest_height"].as_u64().unwrap() > heights[4] && params["max_square_width"] == 16, "{params}");
    assert_eq!(synced.user.run(&format!("blob get myapp --height {}", heights[0])).await.code, Some(4));
    let page = client(&[&synced])
        .await
        .range(crate::support::ns("myapp"), params["earliest_height"].as_u64().unwrap()..=newest)
        .await
        .unwrap();
    assert_eq!(page.blocks.last().unwrap().height, newest);

    synced.stop();
    // One square is withheld. That holds up neither the filling nor a repair, and a later repair fetches it.
    let (proxy, withheld) = (Proxy::before(&validator.rpc).await, heights[1].to_string());
    proxy.set(move |call| match call.path.split('/').collect::<Vec<_>>()[..] {
        [_, "rows" | "samples" | "roots", height, ..] if height == withheld => {
            Act::Refuse(QueryCode::Unavailable as u32)
        }
        _ => Act::Pass,
    });
    synced.start(&format!("--backfill --rpc {}", proxy.url)).await;
    until("it has every block", async || (synced.rpc.json("/params").await?["earliest_height"] == 1).then_some(()))
        .await;
    synced.stop();
    let repair = format!("store check --repair --rpc {}", proxy.url);
    synced.user.run(&repair).await.fails_with(&format!("squares of the blocks [{}]", heights[1]));
    proxy.be_honest();
    assert_eq!(synced.user.json(&repair).await["damaged"], json!([heights[1]]));
    synced.start("").await;
    synced.rpc.reaches(newest + 1).await;
    assert!(
        everything(&client(&[&synced]).await, "myapp").await == everything(&client(&[&validator]).await, "myapp").await
    );
    assert_eq!(
        blob_data(&synced.user.json(&format!("blob get myapp --height {}", heights[0])).await),
        [data(0, 30_000)]
    );
    synced.stop();
    assert_eq!(synced.user.json("store check").await, json!({ "checked": 7, "damaged": [], "repaired": false }));
}

#[tokio::test]
async fn pruning_spares_another_height_with_the_same_root_and_reaches_cometbft() {
    let mut machine = running_validator("", "--retain-blocks 20").await;
    let client = client(&[&machine]).await;
    let transaction = client.transaction(vec![blob("myapp", "same")]).await.unwrap();
    let first = client.submit(&transaction).await.unwrap().height;
    machine.rpc.reaches(first + 15).await;
    let second = client.post(vec![blob("myapp", "same")]).await.unwrap().height;
    until("the first is pruned", async || {
        (machine.rpc.query(&format!("/roots/{first}")).await?.0 == QueryCode::Pruned as u64).then_some(())
    })
    .await;
    assert_eq!(blob_data(&machine.rpc.json(&format!("/namespace/{second}/myapp")).await.unwrap()), [b"same"]);
    for height in [1, first] {
        machine.user.run(&format!("blob get myapp --height {height}")).await.fails_with("pruned");
    }
    let earliest = machine.rpc.call("status", json!({})).await["sync_info"]["earliest_block_height"]
        .as_str()
        .unwrap()
        .parse::<u64>()
        .unwrap();
    assert!(earliest >= first);

    machine.stop();
    assert!(machine.start("").await["earliest_height"].as_u64().unwrap() > first);
    machine.rpc.reaches(1).await;
    let again =
        machine.rpc.call("broadcast_tx_sync", json!({ "tx": crate::support::base64(transaction.to_bytes()) })).await;
    assert_eq!(
        again["code"],
        lazyledger::chain::CheckCode::AlreadyCommitted as u32,
        "a pruned transaction is still remembered"
    );
}

#[tokio::test]
async fn a_full_disk_stops_the_node_clearly_and_nothing_is_lost() {
    let mut machine = validators(1, "").await.remove(0);
    // A limit on the size of files makes a write fail as a full disk does, and needs no root.
    let mut limited = Command::new("sh");
    limited
        .args(["-c", "trap '' XFSZ; ulimit -f 2048; exec \"$0\" node --home \"$1\"", env!("CARGO_BIN_EXE_lazyledger")])
        .arg(machine.user.home.path());
    let mut node = Running::spawn(limited, &machine.user.path("node.out"), &machine.user.path("node.err"));
    until("it listens", async || {
        std::fs::read_to_string(machine.user.path("node.out")).unwrap().contains("Waiting").then_some(())
    })
    .await;
    machine.start_consensus();
    machine.rpc.reaches(1).await;
    let client = client(&[&machine]).await;
    client.post(vec![blob("myapp", "small")]).await.unwrap();
    let transaction = client.transaction(vec![blob("myapp", data(1, 1_500_000))]).await.unwrap();
    let recover = async {
        assert_eq!(until("the node stops", async || node.0.try_wait().unwrap()).await.code(), Some(1));
        assert!(
            machine.log().contains("Commit failed") && machine.log().contains("File too large"),
            "{}",
            machine.log()
        );
        machine.consensus = None;
        machine.start("").await;
    };
    tokio::join!(client.submit(&transaction), recover).0.unwrap();
    assert!(
        everything(&client, "myapp")
            .await
            .into_iter()
            .map(|(_, bytes)| bytes)
            .eq([b"small".to_vec(), data(1, 1_500_000)])
    );
}

#[tokio::test]
async fn a_damaged_file_is_never_served_and_is_fetched_again() {
    let validator = running_validator("", "").await;
    let (mut machine, bytes) = (newcomer(&validator, "", "").await, data(1, 400_000));
    let sound = validator.rpc.commit(b"myapp=sound").await;
    let height = client(&[&validator]).await.post(vec![blob("myapp", bytes.clone())]).await.unwrap().height;
    machine.rpc.reaches(height + 1).await;
    machine.user.run("store check").await.fails_with("in use by another process");
    machine.stop();
    assert_eq!(machine.user.json("store check").await["damaged"], json!([]));
    // A start moves what the log holds into tables.
    machine.user.start("node").await.0.kill();

    let files = std::fs::read_dir(machine.user.path("data/lazyledger.db")).unwrap().map(|entry| entry.unwrap().path());
    let table = files
        .filter(|path| path.extension().is_some_and(|extension| extension == "sst"))
        .max_by_key(|path| path.metadata().unwrap().len())
        .unwrap();
    let mut contents = std::fs::read(&table).unwrap();
    contents[100_000] ^= 1;
    std::fs::write(&table, contents).unwrap();
    machine.start("").await;
    machine.rpc.reaches(height).await;
    assert_eq!(machine.rpc.query(&format!("/namespace/{height}/myapp")).await.unwrap().0, QueryCode::Failed as u64);
    assert_eq!(blob_data(&machine.user.json(&format!("blob get myapp --height {sound}")).await), [b"sound"]);
    machine.stop();

    let found = machine.user.run("store check --json").await;
    assert!(found.code == Some(1) && found.stdout.contains(&format!("\"damaged\":[{height}]")), "{found:?}");
    assert_eq!(machine.user.json(&format!("store check --repair --rpc {}", validator.rpc.0)).await["repaired"], true);
    assert_eq!(machine.user.json("store check").await["damaged"], json!([]));
    // Then with no store at all: CometBFT replays its blocks.
    for _ in 0..2 {
        machine.start("").await;
        machine.rpc.reaches(height + 1).await;
        assert!(blob_data(&machine.user.json(&format!("blob get myapp --height {height}")).await) == [bytes.clone()]);
        machine.stop();
        std::fs::remove_dir_all(machine.user.path("data/lazyledger.db")).unwrap();
    }
}

#[tokio::test]
async fn the_node_names_what_is_wrong_with_its_home_and_reports_its_health() {
    let mut machine = validators(1, "").await.remove(0);
    machine.edit("max_body_bytes = 17500000", "");
    machine.edit("recheck = true", "recheck = false");
    machine.user.write("config/lazyledger.toml", "\u{FEFF}metrics_listen = \"localhost:0\"\r\nretain_blocks = 5\r\n");
    let line = machine.start("--retain-blocks 1000").await;
    let warnings = line["warnings"].to_string();
    assert!(
        list(&line["warnings"]).len() == 4
            && warnings.contains("goleveldb")
            && warnings.contains("keeps every header")
            && warnings.contains("rpc.max_body_bytes is 1000000")
            && warnings.contains("mempool.recheck"),
        "{warnings}"
    );
    machine.rpc.reaches(8).await;
    let get =
        async |path: &str| http().get(format!("{}{path}", line["metrics"].as_str().unwrap())).send().await.unwrap();
    assert!(
        get("/metrics").await.text().await.unwrap().contains("\nlazyledger_node_earliest_height 1\n"),
        "the flag overrides the file"
    );
    assert_eq!(get("/health").await.status(), 200);
    machine.consensus = None;
    assert_eq!(get("/health").await.status(), 503);
    machine.stop();

    std::fs::create_dir_all(machine.user.path("data/lazyledger.client")).unwrap();
    machine.user.write("data/lazyledger.client/trust.json", "{");
    let line = machine.start(&format!("--rpc {}", machine.rpc.0)).await;
    assert!(line["warnings"].to_string().contains("follows no currency"), "{line}");
    machine.rpc.reaches(9).await;
    machine.stop();

    let settings = [
        ("retain_block = 5", "retain_block`"),
        ("retain_blocks = 0", "retain_blocks"),
        ("peers = [\"x\"]", "peers"),
        ("[fees]\naccount = \"ab\"", "account"),
        ("[fees]\naccept_free = false", "nothing could be posted"),
    ];
    for (text, words) in settings {
        machine.user.write("config/lazyledger.toml", text);
        machine.user.run("node").await.fails_with(words);
    }
    machine.user.write("config/lazyledger.toml", "");
    let other = machine
        .user
        .write("other.json", std::fs::read_to_string(machine.genesis()).unwrap().replace("\"test\"", "\"other\""));
    machine.user.run(&format!("network join {other}")).await.fails_with("another genesis");
    std::fs::rename(other, machine.genesis()).unwrap();
    machine.user.run("node").await.fails_with("holds chain \"test\", not \"other\"");
    assert!(machine.user.run("completions bash").await.stdout.contains("--retain-blocks"));
}

#[tokio::test]
async fn large_queries_are_rationed_and_samples_are_not() {
    let machine = running_validator("", "").await;
    let client = client(&[&machine]).await;
    let height = client.post(vec![blob("myapp", data(1, 7_800_000))]).await.unwrap().height;
    let (costly, sample) = (format!("/json/namespace/{height}/myapp"), format!("/samples/{height}/0.0,200.200"));
    assert_eq!(machine.rpc.query(&costly).await.unwrap().0, 0);
    // A range is charged in full however little it holds, so these spend the budget faster than it comes back on any machine.
    let range = format!("/range/{height}/{height}/nobody");
    let paths = [&range; 50].into_iter().chain([&costly, &sample]);
    let batch = paths.map(|path| request("abci_query", json!({ "path": path }))).collect();
    until("the large query is refused", async || {
        let answers = machine.rpc.post(&batch).await.unwrap();
        let code = |at: usize| &answers[at]["result"]["response"]["code"];
        assert_eq!(code(51), 0);
        (code(50) == QueryCode::Busy as u32).then_some(())
    })
    .await;
    let read = client.blobs(&client.block(height).await.unwrap(), crate::support::ns("myapp")).await;
    assert_eq!(read.unwrap()[0].data().len(), 7_800_000, "our client waits its turn");
}

#[tokio::test]
async fn making_keys_again_changes_only_what_is_named_and_a_devnets_home_is_refused() {
    let user = User::new();
    let card = user.json("network keys --address 192.0.2.1:4000 --power 7 --block-time 3s").await;
    assert_eq!(user.json("network keys --base-port 5000").await, card);
    let config = std::fs::read_to_string(user.path("config/config.toml")).unwrap();
    assert!(["0.0.0.0:4000", "3000ms", ":5000", ":5001"].iter().all(|text| config.contains(text)), "{config}");
    user.run("network join card.json").await.fails_with("not a genesis file");
    user.run("validators draft change.json").await.fails_with("--add");

    let devnet = crate::support::devnet::Devnet::start("").await;
    devnet.user.run("network keys").await.fails_with("holds a devnet");
}

//! Many messages at once, a dry run, and signing outside the process.

use std::os::unix::fs::PermissionsExt;

use lazyledger::{
    apps::{Application, Context, Descriptor, Ignored, Logics, Scan, Upgrade, View, currency},
    chain::Account,
    client::{Runner, RunnerOptions},
};
use serde_json::json;

use super::Town;
use crate::{
    applications::field,
    goals::key,
    support::{devnet::Devnet, list},
};

fn paying(to: &str, amount: u64) -> String {
    format!("0x{}", hex::encode(currency::transfer(to.parse().unwrap(), amount, None)))
}

#[tokio::test]
async fn a_file_of_payloads_goes_in_one_block_in_order_and_a_dry_run_posts_nothing() {
    let town = Town::start().await;
    let (user, pay) = (town.user(), |amount| paying(&town.bob, amount));
    user.write("lines", format!("\u{FEFF}{}\r\n\r\n{}\r\n{}\r\n", pay(700), pay(40), pay(11)));
    let tried = user.json("app send coin --lines lines --key alice --dry-run").await;
    let reasons: Vec<_> = list(&tried["outcomes"]).iter().map(|one| one["ignored"].as_str()).collect();
    assert_eq!(reasons, [None, None, Some("the balance is 10, which is less than 11")]);
    user.run("app send coin --lines lines --key alice").await.fails_with("message 3 would have no effect");
    user.run("app send coin 0x1 --key alice").await.fails_with("hex digits");
    assert_eq!(user.json("currency balance coin bob").await["balance"], 250);

    let sent = user.json(&format!("app send coin {} {} {} --key alice", pay(700), pay(25), pay(25))).await;
    let outcomes = list(&sent["outcomes"]);
    assert!(
        outcomes.len() == 3
            && outcomes.iter().all(|one| one["ignored"].is_null() && one["height"] == outcomes[0]["height"])
    );
    assert_eq!(user.json("currency balance coin bob").await["balance"], 1000);
}

#[tokio::test]
async fn a_batch_that_was_interrupted_is_finished_and_pays_once() {
    let town = Town::start().await;
    let line = format!("app send coin {} {} --key alice", paying(&town.bob, 1), paying(&town.bob, 2));
    // It fails only when it comes to print its result.
    let mut command = town.user().command(&line);
    assert!(!command.stdout(std::fs::File::create("/dev/full").unwrap()).output().unwrap().status.success());
    let again = town.user().json(&line).await;
    assert!(again["resumed"] == true && list(&again["outcomes"]).len() == 2, "{again}");
    assert_eq!(town.user().json("currency balance coin bob").await["balance"], 253);
}

/// Signs each digest with the ed25519 key whose secret is 32 sevens.
const SIGNER: &str = r#"#!/usr/bin/env node
const crypto = require("crypto");
const der = Buffer.from("302e020100300506032b657004220420" + "07".repeat(32), "hex");
const key = crypto.createPrivateKey({ key: der, format: "der", type: "pkcs8" });
for (const digest of require("fs").readFileSync(0, "utf8").trim().split("\n")) {
  console.log(crypto.sign(null, Buffer.from(digest, "hex"), key).toString("hex"));
}
"#;

#[tokio::test]
async fn another_program_signs_for_an_account_whose_key_the_home_lacks() {
    let town = Town::start().await;
    let (user, outsider) = (town.user(), key(7).account());
    let program = user.write("signer", SIGNER);
    std::fs::set_permissions(&program, std::fs::Permissions::from_mode(0o700)).unwrap();
    user.json(&format!("currency send coin --key alice --to {outsider} --amount 10")).await;
    let send =
        |key: &str, program: &str| format!("currency send coin --to bob --amount 3 --key {key} --sign-with {program}");
    user.run(&send("alice", &program)).await.fails_with("signature of");
    user.run(&send("alice", "false")).await.fails_with("nothing was posted");
    user.run(&send("alice", "./absent")).await.fails_with("did not sign");
    let sent = user.json(&send(&outsider.to_string(), &program)).await;
    assert_eq!((&sent["balance"], field(&sent, "from")), (&json!(7), outsider.to_string()));
}

/// Keeps each payload as a key. Version 2 moves them all under a prefix, and version 3 cannot.
struct Words(u32);

impl Application for Words {
    fn logic(&self) -> (&str, u32) {
        ("words", self.0)
    }

    fn transition(&self, context: &mut Context, _: Account, word: &[u8]) -> Result<(), Ignored> {
        context.set(word, []);
        let (id, alike) = (context.id(), context.prefix(&word[..1]).count());
        context.emit(id.0)?;
        context.set_result(alike.to_string())
    }

    fn migrates(&self) -> bool {
        true
    }

    fn migrate(&self, context: &mut Context) -> Result<(), Ignored> {
        for (word, _) in context.prefix(b"").collect::<Vec<_>>() {
            context.remove(&word);
            context.set(&[b"old/", &word[..]].concat(), []);
        }
        if self.0 == 3 { Err("it cannot".into()) } else { Ok(()) }
    }
}

#[tokio::test]
async fn native_logic_scans_replies_and_migrates_on_an_empty_block() {
    let devnet = Devnet::start("").await;
    let (client, folder) = (devnet.client().await, tempfile::tempdir().unwrap());
    let id = client.create_instance(Descriptor::new(&Words(1), Vec::new(), Vec::new())).await.unwrap();
    let open = async |name: &str, upgrade: Option<(u64, u32)>| {
        let mut options = RunnerOptions::new(folder.path().join(name));
        options.logics = Logics::default().with(Words(1)).with(Words(2)).with(Words(3));
        let upgrade =
            upgrade.map(|(from_height, version)| Upgrade { instance: id, from_height, logic: "words".into(), version });
        options.upgrades.extend(upgrade);
        Runner::open(client.clone(), id, options).await.unwrap()
    };
    let mut runner = open("first", None).await;
    runner.send(id, &key(1), b"apple").await.unwrap();
    let outcomes = runner.send_all(id, &key(1), &[b"ant", b"bee", b"axe"]).await.unwrap();
    let results: Vec<_> = outcomes.iter().map(|outcome| &outcome.reply.result[..]).collect();
    assert_eq!((results, &outcomes[1].reply.events), (vec![&b"2"[..], b"1", b"3"], &vec![id.0.to_vec()]));
    let (from, end) = (outcomes[0].height + 2, outcomes[0].height + 4);
    devnet.rpc.reaches(end + 2).await;
    runner.sync_to(end).await.unwrap();
    let unmoved = runner.state_root().unwrap();
    drop(runner);

    let mut roots = Vec::new();
    for name in ["first", "second"] {
        let mut runner = open(name, Some((from, 2))).await;
        runner.sync_to(end).await.unwrap();
        let has = |word: &[u8]| runner.read(id, |state: &dyn View| state.get(word).is_some()).unwrap();
        assert_eq!([has(b"ant"), has(b"old/ant"), has(b"old/old/ant")], [false, true, false]);
        roots.push(runner.state_root().unwrap());
    }
    assert!(roots[0] == roots[1] && roots[0] != unmoved);
    let stopped = open("first", Some((from, 3))).await.sync_to(end).await.unwrap_err();
    assert!(stopped.to_string().contains("it cannot"), "{stopped}");
    let mut back = open("first", None).await;
    back.sync_to(end).await.unwrap();
    assert_eq!(back.state_root().unwrap(), unmoved);
}

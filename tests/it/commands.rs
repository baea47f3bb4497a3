//! The commands that need no chain, and how all of them refuse bad input.

use std::os::unix::fs::PermissionsExt;

use lazyledger::da::{Square, Width};

use crate::support::{blob, cli::User, data, free_ports, list};

#[tokio::test]
async fn init_never_overwrites_and_keeps_keys_private() {
    let user = User::new();
    let first = user.json("init --chain-id mine --max-square 16").await;
    let read = || {
        list(&first["written"]).iter().map(|path| std::fs::read(path.as_str().unwrap()).unwrap()).collect::<Vec<_>>()
    };
    let before = read();
    assert_eq!(user.json("init").await["kept"], first["written"]);
    user.run("init --chain-id other").await.fails_with("holds chain mine");
    user.run("init --max-square 8").await.fails_with("--max-square 16");
    assert_eq!(read(), before);
    assert_eq!(user.path("config/priv_validator_key.json").metadata().unwrap().permissions().mode() & 0o077, 0);
}

#[tokio::test]
async fn square_prints_the_roots_of_raw_shares() {
    let (user, (square, _)) = (User::new(), Square::from_blobs(&[blob("myapp", data(1, 5_000))], Width::MAX).unwrap());
    user.write("shares", square.shares().chunks(8).take(4).flat_map(|row| row[..4].concat()).collect::<Vec<_>>());
    let printed = user.json("square shares").await;
    assert_eq!(printed["data_root"], square.id().data_root.to_string());
    assert_eq!([list(&printed["row_roots"]).len(), list(&printed["column_roots"]).len()], [8, 8]);
}

#[tokio::test]
async fn every_kernel_level_of_this_cpu_gives_the_same_root() {
    let user = User::new();
    user.write("shares", data(1, 128 * 128 * 512));
    let at = |level: &str| {
        user.command("bench square shares --runs 2 --json").env("LAZYLEDGER_KERNELS", level).output().unwrap()
    };
    let refusal = String::from_utf8(at("abacus").stderr).unwrap();
    let levels = refusal.split_once("this CPU has: ").unwrap().1.split('"').next().unwrap().split(", ");
    let (expected, mut kernels) = (user.json("square shares").await, std::collections::HashSet::new());
    for level in levels {
        let figures: serde_json::Value = serde_json::from_slice(&at(level).stdout).unwrap();
        assert_eq!(figures["data_root"], expected["data_root"], "{level}");
        assert!(kernels.insert(figures["kernels"].to_string()), "{level} changes nothing");
    }
}

#[tokio::test]
async fn bad_input_gets_a_message_that_names_the_cause() {
    let user = User::new();
    user.write("three", [0; 3 * 512]);
    user.write("newer.json", "{");
    let nobody = format!("--rpc 127.0.0.1:{}", free_ports());
    let cases = [
        ("square three".into(), "1536 bytes"),
        ("square absent".into(), "cannot read \"absent\""),
        ("square .".into(), "is a folder"),
        ("init --max-square 100".into(), "power of two"),
        ("init --chain-id a/b".into(), "chain id"),
        ("devnet --block-time 5".into(), "like 500ms"),
        ("node --listen nowhere".into(), "tcp://HOST:PORT"),
        ("blob submit elevenbytes three".into(), "at most 10 bytes"),
        ("blob get myapp --height 0".into(), "from 1 up"),
        ("blob get myapp --height 1 --commitment 12".into(), "64 hex digits"),
        (format!("blob get myapp --height 1 --out absent/file {nobody}"), "cannot write"),
        (format!("sample --confidence 99 {nobody}"), "below 1"),
        (format!("sample --samples 0 {nobody}"), "from 1 to 4096"),
        ("status --rpc ftp://127.0.0.1".into(), "not an RPC address"),
        (format!("status --genesis newer.json {nobody}"), "newer.json: EOF"),
        (format!("status {nobody}"), "is the chain running"),
    ];
    for (line, words) in cases {
        user.run(&line).await.fails_with(words);
    }
    assert!(!user.path("config").exists());
}

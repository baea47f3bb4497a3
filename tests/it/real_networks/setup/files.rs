//! The files of a setup: who may read them, and what their mistakes are called.

use std::{os::unix::fs::PermissionsExt, path::Path, process::Command};

use crate::support::{
    cli::User,
    devnet::Devnet,
    free_ports,
    mock::{Data, Mock},
};

fn mode(user: &User, name: &str) -> u32 {
    user.path(name).metadata().unwrap().permissions().mode() & 0o777
}

#[tokio::test]
async fn what_is_handed_round_is_readable_and_secrets_are_not() {
    let user = User::new();
    user.json("network keys").await;
    user.json("network genesis --chain-id test card.json").await;
    user.json("network join genesis.json").await;
    user.write("plain", "");
    for name in ["card.json", "genesis.json", "config/genesis.json"] {
        assert_eq!(mode(&user, name), mode(&user, "plain") & 0o644, "{name}");
    }
    for name in ["config/priv_validator_key.json", "config/node_key.json", "config/config.toml"] {
        assert_eq!(mode(&user, name), 0o600, "{name}");
    }
    std::fs::set_permissions(user.path("config/config.toml"), PermissionsExt::from_mode(0o640)).unwrap();
    user.json("network keys --block-time 2s").await;
    assert_eq!(mode(&user, "config/config.toml"), 0o640);
}

#[tokio::test]
async fn a_key_can_be_appended_to_a_nodes_settings_and_a_misplaced_one_is_named() {
    let user = User::new();
    user.json(&format!("init --base-port {}", free_ports() + 1)).await;
    let fresh = std::fs::read_to_string(user.path("config/lazyledger.toml")).unwrap();
    for added in ["metrics_listen = 'localhost:0'", "metrics_listen = 'localhost:0'\n[fees]\naccept_free = true"] {
        user.write("config/lazyledger.toml", format!("{fresh}{added}\n"));
        assert!(user.start("node").await.1["metrics"].is_string());
    }
    for (text, words) in [
        ("[fees]\n# account = ''\nretain_blocks = 5", "retain_blocks is below [fees]"),
        ("[[fees.currencies]]\npeers = []", "peers is below [fees]"),
        ("accept_free = false", "write it as fees.accept_free"),
        ("[fees]\nacount = ''", "line 2: acount: unknown field"),
        ("\nrpc = [http://me:SECRET@localhost]", "line 2: rpc"),
        ("rpc = 'localhost:1, ws://localhost/SECRET'", "not an RPC address"),
        ("peers = ['localhost:1,localhost']", "peers: an address is HOST:PORT"),
    ] {
        user.write("config/lazyledger.toml", text);
        let refused = user.run("node").await;
        refused.fails_with(words);
        assert!(!refused.stderr.contains("SECRET"), "{refused:?}");
    }
}

#[tokio::test]
async fn a_samplers_settings_give_any_flag_and_flags_override_them() {
    let (mock, user) = (Mock::start(Data::sound(&[])).await, User::new());
    let chain = format!("genesis = '{}'\r\nrpc = ['{}']\r\n", mock.genesis(), mock.rpc.0);
    let more = "listen = 'localhost:0'\r\nfrom_height = 2\r\nconfidence = 0.9\r\ndiscovery = false\r\n";
    user.write("saved.toml", format!("\u{FEFF}{chain}{more}"));
    assert_eq!(user.start("sampler --settings saved.toml").await.1["start_height"], 2);
    assert_eq!(user.start("sampler --settings saved.toml --from-height 1 --samples 3").await.1["start_height"], 1);

    user.run("sampler --settings absent.toml").await.fails_with("absent.toml");
    for (text, words) in [
        ("window = 0", "bad.toml: window: invalid value"),
        ("every_header = 'yes'", "true or false"),
        ("listen = ['localhost:0']", "not this array"),
        ("rpc = ['ws://localhost/SECRET']", "not an RPC address"),
        ("token = SECRET", "line 1: token"),
        ("trusted_height = 5", "--trusted-hash"),
        ("samples = 5\nconfidence = 0.5", "cannot be used with"),
    ] {
        user.write("bad.toml", text);
        let refused = user.run("sampler --settings bad.toml").await;
        refused.fails_with(words);
        assert!(refused.stderr.contains("bad.toml") && !refused.stderr.contains("SECRET"), "{refused:?}");
    }

    user.write("bad.toml", "peer = 'localhost:1'");
    let refusal = user.run("sampler --settings bad.toml").await.stderr;
    let mut known: Vec<_> = refusal.split_once("the keys are ").unwrap().1.trim().split(", ").collect();
    let example = include_str!("../../../../cometbft-config/sampler.toml").lines();
    let mut shown: Vec<_> =
        example.filter_map(|line| Some(line.trim_start_matches("# ").split_once(" = ")?.0)).collect();
    known.sort();
    shown.sort();
    assert_eq!(known, shown);
}

#[tokio::test]
async fn a_validators_name_stays_text() {
    let (devnet, stranger, name) = (Devnet::start("").await, User::new(), "Zoë\u{1b}[2J\n\"  (this home)");
    let mut genesis: serde_json::Value = serde_json::from_slice(&std::fs::read(devnet.genesis()).unwrap()).unwrap();
    genesis["validators"][0]["name"] = name.into();
    stranger.write("genesis.json", genesis.to_string());
    let list = format!("validators list --genesis genesis.json --rpc {}", devnet.rpc.0);
    assert_eq!(stranger.json(&list).await["validators"][0]["name"], name);
    assert!(stranger.run(&list).await.stdout.ends_with("power 10  \"Zoë [2J \\\"  (this home)\"\n"));
    assert!(devnet.user.run("validators list").await.stdout.ends_with("power 10  (this home)\n"));
}

#[test]
fn setup_refuses_a_rocksdb_that_is_too_old() {
    let user = User::new();
    std::os::unix::fs::symlink(user.write("librocksdb.so.6.11.4", ""), user.path("librocksdb.so")).unwrap();
    let mut setup = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/setup"));
    let output = setup.env("ROCKSDB_LIB_DIR", user.home.path()).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && said.contains("is RocksDB 6.11.4, and 7.8 or later is needed"), "{output:?}");
}

//! A server that lies in every way that it can think of, and a client that prints nothing for it.

use lazyledger::da::Hash;
use prost_reflect::Value as Field;
use serde_json::{Value, json};

use crate::support::{
    blob, blob_data,
    cli::User,
    devnet::Devnet,
    proxy::{Act, Misdeed, Proxy, other_path},
    wire::{edit, edit_bytes},
};

fn value(change: impl Fn(&mut Vec<u8>) + Copy + Send + Sync + 'static) -> Misdeed {
    Box::new(move |_| Act::Value(Box::new(change)))
}

fn result(change: impl Fn(&mut Value) + Copy + Send + Sync + 'static) -> Misdeed {
    Box::new(move |_| Act::Result(Box::new(change)))
}

fn replaced(from: String, to: String) -> Misdeed {
    Box::new(move |call| other_path(call.path.replacen(&from, &to, 1)))
}

fn omit_the_last_blob(value: &mut Vec<u8>) {
    edit("NamespaceProof", value, "rows", |rows| rows.as_list_mut().unwrap()[1] = Field::U32(1));
    edit("NamespaceProof", value, "shares.lengths", |lengths| lengths.as_list_mut().unwrap().truncate(1));
    edit_bytes("NamespaceProof", value, "shares.namespaces", |runs| runs.truncate(11));
    edit_bytes("NamespaceProof", value, "shares.bodies", |bodies| bodies.truncate(8));
}

#[tokio::test]
async fn every_lie_is_caught() {
    let devnet = Devnet::start("").await;
    let client = devnet.client().await;
    let other = client.post(vec![blob("myapp", "old")]).await.unwrap().height;
    let height =
        client.post(vec![blob("myapp", "one"), blob("myapp", "two"), blob("zebra", "x")]).await.unwrap().height;
    let proxy = Proxy::before(&devnet.rpc).await;
    let flags = format!("--height {height} --json --rpc {} --genesis {}", proxy.url, devnet.genesis());
    let (get, sample) = (format!("blob get myapp {flags}"), format!("sample {flags}"));
    let (get_one, full) =
        (format!("{get} --commitment {}", blob("myapp", "one").commitment()), format!("{sample} --full"));
    assert_eq!(blob_data(&User::new().run(&get).await.json()), [b"one", b"two"]);

    let older = || replaced(format!("/{height}"), format!("/{other}"));
    let lies = [
        ("an omitted blob", &get, "/namespace", value(omit_the_last_blob)),
        ("a false absence", &get, "/namespace", replaced("myapp".into(), "zzzzzz".into())),
        ("an empty answer", &get, "/namespace", value(Vec::clear)),
        (
            "an altered blob",
            &get,
            "/namespace",
            value(|v| edit_bytes("NamespaceProof", v, "shares.bodies", |b| b[5] ^= 1)),
        ),
        (
            "reordered blobs",
            &get,
            "/namespace",
            value(|v| edit_bytes("NamespaceProof", v, "shares.bodies", |b| b.rotate_left(8))),
        ),
        ("another height's proof", &get, "/namespace", older()),
        ("another height's commitment", &get, "/commitment", older()),
        ("a block with no transactions", &get, "/commitment", value(|v| *v = v[v.len() - 82..].to_vec())),
        (
            "another height's header",
            &get,
            "commit",
            Box::new(move |_| Act::Swap(json!({ "height": other.to_string() }))),
        ),
        (
            "a forged header",
            &get,
            "commit",
            result(|r| r["signed_header"]["header"]["data_hash"] = json!(Hash::of(b"?").to_string().to_uppercase())),
        ),
        ("a forged signature", &get, "commit", result(|r| r["signed_header"]["commit"]["round"] = json!(1))),
        ("a value that is not base64", &get, "/namespace", result(|r| r["response"]["value"] = json!("="))),
        (
            "a signature that is not base64",
            &get,
            "commit",
            result(|r| r["signed_header"]["commit"]["signatures"][0]["signature"] = json!("=")),
        ),
        ("forged validators", &get, "validators", result(|r| r["validators"][0]["voting_power"] = json!("11"))),
        (
            "too much power",
            &get,
            "validators",
            result(|r| r["validators"][0]["voting_power"] = json!(i64::MAX.to_string())),
        ),
        (
            "an altered single blob",
            &get_one,
            "/blob",
            value(|v| edit_bytes("BlobProof", v, "data", |data| data[0] ^= 1)),
        ),
        ("a denied blob", &get_one, "/blob", older()),
        ("another height's roots", &sample, "/roots", older()),
        (
            "an altered sample",
            &sample,
            "/samples",
            value(|v| edit_bytes("SampleProofs", v, "shares.bodies", |b| b[0] ^= 1)),
        ),
        ("an altered square", &full, "/rows", value(|v| edit_bytes("Shares", v, "bodies", |b| b[5] ^= 1))),
    ];
    for (name, command, start, lie) in lies {
        proxy.set(move |call| if call.path.starts_with(start) || call.method == start { lie(call) } else { Act::Pass });
        let outcome = User::new().run(command).await;
        assert!(
            outcome.code.is_some_and(|code| code > 2) && outcome.stderr.contains("failed verification"),
            "{name}: {outcome:?}"
        );
        assert!(outcome.stdout.is_empty() || outcome.stdout.contains(r#""available":false"#), "{name}: {outcome:?}");
    }

    proxy.on("/subtrees", |call| other_path(call.path.replace("/0/1", "/1/1")));
    let lied_to = lazyledger::client::Client::connect(devnet.options(&proxy.url)).await.unwrap();
    let receipt = lied_to.post(vec![blob("myapp", "one"), blob("myapp", "two")]).await;
    assert_eq!(receipt.unwrap_err().kind(), "unverified");
}

#[tokio::test]
async fn a_chain_that_other_validators_signed_is_refused_even_under_the_same_name() {
    let real = Devnet::start("").await;
    let (user, genesis) = (User::new(), std::fs::read_to_string(real.genesis()).unwrap());
    let pinned = user.json(&format!("status --rpc {}", real.rpc.0)).await;

    let mut forged = Devnet::start("").await;
    user.run(&format!("status --rpc {}", forged.rpc.0)).await.fails_with("serves chain");
    forged.process.stop(rustix::process::Signal::TERM);
    let home = forged.user.path("devnet/node0");
    let reset = crate::support::cli::cometbft().arg("unsafe-reset-all").arg("--home").arg(&home).output().unwrap();
    assert!(reset.status.success());
    let name = |line: &Value| line["chain_id"].as_str().unwrap().to_string();
    let renamed = std::fs::read_to_string(forged.genesis()).unwrap().replace(&name(&forged.line), &name(&real.line));
    std::fs::write(forged.genesis(), renamed).unwrap();
    let forged = Devnet::resume(forged.user, "").await;
    forged.rpc.reaches(pinned["height"].as_u64().unwrap() + 3).await;

    let anchors = [
        String::new(),
        format!("--genesis {}", user.write("genesis.json", genesis)),
        format!("--trusted-height {} --trusted-hash {}", pinned["height"], pinned["hash"].as_str().unwrap()),
    ];
    for (anchor, height) in anchors.iter().flat_map(|anchor| [(anchor, "1"), (anchor, "latest")]) {
        let reader = if anchor.is_empty() { &user } else { &User::new() };
        let outcome = reader.run(&format!("blob get myapp --height {height} --rpc {} {anchor}", forged.rpc.0)).await;
        outcome.fails_with("failed verification");
    }
}

//! What the package keeps, in a folder and in IndexedDB.

use serde_json::{Value, json};

use super::host::{Host, genesis};
use crate::{
    layers::files_under,
    stored_homes::unpack,
    support::{devnet::Devnet, free_ports},
};

/// With no server: the head, the fraud, and where the follower goes on.
async fn opens_whole(host: &mut Host, options: &Value, expected: &Value) {
    host.connect(options.clone()).await;
    let status = host.call("status()").await;
    assert_eq!([&status["headHeight"], &status["voidFrom"]], [&expected["headHeight"], &expected["voidFrom"]]);
    assert_eq!(host.run("return news(my.client.follow('myapp', { name: 'inbox' }))").await["height"], expected["next"]);
}

fn nobody(genesis: Value, store: &str) -> Value {
    json!({ "servers": [format!("127.0.0.1:{}", free_ports())], "genesis": genesis, "store": store })
}

#[tokio::test]
async fn a_stored_folder_opens_whole_and_a_newer_one_is_refused() {
    let ((kept, expected), mut host) = (unpack("web"), Host::node());
    let (options, secret) = (
        nobody(genesis(kept.path("genesis.json")), kept.path("store").to_str().unwrap()),
        kept.path("store/secret.json"),
    );
    let before = std::fs::read(&secret).unwrap();
    let left_by_a_crash = kept.write("store/trust.json.0b0e3c1e-6f0a-4c56-9d2b-3f1f6f1f0a11.tmp", "{");
    std::fs::File::open(&left_by_a_crash).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    opens_whole(&mut host, &options, &expected).await;
    assert!(!std::fs::exists(left_by_a_crash).unwrap());
    assert_eq!(std::fs::read(&secret).unwrap(), before);
    let place = files_under(&kept.path("store/places")).remove(0);
    std::fs::write(place, r#"{"format": 2}"#).unwrap();
    host.fails("my.client.follow('myapp', { name: 'inbox' }).next()", "failed", "upgrade").await;
    for name in ["secret", "trust"] {
        kept.write(&format!("store/{name}.json"), r#"{"format": 9}"#);
        host.fails(&format!("connect({options})"), "failed", &format!("{name}.json: has format version 9")).await;
    }
    host.fails(&format!("connect({{ ...{options}, store: 'package.json' }})"), "failed", "cannot be used").await;
}

#[tokio::test]
async fn a_stored_database_opens_whole_and_a_newer_one_is_refused() {
    let ((kept, expected), mut host) = (unpack("web"), Host::page().await);
    let file = |path: std::path::PathBuf| json!([path.strip_prefix(kept.path("store")).unwrap(), genesis(&path)]);
    let files: Value = files_under(&kept.path("store")).into_iter().map(file).collect();
    for (name, version) in [("kept", 1), ("newer", 2)] {
        host.run(&format!(
            "const opening = indexedDB.open('{name}', {version});
             opening.onupgradeneeded = () => {{
               const files = opening.result.createObjectStore('files');
               for (const [name, text] of {files}) files.put(new TextEncoder().encode(text), name);
             }};
             await new Promise((resolve) => (opening.onsuccess = resolve));
             opening.result.close();"
        ))
        .await;
    }
    opens_whole(&mut host, &nobody(genesis(kept.path("genesis.json")), "kept"), &expected).await;
    host.fails(&format!("connect({})", nobody(genesis(kept.path("genesis.json")), "newer")), "failed", "upgrade").await;
}

#[tokio::test]
async fn clients_share_a_store_and_one_chain_made_anew_under_its_id_is_refused() {
    let devnet = Devnet::start("").await;
    let height = devnet.rpc.commit(&crate::support::text("myapp", crate::support::data(1, 30_000))).await;
    let options = json!({ "servers": [devnet.data()], "genesis": genesis(devnet.genesis()), "store": "shared" });
    let mut anew: Value = serde_json::from_str(options["genesis"].as_str().unwrap()).unwrap();
    anew["genesis_time"] = "2020-01-01T00:00:00Z".into();
    for mut host in [Host::node(), Host::page().await] {
        let three_at_once = format!(
            "return Promise.all([1, 2, 3].map(async () => {{
               const client = await connect({options});
               return (await client.sample({height}).finally(() => client.close())).samples;
             }}))"
        );
        let draws = host.run(&three_at_once).await;
        assert!(draws[0].is_array() && draws[0] == draws[1] && draws[0] == draws[2], "{draws}");
        host.connect(options.clone()).await;
        let latest = host.run("return my.client.latest({ above: (await my.client.latest()).height })").await;
        host.connect(nobody(options["genesis"].clone(), "shared")).await;
        assert!(host.call("status()").await["headHeight"].as_u64() >= latest["height"].as_u64());
        host.fails(&format!("connect({{ ...{options}, genesis: {anew} }})"), "unverified", "made anew").await;
    }
}

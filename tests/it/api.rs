//! The sampler's HTTP API, and what is built on it.

use serde_json::{Value, json};

use crate::support::{
    blob_data,
    cli::{Running, User},
    data,
    devnet::Devnet,
    http, list, until,
};

/// Holds a value to its schema: every listed field is there, and no other.
pub fn conforms(document: &Value, schema: &Value, value: &Value, at: &str) {
    if let Some(name) = schema["$ref"].as_str() {
        return conforms(document, document.pointer(&name[1..]).unwrap(), value, at);
    }
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_u64() => "integer",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    assert!(
        schema["type"] == kind || schema["type"].as_array().is_some_and(|kinds| kinds.contains(&json!(kind))),
        "{at}: {value}"
    );
    assert!(schema["enum"].as_array().is_none_or(|allowed| allowed.contains(value)), "{at}: {value}");
    value.as_array().into_iter().flatten().for_each(|item| conforms(document, &schema["items"], item, at));
    if let Some((fields, schemas)) = value.as_object().zip(schema["properties"].as_object()) {
        assert!(fields.keys().eq(schemas.keys()), "{at}: {value}");
        fields.iter().for_each(|(name, field)| conforms(document, &schemas[name], field, &format!("{at}.{name}")));
    }
}

#[tokio::test]
async fn every_route_is_in_the_openapi_file_and_answers_as_it_says() {
    let devnet = Devnet::with_sampler("").await;
    let api = devnet.api();
    let receipt: Value = api.post("/v1/namespaces/myapp", "hello").send().await.unwrap().json().await.unwrap();
    api.accepts(receipt["height"].as_u64().unwrap()).await;
    let document = api.get("/openapi.json").await;
    let source = concat!(include_str!("../../src/http/api.rs"), include_str!("../../src/http/apps.rs"));
    let routed: std::collections::BTreeSet<_> =
        source.split(".route(").skip(1).map(|rest| rest.split('"').nth(1).unwrap()).collect();
    assert!(document["paths"].as_object().unwrap().keys().eq(routed));

    // An instance's routes are held to the file where there is one to ask.
    for (path, operations) in
        document["paths"].as_object().unwrap().iter().filter(|(path, _)| !path.contains("{instance}"))
    {
        let url = path.replace("{height}", &receipt["height"].to_string()).replace("{namespace}", "myapp");
        let url = format!("{}{}", api.0, url.replace("{commitment}", receipt["commitment"].as_str().unwrap()));
        for (method, operation) in operations.as_object().unwrap() {
            let response =
                if method == "post" { http().post(&url).body("again") } else { http().get(&url) }.send().await.unwrap();
            let (media, content) = operation["responses"]["200"]["content"].as_object().unwrap().iter().next().unwrap();
            assert!(
                response.status() == 200 && response.headers()["content-type"].to_str().unwrap().starts_with(media),
                "{path}"
            );
            match &media[..] {
                "application/json" => conforms(&document, &content["schema"], &response.json().await.unwrap(), path),
                "text/event-stream" => {}
                _ => assert!(response.text().await.unwrap().contains("\nlazyledger_sampler_accepted_height ")),
            }
        }
    }

    let absent = format!("/v1/blocks/1/namespaces/myapp/blobs/{}", receipt["commitment"].as_str().unwrap());
    let failures = [
        ("/v1/blocks/0", 400, "bad_request"),
        ("/v1/blocks/1/namespaces/elevenbytes", 400, "bad_request"),
        ("/v1/namespaces/myapp?form=1", 400, "bad_request"),
        ("/v1/namespaces/myapp?from=2&to=1", 400, "bad_request"),
        (&absent, 404, "absent"),
        ("/v2", 400, "no_route"),
        ("/v1/blocks/99999/namespaces/myapp", 425, "not_yet_committed"),
    ];
    for (path, status, kind) in failures {
        let (actual, body) = api.try_get(path).await;
        assert_eq!((actual, body["error"].as_str().unwrap()), (status, kind), "{path}");
        conforms(&document, &document["components"]["schemas"]["Error"], &body, path);
    }
    assert_eq!(api.get("/v1/blocks/1/namespaces/myapp").await["blobs"], json!([]), "empty is an answer");
}

#[tokio::test]
async fn a_key_makes_a_submit_land_once_and_a_proof_file_is_checked_offline() {
    let mut devnet = Devnet::with_sampler("--max-square 8").await;
    let api = devnet.api();
    let submit = async |key: &str| {
        api.post("/v1/namespaces/myapp", "hello")
            .header("idempotency-key", key)
            .send()
            .await
            .unwrap()
            .json::<Value>()
            .await
            .unwrap()
    };
    let (first, twin) = tokio::join!(submit("one"), submit("one"));
    assert!(first == twin && first == submit("one").await && first["hash"] != submit("two").await["hash"]);
    for (body, status) in [(vec![], 400), (vec![1; 40_000], 413)] {
        assert_eq!(api.post("/v1/namespaces/myapp", body).send().await.unwrap().status(), status);
    }
    let height = &first["height"];
    let proof = api
        .get(&format!("/v1/blocks/{height}/namespaces/myapp/blobs/{}/proof", first["commitment"].as_str().unwrap()))
        .await;
    devnet.process.stop(rustix::process::Signal::TERM);

    let check = async |proof: &Value, trust: &str| {
        let user = User::new();
        user.write("proof.json", format!("\u{FEFF}{proof:#}").replace('\n', "\r\n"));
        user.run(&format!("verify proof.json --json --rpc {} {trust}", devnet.rpc.0)).await
    };
    let (genesis, header) = (
        format!("--genesis {}", devnet.genesis()),
        format!("--trusted-height {height} --trusted-hash {}", proof["header_hash"].as_str().unwrap()),
    );
    for trust in [&genesis, &header] {
        assert_eq!(blob_data(&check(&proof, trust).await.json()), [b"hello"]);
    }
    check(&proof, "").await.fails_with("nothing is trusted");
    let stranger = User::new();
    stranger.json(&format!("init --chain-id {}", proof["chain_id"].as_str().unwrap())).await;
    assert_ne!(
        check(&proof, &format!("--genesis {}", stranger.path("config/genesis.json").display())).await.code,
        Some(0)
    );
    let mut altered = crate::support::unbase64(&proof["blob_proof"]);
    altered[3] ^= 1;
    let changes = [
        ("namespace", json!("other"), "failed verification"),
        ("height", json!(999), "failed verification"),
        ("format", json!(3), "upgrade"),
    ];
    for (field, value, words) in
        changes.into_iter().chain([("blob_proof", json!(crate::support::base64(altered)), "failed verification")])
    {
        let mut changed = proof.clone();
        changed[field] = value;
        check(&changed, &genesis).await.fails_with(words);
    }
}

#[tokio::test]
async fn other_origins_and_callers_without_the_token_are_kept_out() {
    let devnet = Devnet::with_sampler("").await;
    let api = devnet.api();
    let status = async |request: reqwest::RequestBuilder| request.send().await.unwrap().status().as_u16();
    let submit = || api.post("/v1/namespaces/myapp", "x");
    assert_eq!(status(submit().header("origin", "https://evil.example")).await, 403);
    assert_eq!(status(submit().header("origin", "null")).await, 403);
    assert_eq!(status(submit().header("origin", "http://evil.example").header("host", "evil.example")).await, 403);
    assert_eq!(status(submit().header("origin", &api.0)).await, 200);

    devnet.user.run("sampler --listen 0.0.0.0:0").await.fails_with("bearer token is required");
    devnet.user.write("token", "\u{FEFF}secret\r\n");
    let (_process, guarded) = devnet.user.sampler("--token-file token").await;
    let get = || http().get(format!("{}/v1/status", guarded.0));
    assert_eq!(
        [status(get()).await, status(get().bearer_auth("secre")).await, status(get().bearer_auth("secret")).await],
        [401, 401, 200]
    );
    let basic = async |user, password| status(get().basic_auth(user, password)).await;
    assert_eq!([basic("op", Some("secret")).await, basic("", Some("secret")).await], [200, 200]);
    assert_eq!([basic("op", Some("secre")).await, basic("secret", None).await], [401, 401]);
    assert_eq!(status(get().header("authorization", "Basic secret")).await, 401);
}

#[tokio::test]
async fn the_python_example_keeps_its_state_from_the_stream() {
    let devnet = Devnet::with_sampler("").await;
    let (api, user) = (devnet.api(), &devnet.user);
    for (messages, total) in [(["2", "junk", "40"], "total 42\n"), (["100", "-1", "99999999"], "total 142\n")] {
        let mut python = std::process::Command::new("python3");
        python
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples/counter.py"))
            .args([&api.0, "counter"])
            .arg(user.path("state"));
        python.env("no_proxy", "*");
        let mut running = Running::spawn(python, &user.path("counter.out"), &user.path("counter.err"));
        let mut last = Value::Null;
        for message in messages {
            last = api.post("/v1/namespaces/counter", message).send().await.unwrap().json().await.unwrap();
        }
        let expected = format!("height {} {total}", last["height"]);
        until(&expected, async || {
            std::fs::read_to_string(user.path("counter.out")).unwrap().ends_with(&expected).then_some(())
        })
        .await;
        running.kill();
    }
}

#[tokio::test]
async fn data_larger_than_a_blob_goes_in_chunks_and_comes_back_whole() {
    let devnet = Devnet::start("--max-square 8").await;
    let user = &devnet.user;
    let round_trip = async |bytes: &[u8]| {
        user.write("large", bytes);
        let receipt = user.json("blob submit myapp large").await;
        let get = format!(
            "blob get myapp --height {} --commitment {}",
            receipt["height"],
            receipt["commitment"].as_str().unwrap()
        );
        let listed = user.json(&format!("{get} --out copy")).await;
        assert!(std::fs::read(user.path("copy")).unwrap() == bytes && list(&listed["blobs"]).len() == 1);
        (receipt["chunks"].as_u64().unwrap(), blob_data(&listed).remove(0))
    };
    assert_eq!(round_trip(&data(1, 30_844)).await.0, 0);
    assert_eq!(round_trip(&[7; 3 * 30_844]).await.0, 3, "equal chunks");
    let (chunks, manifest) = round_trip(&data(2, 400_000)).await;
    assert_eq!(chunks, 13);
    assert_eq!(round_trip(&manifest).await.0, 1, "a file that is itself a manifest");

    let mut false_manifest = manifest;
    *false_manifest.last_mut().unwrap() ^= 1;
    let height = devnet.rpc.commit(&crate::support::text("myapp", false_manifest)).await;
    user.run(&format!("blob get myapp --height {height} --out broken")).await.fails_with("proved not to hold");
    assert!(!user.path("broken").exists());
    user.write("huge", vec![0; 24_000_000]);
    user.run("blob submit myapp huge").await.fails_with("one manifest lists at most");
}

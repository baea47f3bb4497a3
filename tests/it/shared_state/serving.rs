//! An instance through a sampler's HTTP API and its explorer, as a program in any language would use it.

use ed25519_dalek::{Signer, SigningKey};
use lazyledger::apps::{Lookup, StateProof, kv};
use serde_json::{Value, json};

use super::Town;
use crate::{
    api::conforms,
    applications::field,
    goals::key,
    support::{
        browser::{Browser, ENTER},
        cli::User,
        http, list,
        sampler::Api,
        unbase64, until,
    },
};

/// Holds every answer to the OpenAPI file.
struct Described {
    api: Api,
    document: Value,
}

impl Described {
    async fn new(api: Api) -> Self {
        until("the instance is run", async || (api.try_get("/v1/apps/notes").await.0 == 200).then_some(())).await;
        Self { document: api.get("/openapi.json").await, api }
    }

    fn check(&self, route: &str, method: &str, value: Value) -> Value {
        let operation = &self.document["paths"][format!("/v1/apps/{{instance}}{route}")][method];
        conforms(
            &self.document,
            &operation["responses"]["200"]["content"]["application/json"]["schema"],
            &value,
            route,
        );
        value
    }

    async fn get(&self, route: &str, query: &str) -> Value {
        self.check(route, "get", self.api.get(&format!("/v1/apps/notes{route}?{query}")).await)
    }

    async fn post(&self, route: &str, body: &Value) -> Result<Value, String> {
        let response = self.api.post(&format!("/v1/apps/notes{route}"), body.to_string()).send().await.unwrap();
        let (status, value) = (response.status(), response.json::<Value>().await.unwrap());
        if status == 200 { Ok(self.check(route, "post", value)) } else { Err(format!("{status} {value}")) }
    }
}

fn setting(key: &str, value: &str) -> String {
    format!("0x{}", hex::encode(kv::set(key.as_bytes(), value.as_bytes())))
}

#[tokio::test]
async fn a_program_with_its_own_key_sends_reads_and_takes_a_checkpoint() {
    let town = Town::start().await;
    let id = field(&town.user().json("kv create notes").await, "id");
    let (_sampler, api) = town.user().sampler("--app notes,coin").await;
    let notes = Described::new(api.clone()).await;
    let payloads =
        [setting("a1", "x"), setting("", "no key"), setting("a2", "y"), setting("b", "z"), setting("a1", "last")];
    let draft = json!({ "signer": key(7).account(), "payloads": payloads });
    let ignored =
        |answer: &Value| list(&answer["outcomes"]).iter().map(|one| one["ignored"].is_string()).collect::<Vec<_>>();
    assert_eq!(ignored(&notes.post("/dry-run", &draft).await.unwrap()), [false, true, false, false, false]);
    let empty = notes.get("/entries", "").await;
    assert_eq!(empty["entries"], json!([]));

    let mut prepared = notes.post("/prepare", &draft).await.unwrap();
    assert!(notes.post("/messages", &prepared).await.unwrap_err().contains("signature is not valid"));
    for message in prepared["messages"].as_array_mut().unwrap() {
        let signature = SigningKey::from_bytes(&[7; 32]).sign(&hex::decode(field(message, "digest")).unwrap());
        message["signature"] = hex::encode(signature.to_bytes()).into();
    }
    let sent = notes.post("/messages", &prepared).await.unwrap();
    assert_eq!(ignored(&sent), [false, true, false, false, false]);
    assert_eq!(notes.post("/messages", &prepared).await.unwrap(), sent, "a retry posts once");
    let height = sent["outcomes"][0]["height"].as_u64().unwrap();
    api.accepts(height).await;
    let outcomes = notes.check("/outcomes/{height}", "get", api.get(&format!("/v1/apps/{id}/outcomes/{height}")).await);
    assert_eq!(ignored(&outcomes), ignored(&sent));

    let page = notes.get("/entries", &format!("prefix=va&limit=1&height={height}")).await;
    let rest = notes.get("/entries", &format!("prefix=va&height={height}&after={}", field(&page, "after"))).await;
    assert_eq!(
        [&page["entries"][0]["value"], &rest["entries"][0]["value"], &rest["after"]],
        [&json!("last"), &json!("y"), &Value::Null]
    );
    let past = notes.get("/entry", &format!("key=vb&height={}", empty["height"])).await;
    assert_eq!([&past["entries"], &past["state_root"]], [&json!([]), &empty["state_root"]]);
    let state = town.user().json(&format!("app state notes --height {height}")).await;
    let proof =
        StateProof::from_bytes(&unbase64(&notes.get("/entry", &format!("key=vb&height={height}")).await["proof"]));
    let (chain_id, root) = (field(&town.devnet.line, "chain_id"), field(&state, "state_root").parse().unwrap());
    let entries = proof.unwrap().verify(&chain_id, id.parse().unwrap(), &Lookup::Key(b"vb".into()), root).unwrap();
    assert_eq!(kv::get(&entries, b"b").unwrap(), b"z");
    assert_eq!(notes.get("", "").await["logic"], "kv");
    let attested = town.user().json("app attest notes --key bob").await;
    let found = async || list(&notes.get("/attestations", "").await["attestations"]).first().cloned();
    assert_eq!(until("the sampler has checked it", found).await["state_root"], attested["state_root"]);

    let response = http().get(format!("{}/v1/apps/notes/checkpoint?height={height}", api.0)).send().await.unwrap();
    assert_eq!(response.headers()["lazyledger-state-root"], root.to_string());
    let newcomer = User::new();
    newcomer.write("file", response.bytes().await.unwrap());
    newcomer.json(&format!("app join notes {id} --checkpoint file --state-root {root} {}", town.flags())).await;
    assert_eq!(newcomer.json(&format!("kv get notes a1 {}", town.flags())).await["value"], "last");

    for (path, status) in [
        ("other/entries", 400),
        ("notes/entry", 400),
        ("notes/entry?key=0xz", 400),
        ("notes/entries?limit=0", 400),
        ("notes/entries?prefx=a", 400),
        ("notes/entries?quorum=1", 400),
        ("notes/entries?height=999999", 425),
    ] {
        assert_eq!(api.try_get(&format!("/v1/apps/{path}")).await.0, status, "{path}");
    }
}

#[tokio::test]
async fn with_public_apps_a_stranger_reads_entries_and_nothing_else() {
    let town = Town::start().await;
    for (flag, reading) in [("", 401), ("--public-apps", 200)] {
        let (_sampler, api) = town.user().sampler(&format!("--app coin --token secret {flag}")).await;
        let status = async |path: &str| api.try_get(&format!("/v1/apps/coin{path}")).await.0;
        until("the instance is run", async || (status("/entries").await == reading).then_some(())).await;
        assert_eq!([status("").await, status("/checkpoint").await], [401; 2]);
        assert_eq!(api.post("/v1/apps/coin/messages", "{}").send().await.unwrap().status(), 401);
    }
}

#[tokio::test]
async fn the_explorer_shows_an_instances_entries_as_text() {
    let (town, browser) = (Town::start().await, Browser::start().await);
    town.user().json("kv create notes").await;
    let markup = "<img src=x onerror=\"document.title='run'\">";
    let lines = (0..120).map(|number| setting(&format!("n{number:03}"), "plain")).chain([setting("markup", markup)]);
    town.user().write("lines", lines.collect::<Vec<_>>().join("\n"));
    let height = town.user().json("app send notes --lines lines --key bob").await["height"].as_u64();
    let (_sampler, api) = town.user().sampler("--app notes,coin").await;
    for name in ["notes", "coin"] {
        let reached =
            async || (api.try_get(&format!("/v1/apps/{name}")).await.1["height"].as_u64() >= height).then_some(());
        until("the instance is run", reached).await;
    }
    browser.open(&api.0).await;
    browser.shows("#app-rows", markup).await;
    assert_eq!(browser.eval("document.querySelectorAll('#apps img').length").await, 0);
    browser.eval("document.getElementById('app-more').focus()").await;
    browser.press(ENTER).await;
    browser.shows("#app-rows", "vn119").await;
    assert_eq!(browser.eval("document.querySelectorAll('#app-rows tr').length").await, 121);

    browser
        .eval("(document.getElementById('app').selectedIndex = 1, document.getElementById('app-prefix').focus())")
        .await;
    browser.press(ENTER).await;
    browser.shows("#app-rows", "(250)").await;
    browser.screenshot("application").await;
    browser.resize(360, 1400).await;
    assert_eq!(browser.eval("document.documentElement.scrollWidth <= innerWidth").await, true);
    browser.screenshot("application-narrow").await;
}

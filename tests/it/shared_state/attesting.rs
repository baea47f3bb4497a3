//! Attestations, and reading by proof on their word.

use axum::{Json, Router, routing::get};
use ed25519_dalek::{Signer, SigningKey};
use lazyledger::{
    apps::Attestation,
    da::{Blob, Hash},
};
use serde_json::{Value, json};

use super::Town;
use crate::{
    applications::field,
    goals::key,
    support::{base64, cli::User, list, sampler::Api, unbase64, until},
};

/// From docs/protocol.md, by key 7, for a currency with no upgrades and no skips.
fn attestation(chain_id: &str, (instance, first_height): (Hash, u8), height: u64, root: Hash) -> Blob {
    let signer = SigningKey::from_bytes(&[7; 32]);
    let choices = Hash::of(&[&[0x18, first_height, 0x22, 8][..], b"currency"].concat());
    let rest = [&height.to_be_bytes()[..], &(height + 256).to_be_bytes(), &choices.0, &root.0].concat();
    let head = [&[3][..], signer.verifying_key().as_bytes()].concat();
    let id = Hash::of(
        &[b"lazyledger message 1\0", &Hash::of(chain_id.as_bytes()).0[..], &instance.0, &head, &rest].concat(),
    );
    Blob::new(Attestation::namespace(&instance), [&head[..], &signer.sign(&id.0).to_bytes(), &rest].concat()).unwrap()
}

async fn has_run(api: &Api, height: &Value) {
    let reached =
        async || Some(api.try_get("/v1/apps/coin").await.1["height"].as_u64()? >= height.as_u64()?).filter(|&yes| yes);
    until("the sampler has run the block", reached).await;
}

#[tokio::test]
async fn a_light_reader_takes_an_entry_only_under_a_root_that_enough_of_its_attesters_posted() {
    let (town, reader) = (Town::start().await, User::new());
    let (user, coin, bob) = (town.user(), &town.coin, &town.bob);
    let (_sampler, api) = user.sampler("--app coin").await;
    let first = user.json("app attest coin --key alice").await;
    let second = user.json(&format!("app attest coin --key bob --height {}", first["height"])).await;
    assert_eq!(first["state_root"], second["state_root"]);
    user.json("currency send coin --key alice --to bob --amount 1").await;
    has_run(&api, &user.json("app attest coin --key alice").await["posted"]).await;

    let (alice, stranger) = (field(&first, "attester"), key(5).account());
    let read = |who: &str, from: &str, more: &str| {
        format!("currency balance {coin} {who} --from {from} {more} {}", town.flags())
    };
    let both = reader.json(&read(bob, &api.0, &format!("--attester {alice},{bob},{stranger}"))).await;
    assert_eq!(
        [&both["balance"], &both["height"], &both["state_root"]],
        [&json!(250), &first["height"], &first["state_root"]]
    );
    let one = reader.json(&read(bob, &api.0, &format!("--attester {alice}"))).await;
    assert!(one["balance"] == 251 && one["bytes_downloaded"].as_u64().unwrap() < 4000, "{one}");
    assert_eq!(reader.json(&read(&stranger.to_string(), &api.0, &format!("--attester {alice}"))).await["balance"], 0);
    let all =
        reader.json(&format!("app get {coin} --prefix --from {} --attester {alice} {}", api.0, town.flags())).await;
    assert!(list(&all["entries"]).len() == 2 && all["after"].is_null(), "{all}");
    assert!(!reader.path("apps").exists(), "it runs nothing");
    for (more, words) in [
        (format!("--attester {alice},{stranger}"), "attested by 2"),
        (format!("--attester {bob} --max-age 1"), "blocks old"),
        (format!("--attester {bob} --skip {}", first["height"]), "and the attesters have not"),
        (format!("--attester {bob},{bob} --quorum 2"), "2 of 1"),
    ] {
        reader.run(&read(bob, &api.0, &more)).await.fails_with(words);
    }

    // A server that answers with what a test gives it.
    let honest = async |query: String| api.get(&format!("/v1/apps/coin/entry?{query}")).await;
    let (good, unattested) =
        (honest(format!("key=0x{bob}&attesters={bob}")).await, honest(format!("key=0x{bob}")).await);
    let mut richer = unbase64(&good["proof"]);
    let at = richer.windows(8).position(|window| window == 250u64.to_be_bytes()).unwrap();
    richer[at] = 1;
    let lies = [
        json!({ "proof": base64(richer), "attested_in": good["attested_in"] }),
        json!({ "proof": unattested["proof"], "attested_in": good["attested_in"] }),
        json!({ "proof": good["proof"], "attested_in": [] }),
        honest(format!("key=0x{bob}&attesters={alice}")).await,
        honest(format!("key=0x{alice}&attesters={bob}")).await,
    ];
    for (answer, code) in lies.into_iter().map(|lie| (lie, 7)).chain([(good, 0)]) {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let line = read(bob, &listener.local_addr().unwrap().to_string(), &format!("--attester {bob}"));
        let server = axum::serve(listener, Router::new().fallback(get(Json(answer))));
        let outcome =
            tokio::select! { outcome = reader.run(&line) => outcome, _ = server.into_future() => unreachable!() };
        assert_eq!(outcome.code, Some(code), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_false_attestation_is_reported_with_its_signature_and_one_under_other_choices_is_not() {
    let town = Town::start().await;
    let (user, client, coin) = (town.user(), town.devnet.client().await, town.coin.parse().unwrap());
    let before = user.json("app state coin").await;
    let after = user.json("currency send coin --key alice --to bob --amount 1").await;
    let first = before["first_height"].as_u64().filter(|&first| first < 0x80).unwrap() as u8;
    let root = |state: &Value| field(state, "state_root").parse::<Hash>().unwrap();
    let height = |state: &Value| state["height"].as_u64().unwrap();
    let sign = |at: &Value, of: &Value| attestation(client.chain_id(), (coin, first), height(at), root(of));
    let (truth, lie) = (sign(&before, &before), sign(&after, &before));
    let forged = Blob::new(lie.namespace(), [&lie.data()[..lie.data().len() - 1], b"!"].concat()).unwrap();
    let early = attestation(client.chain_id(), (coin, first), height(&after) + 200, root(&after));
    let posted = client.post(vec![truth, lie.clone(), forged, early]).await.unwrap().height;
    user.json(&format!("app attest coin --key bob --skip {}", height(&after))).await;

    let (newcomer, liar) = (User::new(), key(7).account());
    let joined = newcomer.run(&format!("app join coin {coin} {}", town.flags())).await;
    assert!(joined.code == Some(0) && joined.stderr.contains(&format!("false attestation by {liar}")), "{joined:?}");
    let found = newcomer.json(&format!("app attestations coin --attester {liar},{} {}", town.bob, town.flags())).await;
    let mut verdicts: Vec<_> = list(&found["attestations"]).iter().map(|one| field(one, "verdict")).collect();
    verdicts.sort();
    assert_eq!(verdicts, ["false", "true", "unchecked"]);
    let [reported] = &list(&found["false_attestations"])[..] else { panic!("{found}") };
    assert_eq!([&reported["posted"], &reported["own_root"]], [&json!(posted), &after["state_root"]]);
    let evidence = hex::decode(field(reported, "attestation")).unwrap();
    assert_eq!(evidence, lie.data()[..]);
    assert_eq!(Attestation::verify(&evidence, client.chain_id(), coin).unwrap().attester, liar);
    assert!(Attestation::verify(&evidence, "another", coin).is_err());
}

#[tokio::test]
async fn samplers_that_never_meet_attest_the_same_heights() {
    let (town, other) = (Town::start().await, User::new());
    let carol = field(&other.json("key new carol").await, "address");
    let (_first, api) = town.user().sampler("--app coin --attest-key bob --attest-every 5").await;
    let _second =
        other.sampler(&format!("--app {} --attest-key carol --attest-every 5 {}", town.coin, town.flags())).await;
    let line = format!("currency balance coin bob --from {} --attester bob,{carol} --json", api.0);
    let read = until("both attest", async || Some(town.user().run(&line).await).filter(|read| read.code == Some(0)))
        .await
        .json();
    assert!(read["balance"] == 250 && list(&read["attesters"]).len() == 2, "{read}");
    assert_eq!(read["height"].as_u64().unwrap() % 5, 0);
}

#[tokio::test]
async fn a_proof_from_another_application_is_no_balance() {
    let town = Town::start().await;
    town.user().json("kv create notes").await;
    let (_sampler, api) = town.user().sampler("--app notes").await;
    town.user().json("app attest notes --key bob").await;
    let read = async |what: &str| town.user().run(&format!("{what} --from {} --attester bob", api.0)).await;
    until("it has the attestation", async || (read("app get notes any").await.code == Some(0)).then_some(())).await;
    read("currency balance notes bob").await.fails_with("not a currency");
}

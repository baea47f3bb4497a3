//! The scenes of `lazyledger demo bad-encoding`.

use anyhow::{Context as _, Result, ensure};
use futures::future::join_all;
use prost::Message;
use serde_json::{Value, json};

use super::{
    cheat::Trick,
    stage::{Stage, Watcher, until},
    withhold::{SAMPLERS, all_say, hidden, message},
};
use crate::{
    apps::{Key, currency, namespace_of},
    chain::Account,
    cli::shared::Context,
    client::{Runner, RunnerOptions, Sampling, Verdict, files, proof_file::ProofFile},
    da::{Axis, AxisFraud, Blob, Cell, Namespace, SampleProofs, Square, Width, forgery::Forgery, share},
    light::FraudWire,
    p2p::{Network, PeerOptions, messages::Topic},
};

const SAMPLING: Sampling = Sampling::Samples(16);

/// The first parity share of the second row is wrong.
fn corrupt_parity(blobs: &[Blob]) -> Result<Forgery> {
    let (square, _) = Square::from_blobs(blobs, Width::MAX)?;
    let mut shares = square.shares().to_vec();
    shares[3 * square.id().width.get()][100] ^= 1;
    Ok(Forgery::new(square.id().width, shares))
}

/// Well encoded, and its roots are in order: only the first row's inside is not.
fn misordered_row() -> Result<Forgery> {
    let names = ["aa", "cc", "bb"].into_iter().chain(["cc"; 13]);
    let shares = names.map(|name| Ok(share::padding(&name.parse::<Namespace>()?))).collect::<Result<Vec<_>>>()?;
    let square = Square::from_shares(&shares)?;
    Ok(Forgery::new(square.id().width, square.shares().to_vec()))
}

/// What the sampler holds against the chain, with its proof saved as a file.
fn conviction(context: &Context, stage: &Stage, sampler: &Watcher) -> Result<Value> {
    let (conviction, file) = (
        sampler.sampler.client().view().docket().convictions().next().cloned().context("no proof is held")?,
        stage.home("fraud.json"),
    );
    files::replace(&file, &files::pretty(&json!(ProofFile::of_fraud(&conviction))))?;
    context.narrate(format!(
        "   The proof, of {} bytes, shows that {}. Check it yourself:\n     lazyledger verify {file:?} --genesis {:?}",
        conviction.proof().len(),
        conviction.reason,
        stage.genesis
    ));
    ensure!(sampler.sampler.status().accepted_height < conviction.height, "the accepted head was not taken back");
    Ok(
        json!({ "height": conviction.height, "fault": conviction.fault, "proof": file, "genesis": stage.genesis, "home": stage.home("sampler0") }),
    )
}

async fn malformed_square(context: &Context, name: &str, square: Forgery) -> Result<Value> {
    let stage = Stage::set(context, name).await?;
    let samplers = stage.samplers(SAMPLERS, SAMPLING).await?;
    let height = stage.cheat.play(Trick { square, shows: |_| true, dropped_from_history: false }).await?;
    all_say(&samplers, height, Verdict::Invalid).await?;
    let sampled = |sampler: &&Watcher| {
        sampler.sampler.known_report(height).is_ok_and(|report| !report.samples.is_empty() && report.missing.is_empty())
    };
    let accepted = samplers.iter().filter(sampled).count();
    context.narrate(format!(
        "   {accepted} samplers got every cell that they drew from block {height}, and accepted it. The storage node\n   \
         gathered their samples and found the fault. Now all {SAMPLERS} refuse the block, the one two hops away too."
    ));
    let outcome = conviction(context, &stage, &samplers[SAMPLERS - 1])?;
    let asked = stage.client(&stage.storage_rpc).await?.block(height).await;
    ensure!(asked.is_err_and(|error| error.kind() == "invalid"), "a one-shot client was not given the proof");

    join_all(samplers.into_iter().map(Watcher::stop)).await;
    let mut restarted = Vec::new();
    for number in 0..SAMPLERS {
        restarted.push(stage.sampler(&format!("sampler{number}"), SAMPLING, None, false).await?);
    }
    ensure!(
        restarted.iter().all(|sampler| sampler.verdict(height) == Some(Verdict::Invalid)),
        "a sampler forgot the fraud"
    );
    context.narrate("   Restarted with no peers at all, they still refuse it.");
    stage.strike(restarted).await;
    Ok(outcome)
}

async fn false_history(context: &Context) -> Result<Value> {
    context.narrate("3. The validators commit a block, and then sign headers whose history leaves it out.");
    let stage = Stage::set(context, "history").await?;
    let height = stage.cheat.play(Trick { dropped_from_history: true, ..hidden(&message(4, 1)?, |_| true)? }).await?;
    // A sampler takes a gap this long from the history, and not header by header.
    until("the chain has gone on", async || {
        stage.cheat.ledger.store().tip().is_some_and(|tip| tip.height > 70.max(height + 2))
    })
    .await?;
    let alone = [stage.sampler("sampler0", SAMPLING, None, false).await?];
    all_say(&alone, height, Verdict::Available).await?;
    context.narrate(format!("   A sampler that joins late, with no peer, believes that block {height} was empty."));
    join_all(alone.map(Watcher::stop)).await;
    let late = [stage.sampler("sampler0", SAMPLING, Some(&stage.storage_peer), false).await?];
    all_say(&late, height, Verdict::Invalid).await?;
    context.narrate("   Given the storage node as a peer, it learns otherwise, and takes its accepted head back.");
    let outcome = conviction(context, &stage, &late[0])?;
    stage.strike(late.into()).await;
    Ok(outcome)
}

async fn application_goes_back(context: &Context) -> Result<Value> {
    context.narrate("4. A payment is in a block that turns out to be wrongly encoded.");
    let (stage, alice) = (Stage::set(context, "application").await?, Key::from_secret(rand::random()));
    let client = stage.client(&stage.cheat_rpc).await?;
    let id = client.create_instance(currency::descriptor(&[(alice.account(), 100)])).await?;
    let payment = alice.sign(client.chain_id(), id, 0, 1_000, &currency::transfer(Account([7; 32]), 60, None));
    let square = corrupt_parity(&[Blob::new(namespace_of(&id), payment)?, message(4, 1)?])?;
    let height = stage.cheat.play(Trick { square, shows: |_| true, dropped_from_history: false }).await?;
    until("the block is committed", async || client.block(height).await.is_ok()).await?;
    let open = async |client| Runner::open(client, id, RunnerOptions::new(stage.home("currency"))).await;
    let balance = |runner: &Runner| runner.read(id, |state| currency::balance(state, alice.account()));
    let mut runner = open(client).await?;
    runner.sync().await?;
    let believed = balance(&runner)?;
    drop(runner);

    let samplers = stage.samplers(SAMPLERS, SAMPLING).await?;
    all_say(&samplers, height, Verdict::Invalid).await?;
    let mut runner = open(stage.client(&stage.storage_rpc).await?).await?;
    let stopped = runner.sync().await.is_err_and(|error| error.kind() == "invalid");
    ensure!(
        stopped && (believed, balance(&runner)?, runner.height()) == (40, 100, height - 1),
        "the currency did not go back"
    );
    context.narrate(format!("   A currency client had run it, and saw a balance of 40. Given the proof, it goes back to 100, and stops at height {}.", height - 1));
    stage.strike(samplers).await;
    Ok(json!({ "height": height }))
}

async fn forged_proofs(context: &Context) -> Result<Value> {
    context.narrate("5. The block is honest, and others forge fraud proofs against it.");
    let stage = Stage::set(context, "forged").await?;
    let (samplers, client) = (stage.samplers(4, SAMPLING).await?, stage.client(&stage.cheat_rpc).await?);
    let height = client.post(vec![message(4, 1)?]).await?.height;
    all_say(&samplers, height, Verdict::Available).await?;
    until("there is a next block", async || client.view().signed(height + 1).await.is_ok()).await?;
    let (signed, next) = (client.view().signed(height).await?, client.view().signed(height + 1).await?);
    let (honest, row) = (
        client.square(&client.block(height).await?).await?,
        (0..4).map(|col| Cell { row: 1, col: 2 * col }).collect::<Vec<_>>(),
    );
    let accuse =
        |proofs: SampleProofs, roots| Ok::<_, anyhow::Error>(AxisFraud::new(Axis::Row, 1, proofs.verify_any(roots)?));
    let bad = corrupt_parity(&[message(4, 1)?])?;
    let (true_shares, false_shares) =
        (accuse(SampleProofs::new(&honest, &row), honest.roots())?, accuse(bad.prove(Axis::Row, row), &bad.roots)?);
    let later_header = next.header.to_bytes();
    let forgeries = [
        ("true shares of a true row", FraudWire::against_square(&signed, height, honest.roots(), Some(&true_shares))),
        ("shares of another square", FraudWire::against_square(&signed, height, honest.roots(), Some(&false_shares))),
        (
            "a true proof about another square",
            FraudWire::against_square(&signed, height, &bad.roots, Some(&false_shares)),
        ),
        (
            "a true header as a false history",
            FraudWire {
                block: Some(signed.to_wire()),
                later_header,
                next_state: next.state.to_bytes(),
                ..FraudWire::default()
            },
        ),
    ];
    for (number, (what, forgery)) in forgeries.iter().enumerate() {
        let victim = if number % 2 == 0 {
            &stage.storage_peer
        } else {
            samplers[0].address.as_ref().context("the first sampler does not listen")?
        };
        let options = PeerOptions {
            peers: vec![victim.clone()],
            key: stage.home(&format!("forger{number}.json")),
            ..PeerOptions::default()
        };
        let (forger, _incoming) = Network::start(client.chain_id(), &options).await?;
        until("the forger is connected", async || !forger.peers().is_empty()).await?;
        until("the forger is banned", async || {
            (forger.publish(Topic::Fraud(1), forgery.encode_to_vec()).await, forger.peers().is_empty()).1
        })
        .await?;
        context.narrate(format!("   Offered {what}: refused, and its sender is banned."));
    }
    ensure!(samplers.iter().all(|sampler| sampler.verdict(height) == Some(Verdict::Available)), "a sampler was moved");
    let storage = stage.client(&stage.storage_rpc).await?;
    until("the storage node still serves the block", async || storage.block(height).await.is_ok()).await?;
    context.narrate(format!("   Everyone still accepts block {height}."));
    stage.strike(samplers).await;
    Ok(json!({ "height": height, "forgers_banned": forgeries.len() }))
}

pub(super) async fn run(context: &Context) -> Result<Value> {
    context.narrate("1. The validators commit a square with one corrupt parity share.");
    let parity = malformed_square(context, "parity", corrupt_parity(&[message(4, 1)?])?).await?;
    context.narrate(
        "2. They commit a square with a row whose namespaces are out of order, to hide a message from its readers.",
    );
    let order = malformed_square(context, "order", misordered_row()?).await?;
    Ok(
        json!({ "parity": parity, "order": order, "history": false_history(context).await?, "application": application_goes_back(context).await?, "forged": forged_proofs(context).await? }),
    )
}

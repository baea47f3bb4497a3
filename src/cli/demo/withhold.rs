//! The scenes of `lazyledger demo withhold`.

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use serde_json::{Value, json};

use super::{
    cheat::Trick,
    stage::{Stage, Watcher, until},
};
use crate::{
    cli::shared::Context,
    client::{Sampling, Verdict},
    da::{self, Blob, Cell, Square, Width, forgery::Forgery},
};

pub(super) const SAMPLERS: usize = 12;

/// A blob that fills three quarters of a square of width `k`.
pub(super) fn message(k: usize, number: usize) -> Result<Blob> {
    let text = format!("message {number} ").into_bytes().into_iter().cycle();
    Ok(Blob::new("myapp".parse()?, text.take(da::share::capacity(k * k * 3 / 4)).collect::<Vec<_>>())?)
}

/// A well-encoded square, of which only some cells are shown.
pub(super) fn hidden(blob: &Blob, shows: fn(Cell) -> bool) -> Result<Trick> {
    let (square, _) = Square::from_blobs(std::slice::from_ref(blob), Width::MAX)?;
    Ok(Trick { square: Forgery::new(square.id().width, square.shares().to_vec()), shows, dropped_from_history: false })
}

pub(super) async fn all_say(samplers: &[Watcher], height: u64, verdict: Verdict) -> Result<()> {
    until(&format!("every sampler finds block {height} {verdict:?}"), async || {
        samplers.iter().all(|sampler| sampler.verdict(height) == Some(verdict))
    })
    .await
}

async fn too_little_is_shown(context: &Context) -> Result<Value> {
    const K: usize = 8;
    let (samples, blocks) = (4, 10);
    context.narrate(format!(
        "1. The validators withhold (k+1)² = 81 of the 256 cells of {blocks} blocks: the least that stops repair."
    ));
    let stage = Stage::set(context, "withheld").await?;
    let samplers = stage.samplers(SAMPLERS, Sampling::Samples(samples)).await?;
    let trick =
        |number| Ok(stage.cheat.play(hidden(&message(K, number)?, |cell| usize::from(cell.row.max(cell.col)) > K)?));
    let heights = try_join_all((0..blocks).map(trick).collect::<Result<Vec<_>>>()?).await?;
    let verdicts = || heights.iter().flat_map(|&height| samplers.iter().map(move |sampler| sampler.verdict(height)));
    until("every sampler has a verdict on each", async || {
        verdicts().all(|verdict| verdict.is_some_and(|verdict| verdict != Verdict::Pending))
    })
    .await?;

    let (trials, refused) =
        (verdicts().count(), verdicts().filter(|verdict| *verdict == Some(Verdict::Unavailable)).count());
    let (predicted, usual) = (da::confidence(Width::new(K)?, samples), da::samples_for(Width::new(K)?, 0.99));
    context.narrate(format!(
        "   {SAMPLERS} samplers drew only {samples} cells of each. They refused {refused} times in {trials}: {:.0}%, where the formula says {:.0}%.\n   \
         With the usual {usual} samples it is above 99%.",
        100.0 * refused as f64 / trials as f64,
        100.0 * predicted
    ));
    let deviation = (trials as f64 * predicted * (1.0 - predicted)).sqrt();
    ensure!(
        (refused as f64 - trials as f64 * predicted).abs() < 5.0 * deviation,
        "the rate of refusal is not the predicted one"
    );
    stage.strike(samplers).await;
    Ok(json!({ "trials": trials, "refused": refused, "predicted_rate": predicted }))
}

async fn only_samplers_are_answered(context: &Context) -> Result<Value> {
    context.narrate("2. For two blocks running, the validators answer samplers and nobody else.");
    let mut stage = Stage::set(context, "rebuilt").await?;
    let samplers = stage.samplers(SAMPLERS, Sampling::Samples(16)).await?;
    stage.cut_link().await;
    let blobs = [message(4, 1)?, message(4, 2)?];
    let tricks = [hidden(&blobs[0], |_| true)?, hidden(&blobs[1], |_| true)?];
    let heights = try_join_all(tricks.map(|trick| stage.cheat.play(trick))).await?;
    all_say(&samplers, heights[0], Verdict::Available).await?;
    all_say(&samplers, heights[1], Verdict::Available).await?;
    stage.cheat.fall_silent();
    context.narrate(format!("   {SAMPLERS} samplers accept blocks {} and {}. The storage node was sent neither, and calls for their shares.", heights[0], heights[1]));

    let client = stage.client(&stage.storage_rpc).await?;
    for (blob, &height) in blobs.iter().zip(&heights) {
        let read = async || client.blobs(&client.block(height).await?, blob.namespace()).await;
        until("the storage node has rebuilt the block", async || read().await.is_ok()).await?;
        ensure!(
            read().await?.iter().map(|found| found.data()).eq([blob.data()]),
            "block {height} came back with other blobs"
        );
        context.narrate(format!(
            "   It rebuilt block {height} from their samples alone. A client reads the {} bytes from it, verified.",
            blob.data().len()
        ));
    }
    let rpc = crate::client::transport::rpc::Rpc::new(&stage.storage_rpc, std::time::Duration::from_secs(5))?;
    ensure!(rpc.signed_header(heights[0]).await.is_err(), "the storage node's CometBFT got the block after all");
    context.narrate("   All the while its own CometBFT was stuck below them.");

    let refused = [stage.sampler("refused", Sampling::default(), None, false).await?];
    all_say(&refused, heights[1], Verdict::Unavailable).await?;
    futures::future::join_all(refused.map(Watcher::stop)).await;
    let helped = [stage.sampler("refused", Sampling::default(), Some(&stage.storage_peer), false).await?];
    until("the refused sampler accepts both", async || helped[0].sampler.status().accepted_height >= heights[1])
        .await?;
    context
        .narrate("   A sampler that the validators refuse gets its cells from the storage node, and accepts both too.");
    stage.strike(samplers.into_iter().chain(helped).collect()).await;
    Ok(json!({ "heights": heights, "samplers": SAMPLERS }))
}

pub(super) async fn run(context: &Context) -> Result<Value> {
    Ok(
        json!({ "withheld": too_little_is_shown(context).await?, "rebuilt": only_samplers_are_answered(context).await? }),
    )
}

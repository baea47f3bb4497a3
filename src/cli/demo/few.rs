//! The last scene of `lazyledger demo withhold`: twenty samplers, and a full block.

use std::{collections::BTreeSet, num::NonZeroU32, time::Duration};

use anyhow::{Result, bail, ensure};
use rand::RngCore;
use serde_json::{Value, json};

use super::{
    stage::{Stage, Watcher, within},
    withhold::hidden,
};
use crate::{
    cli::shared::Context,
    client::{Sampling, Verdict},
    da::{self, Blob, Width},
};

const SAMPLERS: NonZeroU32 = NonZeroU32::new(20).unwrap();
const WIDTH: Width = Width::DEFAULT_MAX;
/// Their rows fall short for fewer than one block in a hundred.
const TRIES: usize = 3;
/// For a slow machine, on which the samplers and the storage node take turns.
const PATIENCE: Duration = Duration::from_secs(300);

pub(super) async fn run(context: &Context) -> Result<Value> {
    context.narrate(format!(
        "3. The same with a full block of 8 MiB, whose cells would take thousands of samplers. There are {SAMPLERS}, with --one-of {SAMPLERS}."
    ));
    for _ in 0..TRIES {
        if let Some(outcome) = play(context).await? {
            return Ok(outcome);
        }
        context.narrate("   By rare bad luck their rows overlap too much. Here is another block.");
    }
    bail!("the samplers' rows fell short {TRIES} times running")
}

/// `None` if the samplers hold fewer than k different rows.
async fn play(context: &Context) -> Result<Option<Value>> {
    let mut data = vec![0; da::share::capacity(WIDTH.shares())];
    rand::thread_rng().fill_bytes(&mut data);
    let blob = Blob::new("myapp".parse()?, data)?;
    let trick = hidden(&blob, |_| true)?;

    let mut stage = Stage::set(context, "few").await?;
    stage.one_of = Some(SAMPLERS);
    let samplers = stage.samplers(SAMPLERS.get() as usize, Sampling::default()).await?;
    stage.cut_link().await;
    let height = stage.cheat.play(trick).await?;
    let accepts = |sampler: &Watcher| sampler.verdict(height) == Some(Verdict::Available);
    within(PATIENCE, "every sampler accepts the block", async || samplers.iter().all(accepts)).await?;
    stage.cheat.fall_silent();

    let reports = samplers.iter().map(|watcher| watcher.sampler.known_report(height)).collect::<Result<Vec<_>, _>>()?;
    let (rows, different) =
        (reports[0].rows.len(), BTreeSet::from_iter(reports.iter().flat_map(|report| &report.rows)).len());
    let bytes = reports.iter().map(|report| report.bytes_downloaded).max().unwrap_or(0);
    context.narrate(format!(
        "   Each takes {rows} whole rows of block {height}, and at most {} kB in all. Together they hold {different} of its {} rows, and any {WIDTH} do.",
        bytes.div_ceil(1000),
        WIDTH.extended()
    ));
    if different < WIDTH.get() {
        stage.strike(samplers).await;
        return Ok(None);
    }

    let client = stage.client(&stage.storage_rpc).await?;
    let roots = async || client.roots(&client.block(height).await?).await;
    within(PATIENCE, "the storage node has rebuilt the block", async || roots().await.is_ok()).await?;
    let read = client.blobs(&client.block(height).await?, blob.namespace()).await?;
    ensure!(read.iter().map(|found| found.data()).eq([blob.data()]), "block {height} came back with other blobs");
    context.narrate(format!(
        "   The storage node calls, asks for the rows that they offer, and rebuilds it. A client reads the {} bytes from it, verified.",
        blob.data().len()
    ));
    stage.strike(samplers).await;
    Ok(Some(json!({
        "height": height, "samplers": SAMPLERS, "rows_each": rows, "different_rows": different,
        "most_bytes_downloaded": bytes, "bytes_read": blob.data().len(),
    })))
}

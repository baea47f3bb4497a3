//! `lazyledger bench`

mod blobs;
mod filler;
mod flags;
mod flood;
mod idle;
mod load;
mod paper;
mod queries;
mod read;
mod repair;
mod replay;
mod samplers;
mod square;
mod store;
mod times;

use anyhow::Result;
use serde_json::Value;

use super::shared::Context;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Square(square::Args),
    Repair(repair::Args),
    Blobs(blobs::Args),
    Store(store::Args),
    Load(load::Args),
    Replay(replay::Args),
    Queries(queries::Args),
    Read(read::Args),
    Samplers(samplers::Args),
    Paper(paper::Args),
    #[command(hide = true)]
    Idle(idle::Args),
    #[command(hide = true)]
    Flood(flood::Args),
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    let figures = match command {
        Command::Square(args) => square::run(&args)?,
        Command::Repair(args) => repair::run(&args)?,
        Command::Blobs(args) => blobs::run(&args)?,
        Command::Store(args) => store::run(&args)?,
        Command::Load(args) => load::run(args, context).await?,
        Command::Replay(args) => replay::run(args, context).await?,
        Command::Queries(args) => queries::run(args, context).await?,
        Command::Read(args) => read::run(args, context).await?,
        Command::Samplers(args) => samplers::run(args, context).await?,
        Command::Flood(args) => flood::run(args).await?,
        Command::Paper(args) => return paper::run(&args, context),
        Command::Idle(args) => return idle::run(args, context).await,
    };
    context.output.result(&figures, || {
        let line = |(name, value): (&String, &Value)| {
            format!("{name:<28}{}\n", value.as_str().map_or_else(|| value.to_string(), String::from))
        };
        figures.as_object().into_iter().flatten().map(line).collect()
    })
}

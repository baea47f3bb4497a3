//! `lazyledger bench`

mod blobs;
mod idle;
mod load;
mod paper;
mod repair;
mod replay;
mod square;
mod store;

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Value, json};

use super::shared::Context;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Square(square::Args),
    Repair(repair::Args),
    Blobs(blobs::Args),
    Store(store::Args),
    Load(load::Args),
    Replay(replay::Args),
    Paper(paper::Args),
    #[command(hide = true)]
    Idle(idle::Args),
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    let figures = match command {
        Command::Square(args) => square::run(&args)?,
        Command::Repair(args) => repair::run(&args)?,
        Command::Blobs(args) => blobs::run(&args)?,
        Command::Store(args) => store::run(&args)?,
        Command::Load(args) => load::run(args, context).await?,
        Command::Replay(args) => replay::run(args, context).await?,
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

#[derive(clap::Args, Clone, Copy)]
struct Runs {
    /// How many times to run it
    #[arg(long, value_name = "N", default_value_t = 21, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    runs: u32,
}

/// Durations, to take percentiles of.
#[derive(Default)]
struct Times(Vec<Duration>);

impl Times {
    fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.0.push(start.elapsed());
        result
    }

    /// In milliseconds. Null if nothing was timed.
    fn percentile(&mut self, percent: usize) -> Value {
        self.0.sort();
        json!(self.0.get(self.0.len() * percent / 100).map(|time| rounded(time.as_secs_f64() * 1e3)))
    }
}

fn rounded(figure: f64) -> f64 {
    (figure * 1e3).round() / 1e3
}

/// Bytes that look random, cheaply.
fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rand::RngCore::fill_bytes(&mut rand::thread_rng(), &mut bytes);
    bytes
}

//! `lazyledger demo`: real CometBFT with a cheating majority, an honest storage node, and many samplers.
//!
//! The cheating lives here alone. No flag of `lazyledger node` reaches it.

mod cheat;
mod few;
mod fraud;
mod stage;
mod withhold;

use anyhow::{Result, bail};
use serde_json::Value;

use super::shared::{Context, signals};

#[derive(clap::Subcommand, Clone, Copy)]
pub(super) enum Command {
    /// Validators withhold data: samplers refuse the block, or a storage node rebuilds it from their samples
    Withhold,
    /// Validators commit malformed squares and a false history, and others forge fraud proofs
    BadEncoding,
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    let play = async {
        match command {
            Command::Withhold => {
                let mut outcome = withhold::run(context).await?;
                outcome["few"] = few::run(context).await?;
                Ok(outcome)
            }
            Command::BadEncoding => fraud::run(context).await,
        }
    };
    let outcome: Value = tokio::select! {
        () = signals::stop_requested()? => bail!("stopped before the end"),
        outcome = play => outcome?,
    };
    context.output.result(&outcome, || {
        format!(
            "\nEverything went as the paper says. The homes and logs are in {}.",
            context.home.join("demo").display()
        )
    })
}

//! The command line: one file for each subcommand.

mod apps;
mod bench;
mod blob;
mod demo;
mod devnet;
mod init;
mod keys;
mod network;
mod node;
mod rules;
mod sample;
mod sampler;
mod settings;
mod shared;
mod square;
mod status;
mod store;
mod validators;
mod verify;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use shared::{Context, home::Home, output::Output};

/// A data-availability ledger on stock CometBFT.
///
/// The chain only orders messages and keeps them available. Clients check that by sampling, and
/// read their own namespace with a proof that nothing is missing.
#[derive(Parser)]
#[command(
    name = "lazyledger",
    version,
    after_help = "To begin: `lazyledger devnet`, then `lazyledger blob submit myapp FILE`."
)]
struct Cli {
    /// The folder for settings, keys and data; one for each chain [default: ~/.lazyledger]
    #[arg(long, global = true, value_name = "DIR", env = "LAZYLEDGER_HOME", help_heading = "For every command")]
    home: Option<PathBuf>,
    /// Print the result as one line of JSON
    #[arg(long, global = true, help_heading = "For every command")]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Devnet(devnet::Args),
    /// Post blobs and read them back, verified
    #[command(subcommand)]
    Blob(blob::Command),
    Sample(sample::Args),
    Sampler(Box<sampler::Args>),
    Verify(verify::Args),
    Status(status::Args),
    /// Make and list keys for the applications and for fees
    #[command(subcommand)]
    Key(keys::Command),
    /// A currency with a fixed supply
    #[command(subcommand)]
    Currency(apps::currency::Command),
    /// A name registrar that is paid in a currency
    #[command(subcommand)]
    Registrar(apps::registrar::Command),
    /// A petition that each key signs once
    #[command(subcommand)]
    Petition(apps::petition::Command),
    /// A store of keys and values
    #[command(subcommand)]
    Kv(apps::kv::Command),
    /// Join, compare and upgrade instances of any application
    #[command(subcommand)]
    App(apps::app::Command),
    Init(init::Args),
    Node(node::Args),
    /// Set up a network of several machines
    #[command(subcommand)]
    Network(network::Command),
    /// Add, remove or replace validators
    #[command(subcommand)]
    Validators(validators::Command),
    /// Move a running chain to later rules
    #[command(subcommand)]
    Rules(rules::Command),
    /// Check a node's store
    #[command(subcommand)]
    Store(store::Command),
    /// Print the completion script for a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    Square(square::Args),
    /// Watch the scheme hold against validators who cheat
    #[command(subcommand)]
    Demo(demo::Command),
    /// Measure this machine, or a running network
    #[command(subcommand)]
    Bench(bench::Command),
}

async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Devnet(args) => devnet::run(args, context).await,
        Command::Blob(command) => blob::run(command, context).await,
        Command::Sample(args) => sample::run(args, context).await,
        Command::Sampler(args) => sampler::run(*args, context).await,
        Command::Verify(args) => verify::run(args, context).await,
        Command::Status(args) => status::run(args, context).await,
        Command::Demo(command) => demo::run(command, context).await,
        Command::Key(command) => keys::run(&command, context),
        Command::Currency(command) => apps::currency::run(command, context).await,
        Command::Registrar(command) => apps::registrar::run(command, context).await,
        Command::Petition(command) => apps::petition::run(command, context).await,
        Command::Kv(command) => apps::kv::run(command, context).await,
        Command::App(command) => apps::app::run(command, context).await,
        Command::Network(command) => network::run(&command, context),
        Command::Validators(command) => validators::run(command, context).await,
        Command::Rules(command) => rules::run(command, context).await,
        Command::Store(command) => store::run(command, context).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lazyledger", &mut script);
            let script = String::from_utf8(script)?;
            context.output.result(&serde_json::json!({ "script": script }), || script.clone())
        }
        Command::Init(args) => init::run(&args, context),
        Command::Node(args) => node::run(args, context).await,
        Command::Square(args) => square::run(&args, context),
        Command::Bench(command) => bench::run(command, context).await,
    }
}

/// A sampler's settings file stands for more flags, which are checked as if they had been typed.
fn with_settings(command: Command, given: &ArgMatches, home: &Home) -> Result<Command> {
    let (Command::Sampler(args), Some((_, given))) = (&command, given.subcommand()) else { return Ok(command) };
    let flags = args.flags_from_file(home, given)?;
    if flags.is_empty() {
        return Ok(command);
    }
    Ok(Cli::try_parse_from(std::env::args_os().chain(flags))?.command)
}

/// clap repeats an argument that it has no place for, which may be a URL with a key in it.
fn without_keys(mut error: clap::Error) -> clap::Error {
    use clap::error::{ContextKind, ContextValue};
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand] {
        if matches!(error.get(kind), Some(ContextValue::String(text)) if text.contains("://")) {
            error.insert(kind, ContextValue::String("(a URL)".into()));
        }
    }
    error
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let given = Cli::command().try_get_matches().unwrap_or_else(|error| without_keys(error).exit());
    let cli = Cli::from_arg_matches(&given).unwrap_or_else(|error| error.exit());
    crate::store::open_files::raise_limit();
    let output = Output { json: cli.json };
    // A demonstration is full of alarms, which it tells in its own words.
    output.start_logging(if matches!(cli.command, Command::Demo(_)) { "off" } else { "error,lazyledger=info" });
    let outcome = Home::new(cli.home).and_then(|home| {
        crate::kernel::select::requested().map_err(anyhow::Error::msg)?;
        let command = with_settings(cli.command, &given, &home)?;
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(run(command, &Context { home, output }));
        // A read of standard input cannot be cancelled, and must not hold up the exit.
        runtime.shutdown_timeout(std::time::Duration::from_millis(200));
        outcome
    });
    outcome.map_or_else(|error| output.fail(&error), |()| ExitCode::SUCCESS)
}

//! `lazyledger app export` and `app join`

use std::{
    io::BufReader,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::joined::Joined;
use crate::{
    cli::shared::{
        Context,
        connect::Connect,
        home::Home,
        input,
        names::{Name, Reference},
        parse,
    },
    client::{
        Runner,
        files::{self, Readers},
        runner::checkpoint_file::Head,
    },
    da::Hash,
};

const BUFFER: usize = 256 << 10;

#[derive(clap::Args)]
pub(in crate::cli) struct ExportArgs {
    /// Its name or id
    instance: Reference,
    /// Where to write the checkpoint
    file: PathBuf,
    /// The state after this block [default: the newest]
    #[arg(long, value_name = "HEIGHT", value_parser = parse::height)]
    height: Option<u64>,
    #[command(flatten)]
    connect: Connect,
}

#[derive(clap::Args)]
pub(in crate::cli) struct JoinArgs {
    /// Its name in this home
    name: Name,
    /// Its id
    id: Hash,
    /// Start from this file of `app export`, or from standard input for -, and run only the blocks after it
    #[arg(long, value_name = "FILE", requires = "state_root")]
    checkpoint: Option<PathBuf>,
    /// The checkpoint's state root, from someone whom you trust
    #[arg(long, value_name = "HASH", requires = "checkpoint")]
    state_root: Option<Hash>,
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn export(args: ExportArgs, context: &Context) -> Result<()> {
    let path = &args.file;
    ensure!(path != Path::new("-") && !path.is_dir(), "{path:?} is not a file that a checkpoint can be written to");
    context.home.instance(&args.instance)?;
    let mut file = files::beside(path, Readers::Anyone).with_context(|| format!("cannot write {path:?}"))?;
    let joined = Joined::at(&context.home, &args.connect, &args.instance, args.height).await?;
    joined.runner.export(file.as_file_mut()).await?;
    let saved = file.as_file().sync_all().and_then(|()| Ok(file.persist(path)?.metadata()?.len()));
    let size = saved.with_context(|| format!("cannot write {path:?}"))?;
    let text = format!("Wrote {size} bytes to {path:?}. Whoever joins from it needs the state root from you.");
    joined.report(context, json!({ "file": path.to_string_lossy(), "bytes": size }), text)
}

/// The upgrades that the checkpoint was run under become this home's, since its root vouches for them.
async fn start_from(home: &Home, connect: &Connect, id: Hash, path: &Path, root: Hash) -> Result<Runner> {
    let mut input = BufReader::with_capacity(BUFFER, input::open(path)?);
    let (head, mut options) = (Head::read(&mut input)?, home.runner_options("apps", id)?);
    let mut added = head.upgrades()?;
    added.retain(|new| {
        options.upgrades.iter().all(|old| (old.instance, old.from_height) != (new.instance, new.from_height))
    });
    options.upgrades.extend(added.clone());
    let (upgrades, client) = (options.upgrades.clone(), connect.client(home).await?);
    let runner = Runner::join_after(head, input, client, id, options, root).await?;
    if !added.is_empty() {
        home.set_upgrades(&upgrades)?;
        tracing::warn!("this home now has the upgrades that the checkpoint was run under; `app state` lists them");
    }
    Ok(runner)
}

pub(super) async fn join(
    JoinArgs { name, id, checkpoint, state_root, connect }: JoinArgs,
    context: &Context,
) -> Result<()> {
    let home = &context.home;
    // One who has been away too long joins again under the old name.
    let is_named = checkpoint.is_some() && home.instance(&Reference::Name(name.clone())).is_ok_and(|known| known == id);
    if !is_named {
        home.check_name_is_free(&name)?;
    }
    let joined = match checkpoint.zip(state_root) {
        Some((path, root)) => {
            Joined { runner: start_from(home, &connect, id, &path, root).await?, id }.synced().await?
        }
        None => Joined::current(home, &connect, &Reference::Hash(id), None).await?,
    };
    if !is_named {
        home.name_instance(&name, id, None)?;
    }
    let logic = &joined.runner.descriptor().logic;
    joined.report(context, json!({ "name": name, "logic": logic }), format!("Joined {logic} {name}."))
}

//! `lazyledger app deploy`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};

use super::{creating::try_start, posting::Posting};
use crate::{
    apps::{AppError, Descriptor, Logics, Module},
    cli::shared::{
        Context, input,
        names::{Name, Reference},
    },
    client::{ClientError, runner::shapes},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Its name in this home
    name: Name,
    /// The WebAssembly module
    file: PathBuf,
    /// What it starts from: text, or hex after 0x
    #[arg(long, value_name = "BYTES")]
    parameters: Option<String>,
    /// The same, as the bytes of a file
    #[arg(long, value_name = "FILE", conflicts_with = "parameters")]
    parameters_file: Option<PathBuf>,
    /// An instance whose state it reads, and whose calls it takes; repeat it for up to 16
    #[arg(long, value_name = "INSTANCE", value_delimiter = ',')]
    depends_on: Vec<Reference>,
    #[command(flatten)]
    posting: Posting,
}

/// A module that every client can run, and its bytes.
pub(super) fn read_module(path: &Path) -> Result<(Module, Vec<u8>)> {
    let bytes = input::read(path, Module::MAX_BYTES)?;
    let module = Module::compile(&bytes, Module::VERSION).map_err(ClientError::from);
    Ok((module.with_context(|| format!("{path:?}"))?, bytes))
}

pub(super) async fn run(args: Args, context: &Context) -> Result<()> {
    let (module, bytes) = read_module(&args.file)?;
    let parameters = match &args.parameters_file {
        Some(path) => input::read(path, Descriptor::MAX_BYTES)?,
        None => shapes::bytes_of(&args.parameters.unwrap_or_default())?,
    };
    let dependencies = args.depends_on.iter().map(|instance| context.home.instance(instance)).collect::<Result<_>>()?;
    let descriptor = Descriptor::new(&module, parameters, dependencies);
    // With the longest height and salt, so that no module is paid for in vain.
    let longest = Descriptor { first_height: u64::MAX, salt: u64::MAX, ..descriptor.clone() };
    Descriptor::with_id(&longest.to_bytes(), &longest.id()).ok_or(AppError::TooLarge)?;
    // What it makes of its dependencies' first states is found once those are known.
    if descriptor.dependencies.is_empty() {
        try_start(vec![descriptor.clone()], &Logics::default().with(module))?;
    }
    args.posting.create_with(context, &args.name, descriptor, Some(bytes)).await
}

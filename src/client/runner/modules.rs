//! The WebAssembly modules that some instances name: from the store, or else from the chain.

use super::{feed::blocking, run::RunnerOptions};
use crate::{
    apps::{AppError, Descriptor, Logics, Module, Upgrade, descriptor::module_in},
    client::{error::Result, reads::reader::Reader},
    da::Hash,
    store::app::AppStore,
};

/// The most modules that one runner holds, those of past and coming upgrades included.
const MAX_MODULES: usize = 128;

/// Each module's hash and version, once.
pub(super) fn named<'a>(descriptors: impl Iterator<Item = &'a Descriptor>, upgrades: &[Upgrade]) -> Vec<(Hash, u32)> {
    let mut named = Vec::new();
    for descriptor in descriptors {
        let id = descriptor.id();
        let later = upgrades.iter().filter(|upgrade| upgrade.instance == id).map(|one| (&one.logic, one.version));
        let all = later.chain([(&descriptor.logic, descriptor.version)]);
        named.extend(all.filter_map(|(logic, version)| Some((module_in(logic)?, version))));
    }
    named.sort();
    named.dedup();
    named
}

/// The options' logics, and those modules.
pub(super) async fn load(
    reader: &Reader,
    store: &AppStore,
    descriptors: &[Descriptor],
    options: &RunnerOptions,
) -> Result<Logics> {
    let (mut logics, named) = (options.logics.clone(), named(descriptors.iter(), &options.upgrades));
    if named.len() > MAX_MODULES {
        return Err(
            AppError::Module(format!("an instance and its dependencies have at most {MAX_MODULES} in all")).into()
        );
    }
    for (hash, version) in named {
        let bytes = match store.module(&hash)? {
            Some(bytes) => bytes,
            None => {
                let bytes = reader.module(hash).await?;
                store.keep_module(&bytes)?;
                bytes
            }
        };
        logics = logics.with(blocking(move || Module::compile(&bytes, version)).await?);
    }
    Ok(logics)
}

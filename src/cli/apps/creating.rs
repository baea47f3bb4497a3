//! Creating an instance, and posting a module.

use anyhow::{Context as _, Result, ensure};
use futures::future::OptionFuture;
use serde_json::json;

use super::{joined::Joined, posting::Posting};
use crate::{
    apps::{
        AppError, Descriptor, Logics, Module,
        descriptor::module_in,
        engine::{Engine, MAX_INSTANCES},
        namespace_of,
    },
    cli::shared::{
        Context,
        home::Home,
        journal::Journal,
        names::{Name, Reference},
        poster::{IfPruned, Poster},
    },
    client::Client,
    da::{Blob, Hash},
};

impl Posting {
    /// Posts a new instance of a built-in application under a local name. Its dependencies must be currencies.
    pub(super) async fn create(&self, context: &Context, name: &Name, descriptor: Descriptor) -> Result<()> {
        try_start(vec![descriptor.clone()], &Logics::default())?;
        self.create_with(context, name, descriptor, None).await
    }

    /// The same, or else one of a module, which is posted first, and may depend on anything.
    pub(super) async fn create_with(
        &self,
        Context { home, output }: &Context,
        name: &Name,
        descriptor: Descriptor,
        module: Option<Vec<u8>>,
    ) -> Result<()> {
        let client = self.client(home, None).await?;
        let intent: [&[u8]; _] = [b"create", &name.to_string().into_bytes(), &descriptor.to_bytes()];
        let journal = Journal::of_command(home, client.chain_id(), &intent)?;
        // An earlier run may have got as far as the name.
        let named = home.instance(&Reference::Name(name.clone())).ok();
        if named.is_none() || named != journal.kept_blob().map(|blob| Hash::of(blob.data())) {
            home.check_name_is_free(name)?;
        }
        for &id in &descriptor.dependencies {
            Joined::open(home, client.clone(), &Reference::Hash(id), module.is_none().then_some("currency")).await?;
        }
        if let Some(module) = module.as_ref().filter(|_| !descriptor.dependencies.is_empty()) {
            try_start_over_dependencies(&client, &descriptor, module).await?;
        }
        let kind = if module.is_some() { "instance".into() } else { descriptor.logic.clone() };
        // An earlier run that got as far as the descriptor has posted the module.
        let module = module.filter(|_| named.is_none() && journal.kept_blob().is_none());
        let first = OptionFuture::from(module.map(|bytes| post_module(home, &client, bytes))).await.transpose()?;
        let (logic, poster) = (descriptor.logic.clone(), Poster::new(&client, journal, IfPruned::PostAgain));
        let id = match named {
            Some(id) => {
                poster.note_resumed();
                id
            }
            None => {
                let (blobs, _) = poster.post(async || Ok(client.creation(descriptor).await?), None).await?;
                let id = Hash::of(blobs[0].data());
                home.name_instance(name, id, Some(&logic))?;
                id
            }
        };
        let mut value = json!({ "name": name, "id": id, "namespace": namespace_of(&id), "logic": logic });
        poster.describe(&mut value);
        output.result(&value, || format!("Created {kind} {name}. Others join it by its id:\n{id}"))?;
        first.as_ref().map(Poster::finish).transpose()?;
        poster.finish()
    }
}

/// Starts these instances, dependencies first, as everyone who joins the last will. No start depends on the chain's id.
pub(super) fn try_start(descriptors: Vec<Descriptor>, logics: &Logics) -> Result<()> {
    Engine::new("", descriptors, logics, &[])?.start()?;
    Ok(())
}

/// The same for a module, with its dependencies as the chain has them.
async fn try_start_over_dependencies(client: &Client, descriptor: &Descriptor, module: &[u8]) -> Result<()> {
    let (mut all, mut logics) =
        (Vec::<Descriptor>::new(), Logics::default().with(Module::compile(module, descriptor.version)?));
    for &id in &descriptor.dependencies {
        // On a pruned chain they are known only to those who run them.
        let Ok(found) = client.reader.descriptors(id).await else { return Ok(()) };
        for found in found.into_iter().filter(|found| !all.contains(found)).collect::<Vec<_>>() {
            if let Some(hash) = module_in(&found.logic) {
                logics = logics.with(Module::compile(&client.reader.module(hash).await?, found.version)?);
            }
            all.push(found);
        }
    }
    all.push(descriptor.clone());
    ensure!(all.len() <= MAX_INSTANCES, AppError::TooLarge);
    try_start(all, &logics)
}

/// Until the poster is finished, posting the same module again is a retry.
pub(super) async fn post_module(home: &Home, client: &Client, bytes: Vec<u8>) -> Result<Poster> {
    let namespace = namespace_of(&Hash::of(&bytes));
    let poster =
        Poster::new(client, Journal::of_data(home, client.chain_id(), namespace, &bytes)?, IfPruned::PostAgain);
    poster.post_part(0, Blob::new(namespace, bytes)?).await.context("the module is not posted")?;
    Ok(poster)
}

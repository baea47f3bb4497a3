//! Writing a checkpoint, and starting from one.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use super::{
    checkpoint_file::{Head, read_entry, refused, write_field},
    feed::blocking,
    modules,
    open::{engine_and_plan, new_meta, open_store},
    plan::Plan,
    run::{Runner, RunnerOptions},
};
use crate::{
    apps::{
        Descriptor,
        descriptor::in_running_order,
        engine::Engine,
        overlay::{SEEN, STATE, seen_key},
        root::{Choices, state_root},
        tree::{Builder, Tree},
    },
    client::{
        error::{ClientError, Result},
        front::Client,
    },
    da::Hash,
    store::app::{AppStore, Import},
};

const BUFFER: usize = 256 << 10;

/// A checkpoint's head, which is of this chain and this instance. Only its entries can show that it has its root.
struct Claim {
    head: Head,
    choices: Choices,
    descriptors: Vec<Descriptor>,
}

impl Claim {
    async fn check(head: Head, client: &Client, id: Hash, root: Hash) -> Result<Self> {
        if head.chain_id != client.chain_id() {
            let chain: String = head.chain_id.chars().take(50).collect();
            return Err(refused(format!("it is of chain {chain:?}, not {:?}", client.chain_id())));
        }
        let descriptors =
            in_running_order(&head.descriptors, id).ok_or_else(|| refused(format!("it is not of instance {id}")))?;
        if head.descriptors.last() != descriptors.last().map(Descriptor::to_bytes).as_ref() {
            return Err(refused(format!("it is of an instance that depends on {id}; export that one by itself")));
        }
        let (height, claimed) = (head.height, Hash::try_from(&head.state_root[..]).map_err(refused)?);
        if claimed != root {
            return Err(refused(format!("its state root, at height {height}, is {claimed}, and not {root}")));
        }
        let header = match client.header(height).await {
            Err(ClientError::Pruned(cause)) => {
                return Err(ClientError::Pruned(format!(
                    "{cause}. The checkpoint is older than that; get a newer one"
                )));
            }
            header => header?,
        };
        client.view().ask_for_fraud().await?;
        client.view().check_not_void(height)?;
        if header.hash().0[..] != head.header {
            return Err(refused(format!("it is of another history: this chain has another header at height {height}")));
        }
        let choices = head.read_choices()?;
        let named = modules::named(descriptors.iter(), &choices.upgrades).into_iter().map(|(hash, _)| hash);
        if !named.eq(head.modules.iter().map(|bytes| Hash::of(bytes))) {
            return Err(refused("it is damaged: its modules are not those that it names"));
        }
        Ok(Self { choices, head, descriptors })
    }

    /// Reads the entries, and gives them only if they have the root.
    fn import(&self, input: &mut impl BufRead, store: &AppStore, id: Hash) -> Result<(Import, Tree)> {
        let (mut builder, mut fault) = (Builder::default(), None);
        let mut last = seen_key(self.head.height, &Hash([u8::MAX; 32]));
        let import = store.import(|entry| {
            let (is_read, (key, value)) = (read_entry(input, entry), &*entry);
            let is_in_place = *key > last && matches!(key.first(), Some(&(SEEN | STATE)));
            match is_read {
                Ok(true) if is_in_place => {
                    builder.add(key, value);
                    last.clone_from(key);
                    return true;
                }
                Ok(true) => fault = Some(refused("it is damaged: an entry is out of place")),
                ended => fault = ended.err(),
            }
            false
        })?;
        fault.map_or(Ok(()), Err)?;
        let tree = builder.finish();
        if state_root(&self.head.chain_id, &id, self.head.height, &self.choices, &tree.root()).0[..]
            != self.head.state_root
        {
            return Err(refused("what it holds does not have the state root that was given"));
        }
        Ok((import, tree))
    }

    /// The plan of `options`, if up to the checkpoint's height that is the one that it was run under.
    async fn plan(&self, client: &Client, store: &AppStore, options: &RunnerOptions) -> Result<(Engine, Plan)> {
        self.head.modules.iter().try_for_each(|bytes| store.keep_module(bytes))?;
        let (engine, plan) = engine_and_plan(client, store, self.descriptors.clone(), options).await?;
        let own = plan.choices(&engine, self.head.height);
        match (self.choices.beyond(&own), own.beyond(&self.choices)) {
            (Some(choice), _) => Err(refused(format!("it was run with {choice}, and this client is not"))),
            (_, Some(choice)) => Err(refused(format!("it was run without {choice}, which this client has"))),
            (None, None) if own != self.choices => Err(refused("its root is not one that a client gives")),
            (None, None) => Ok((engine, plan)),
        }
    }

    async fn take_up(
        self,
        mut input: impl BufRead + Send + 'static,
        client: Client,
        id: Hash,
        options: RunnerOptions,
    ) -> Result<Runner> {
        let (store, height) = (open_store(&options.store).await?, self.head.height);
        let (claim, store, imported) = blocking(move || {
            let imported = self.import(&mut input, &store, id);
            (self, store, imported)
        })
        .await;
        let ((import, tree), (engine, plan)) = (imported?, claim.plan(&client, &store, &options).await?);
        let (mut meta, mut is_needed) = (new_meta(client.chain_id(), &claim.descriptors), true);
        if let Some(old) = store.meta(client.chain_id())? {
            if old.descriptors.last() != meta.descriptors.last() {
                return Err(ClientError::Input(format!("{} holds another instance", options.store.display())));
            }
            let (old_plan, reached) =
                (serde_json::from_str::<Plan>(&old.plan).unwrap_or_default(), store.progress()?.height);
            if old_plan.choices(&engine, height) != claim.choices {
                store.set_aside(&old_plan.name())?;
            } else if reached >= height {
                is_needed = false;
            }
        }
        if is_needed {
            meta.plan = serde_json::json!(plan).to_string();
            store.install(vec![import], height, &meta, &client.view().look(|light| light.binding()))?;
            store.take_tree(height, tree);
        } else {
            store.mark_joined(height)?;
        }
        Runner::over(store, None, client, id, options).await
    }
}

/// All of a checkpoint but the hash of its header, which takes a server.
pub(crate) struct Export(Head);

impl Runner {
    /// Starts from a checkpoint whose state root the caller trusts. It is checked as it is read, and nothing changes
    /// unless it is right. A store that is further already is kept. The options' upgrades and the client's skips
    /// must be those that it was run under.
    pub async fn join(
        client: Client,
        id: Hash,
        options: RunnerOptions,
        checkpoint: impl Read + Send + 'static,
        state_root: Hash,
    ) -> Result<Self> {
        let mut input = BufReader::with_capacity(BUFFER, checkpoint);
        let (head, input) = blocking(move || (Head::read(&mut input), input)).await;
        Self::join_after(head?, input, client, id, options, state_root).await
    }

    /// `input` is what follows the head.
    pub(crate) async fn join_after(
        head: Head,
        input: impl BufRead + Send + 'static,
        client: Client,
        id: Hash,
        options: RunnerOptions,
        state_root: Hash,
    ) -> Result<Self> {
        options.sampling.check()?;
        let claim = Claim::check(head, &client, id, state_root).await?;
        let made = Some(options.store.clone()).filter(|store| !store.exists());
        let joined = claim.take_up(input, client, id, options).await;
        if let (Err(_), Some(store)) = (&joined, made) {
            AppStore::remove_if_empty(&store);
        }
        joined
    }

    /// Writes a checkpoint of the state at [`Self::height`], with all that it depends on. Returns its state root.
    pub async fn export(&self, output: impl Write) -> Result<Hash> {
        self.write_checkpoint(self.prepare_export(self.height()).await?, output)
    }

    pub(crate) async fn prepare_export(&self, height: u64) -> Result<Export> {
        let choices = self.choices(height);
        let mut modules = Vec::new();
        for (hash, _) in modules::named(self.engine.instances().map(|(_, descriptor)| descriptor), &choices.upgrades) {
            modules.extend(self.store.module(&hash)?);
        }
        Ok(Export(Head {
            chain_id: self.client.chain_id().into(),
            height,
            header: self.client.header(height).await?.hash().0.into(),
            state_root: Vec::new(),
            choices: choices.to_bytes(),
            descriptors: self.meta.descriptors.clone(),
            modules,
        }))
    }

    pub(crate) fn write_checkpoint(&self, Export(mut head): Export, output: impl Write) -> Result<Hash> {
        let mut output = BufWriter::with_capacity(BUFFER, output);
        let written = self.at(head.height, |state, tree| -> io::Result<Hash> {
            let root = self.root_over(head.height, &tree.root());
            head.state_root = root.0.into();
            let mut written = head.write(&mut output);
            state.walk(&[], &mut |key, value| {
                if written.is_ok() {
                    written = write_field(&mut output, key).and_then(|()| write_field(&mut output, value));
                }
                written.is_ok()
            });
            written.map(|()| root)
        })?;
        let ended = written.and_then(|root| write_field(&mut output, &[]).and_then(|()| output.flush()).map(|()| root));
        ended.map_err(|error| ClientError::File { path: "the checkpoint".into(), cause: error.to_string() })
    }
}

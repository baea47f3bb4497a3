//! Starting an instance from its dependencies' states, where the blocks behind those are pruned.
//!
//! Until its first height an instance has its first state, and changes no other. So the state there is that, beside theirs.

use std::collections::BTreeMap;

use super::{
    open::{engine_and_plan, new_meta, open_store},
    run::{Runner, RunnerOptions},
};
use crate::{
    apps::{
        AppError, Descriptor,
        descriptor::in_running_order,
        overlay::{apply, state_key},
    },
    client::{
        error::{ClientError, Result},
        front::Client,
    },
};

impl Runner {
    /// `dependencies` run those that the descriptor names, under the same upgrades and skips as `options`.
    pub(crate) async fn graft(
        client: Client,
        descriptor: Descriptor,
        mut dependencies: Vec<Self>,
        options: RunnerOptions,
    ) -> Result<Self> {
        let (id, height, mut blobs) =
            (descriptor.id(), descriptor.first_height.max(1) - 1, vec![descriptor.to_bytes()]);
        for runner in &mut dependencies {
            runner.sync_to(height.max(runner.rerun_until().unwrap_or(0))).await?;
            blobs.extend(runner.meta.descriptors.iter().cloned());
        }
        let descriptors = in_running_order(&blobs, id).ok_or(AppError::TooLarge)?;
        let (store, mut meta) = (open_store(&options.store).await?, new_meta(client.chain_id(), &descriptors));
        // Another process may have been quicker.
        if store.meta(client.chain_id())?.is_none() {
            let mut imports = Vec::new();
            for runner in &dependencies {
                store.take_modules(&runner.store)?;
                let too_late = |_| {
                    let (dependency, first) = (runner.id, height + 1);
                    ClientError::Pruned(format!("this home has no state of {dependency} from before height {first}"))
                };
                imports.push(runner.at(height, |state, _| store.import_all(state)).map_err(too_late)??);
            }
            let ((engine, plan), mut own) =
                (engine_and_plan(&client, &store, descriptors, &options).await?, BTreeMap::new());
            apply(&mut own, engine.start()?);
            own.retain(|key, _| key.starts_with(&state_key(&id, &[])));
            imports.push(store.import_all(&own)?);
            meta.plan = serde_json::json!(plan).to_string();
            store.install(imports, height, &meta, &client.view().look(|light| light.binding()))?;
        }
        Self::over(store, None, client, id, options).await
    }
}

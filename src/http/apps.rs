//! The routes under `/v1/apps`: the instances that this sampler runs.

mod messages;
mod state;

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Path, State},
    routing::{get, post},
};
use serde_json::{Value, json};

use super::{
    Api,
    error::{ApiError, Result, bad_request},
};
use crate::{
    apps::{Attestation, namespace_of},
    client::runner::{
        feed::blocking,
        hosted::{Hosted, Turn},
    },
    da::Hash,
};

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/v1/apps", get(list))
        .route("/v1/apps/{instance}", get(describe))
        .route("/v1/apps/{instance}/attestations", get(state::attestations))
        .route("/v1/apps/{instance}/checkpoint", get(state::checkpoint))
        .route("/v1/apps/{instance}/dry-run", post(messages::dry_run))
        .route("/v1/apps/{instance}/entries", get(state::entries))
        .route("/v1/apps/{instance}/entry", get(state::entry))
        .route("/v1/apps/{instance}/messages", post(messages::send))
        .route("/v1/apps/{instance}/outcomes/{height}", get(messages::outcomes))
        .route("/v1/apps/{instance}/prepare", post(messages::prepare))
}

impl Api {
    fn hosted(&self, instance: &str) -> Result<Arc<Hosted>> {
        let (id, name) = (instance.parse::<Hash>().ok(), instance.trim().to_ascii_lowercase());
        let found = self.options.apps.iter().find(|app| Some(app.id) == id || app.name.as_ref() == Some(&name));
        found.cloned().ok_or_else(|| bad_request("this sampler does not run that instance; it takes them with --app"))
    }

    /// Roots and proofs can take a second, so they are made beside the tasks.
    async fn with_runner<T: Send + 'static>(
        &self,
        instance: &str,
        work: impl FnOnce(&Turn) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.hosted(instance)?.turn().await.map_err(ApiError::from)?;
        blocking(move || work(&turn)).await
    }
}

async fn list(State(api): State<Api>) -> Json<Value> {
    let one = |app: &Arc<Hosted>| json!({ "id": app.id, "name": app.name, "problem": app.trouble() });
    Json(json!({ "apps": api.options.apps.iter().map(one).collect::<Value>() }))
}

async fn describe(State(api): State<Api>, Path(instance): Path<String>) -> Result<Json<Value>> {
    let app = api.hosted(&instance)?;
    let described = api.with_runner(&instance, move |runner| {
        let descriptor = runner.descriptor();
        Ok(json!({
            "id": app.id, "name": app.name, "problem": app.trouble(), "logic": descriptor.logic, "version": descriptor.version,
            "dependencies": descriptor.dependencies, "first_height": descriptor.first_height,
            "namespace": namespace_of(&app.id), "attestations_namespace": Attestation::namespace(&app.id),
            "height": runner.height(), "state_root": runner.state_root()?, "upgrades": runner.upgrades(), "skipped": runner.skipped(),
        }))
    });
    described.await.map(Json)
}

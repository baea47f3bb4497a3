//! What each call does.

use jsonrpsee::{
    RpcModule,
    types::{ErrorCode, ErrorObjectOwned, Params},
};
use serde_json::{Value, json};

use super::{
    Result, failure,
    shapes::{self, Base64, GivenBlob, GivenProofs, Proof},
};
use crate::{
    chain::Block,
    da::{Cell, Namespace},
    http::Api,
};

const MAX_NAMESPACES: usize = 64;

impl Api {
    async fn header(&self, height: u64) -> Result<Value> {
        let client = self.sampler.client();
        self.sampler.report(height).await?;
        client.view().check_not_void(height)?;
        let signed = client.view().signed(height).await?;
        let block =
            signed.block(height).filter(|_| !client.reader.skips(height)).unwrap_or_else(|| Block::empty(height));
        Ok(shapes::header(&signed.header, &self.sampler.roots(&block).await?))
    }

    async fn proofs(&self, height: u64, namespace: &Base64, commitment: &Base64) -> Result<Option<Vec<Proof>>> {
        let block = self.sampler.available(height).await?;
        let found =
            self.sampler.client().reader.blob_with_proof(&block, namespace.namespace()?, commitment.hash()?).await?;
        Ok(found.map(|(blob, proof)| shapes::blob_proofs(&block, &blob, &proof)))
    }

    async fn block_and_namespace(&self, height: u64, namespace: &Base64) -> Result<(Block, Namespace)> {
        let namespace = namespace.namespace()?;
        Ok((self.sampler.available(height).await?, namespace))
    }
}

async fn submit(api: Api, params: Params<'static>) -> Result<Value> {
    // The options are about gas and accounts, which this chain does not have.
    let given: Vec<GivenBlob> = params.sequence().next()?;
    Ok(api.submit_retryable(given.into_iter().map(GivenBlob::check).collect::<Result<_>>()?).await?.height.into())
}

async fn get(api: Api, params: Params<'static>) -> Result<Value> {
    let (height, namespace, commitment): (u64, Base64, Base64) = params.parse()?;
    let (block, namespace) = api.block_and_namespace(height, &namespace).await?;
    let blob = api.sampler.client().blob(&block, namespace, commitment.hash()?).await?;
    Ok(shapes::blob(&block, &blob.ok_or_else(|| failure("blob: not found"))?))
}

async fn get_all(api: Api, params: Params<'static>) -> Result<Value> {
    let (height, namespaces): (u64, Vec<Base64>) = params.parse()?;
    if namespaces.len() > MAX_NAMESPACES {
        return Err(failure(format!("at most {MAX_NAMESPACES} namespaces can be asked for at once")));
    }
    // No block has height 0, so it holds nothing. ev-node starts there unless it is told otherwise.
    if height == 0 {
        namespaces.iter().try_for_each(|namespace| namespace.namespace().map(drop))?;
        return Ok(Value::Null);
    }
    let (mut blobs, mut seen) = (Vec::new(), std::collections::HashSet::new());
    for namespace in namespaces.iter().filter(|namespace| seen.insert(&namespace.0)).collect::<Vec<_>>() {
        let (block, namespace) = api.block_and_namespace(height, namespace).await?;
        blobs
            .extend(api.sampler.client().blobs(&block, namespace).await?.iter().map(|blob| shapes::blob(&block, blob)));
    }
    Ok(if blobs.is_empty() { Value::Null } else { blobs.into() })
}

/// A WebSocket's session takes this call before it gets here.
async fn subscribe(_: Api, _: Params<'static>) -> Result<Value> {
    let message = "blob.Subscribe needs a WebSocket (ws://), and cannot be part of a batch";
    Err(ErrorObjectOwned::owned(ErrorCode::MethodNotFound.code(), message, None::<()>))
}

async fn get_proof(api: Api, params: Params<'static>) -> Result<Value> {
    let (height, namespace, commitment) = params.parse()?;
    Ok(json!(api.proofs(height, &namespace, &commitment).await?.ok_or_else(|| failure("blob: not found"))?))
}

async fn included(api: Api, params: Params<'static>) -> Result<Value> {
    let (height, namespace, given, commitment) = params.parse()?;
    let matches = |ours: Vec<Proof>| match given {
        GivenProofs::All(all) => ours == all,
        GivenProofs::One(one) => ours.contains(&one),
    };
    Ok(api.proofs(height, &namespace, &commitment).await?.is_some_and(matches).into())
}

async fn shares_available(api: Api, params: Params<'static>) -> Result<Value> {
    Ok(api.sampler.available(params.one()?).await.map(|_| Value::Null)?)
}

async fn get_share(api: Api, params: Params<'static>) -> Result<Value> {
    let (height, row, col) = params.parse()?;
    let (block, mut cells) = (api.sampler.available(height).await?, vec![Cell { row, col }]);
    if !cells[0].is_within(block.square().width) {
        return Err(failure(format!("cell {} is outside the square", cells[0])));
    }
    let (reader, roots) = (&api.sampler.client().reader, api.sampler.roots(&block).await?);
    if reader.skips(height) {
        return Err(failure(format!("block {height} is skipped, and has no share to give")));
    }
    let (samples, failed) = reader.samples(&block, &roots, &mut cells, crate::client::reads::OnRefusal::GiveUp).await;
    failed.map_or_else(
        || Ok(json!(samples.first().map(|sample| Base64(sample.share().to_vec())))),
        |error| Err(error.into()),
    )
}

async fn get_namespace_data(api: Api, params: Params<'static>) -> Result<Value> {
    let (height, namespace) = params.parse()?;
    let (block, namespace) = api.block_and_namespace(height, &namespace).await?;
    Ok(shapes::namespace_data(&api.sampler.client().reader.namespace_proofs(&block, namespace).await?))
}

async fn sampling_stats(api: Api, _: Params<'static>) -> Result<Value> {
    let status = api.sampler.status();
    Ok(json!({
        "head_of_sampled_chain": status.accepted_height,
        "head_of_catchup": status.accepted_height,
        "network_head_height": status.head_height,
        "concurrency": (status.pending + status.unavailable).min(8),
        "catch_up_done": status.problem.is_none() && status.accepted_height >= status.head_height,
        "is_running": status.problem.is_none(),
    }))
}

async fn wait_catch_up(api: Api, _: Params<'static>) -> Result<Value> {
    let head = api.sampler.client().latest().await?.height();
    loop {
        let changed = api.sampler.next_change();
        api.sampler.client().view().check_not_void(head)?;
        if api.sampler.status().accepted_height >= head {
            return Ok(Value::Null);
        }
        changed.await;
    }
}

async fn network_head(api: Api, _: Params<'static>) -> Result<Value> {
    api.header(api.sampler.client().latest().await?.height()).await
}

async fn local_head(api: Api, _: Params<'static>) -> Result<Value> {
    api.header(api.sampler.status().accepted_height).await
}

async fn header_by_height(api: Api, params: Params<'static>) -> Result<Value> {
    api.header(params.one()?).await
}

type Methods = RpcModule<Api>;

pub(super) fn all(api: Api) -> std::io::Result<Methods> {
    fn add<F: Future<Output = Result<Value>> + Send + 'static>(
        module: &mut Methods,
        name: &'static str,
        method: fn(Api, Params<'static>) -> F,
    ) -> std::io::Result<()> {
        module
            .register_async_method(name, move |params, api, _| method((*api).clone(), params))
            .map(drop)
            .map_err(std::io::Error::other)
    }
    let mut module = RpcModule::new(api);
    add(&mut module, "blob.Submit", submit)?;
    add(&mut module, "blob.Get", get)?;
    add(&mut module, "blob.GetAll", get_all)?;
    add(&mut module, "blob.Subscribe", subscribe)?;
    add(&mut module, "blob.GetProof", get_proof)?;
    add(&mut module, "blob.Included", included)?;
    add(&mut module, "share.SharesAvailable", shares_available)?;
    add(&mut module, "share.GetShare", get_share)?;
    add(&mut module, "share.GetNamespaceData", get_namespace_data)?;
    add(&mut module, "das.SamplingStats", sampling_stats)?;
    add(&mut module, "das.WaitCatchUp", wait_catch_up)?;
    add(&mut module, "header.NetworkHead", network_head)?;
    add(&mut module, "header.LocalHead", local_head)?;
    add(&mut module, "header.GetByHeight", header_by_height)?;
    Ok(module)
}

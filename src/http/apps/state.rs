//! An instance's entries with their proofs, its attestations, and its checkpoints.

use std::{collections::BTreeSet, io::Seek};

use axum::{
    Json,
    body::Body,
    extract::{Path, State},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;

use crate::{
    apps::Lookup,
    chain::Account,
    client::{
        Attesters, ClientError, Runner,
        error::unproved,
        files,
        runner::{feed::blocking, shapes},
    },
    http::{
        Api,
        api::{Parameters, only},
        error::{Result, bad_request, busy},
    },
};

const PIECE: usize = 256 << 10;

/// Which state is asked for: the newest, one at a height, or the newest that is attested.
struct Wanted {
    height: Option<u64>,
    attesters: Option<Attesters>,
}

fn accounts(list: &str) -> Result<Vec<Account>> {
    let account =
        |text: &str| text.parse().map_err(|_| bad_request("attesters are addresses, with commas between them"));
    list.split(',').take(Attesters::MOST + 1).map(account).collect()
}

impl Wanted {
    fn new(api: &Api, [height, attesters, quorum]: [Option<&str>; 3]) -> Result<Self> {
        let height = height.filter(|height| !height.eq_ignore_ascii_case("latest")).map(|height| api.height(height));
        let mut attesters = attesters.map(accounts).transpose()?.map(Attesters::new);
        if let Some(quorum) = quorum {
            let attesters = attesters.as_mut().ok_or_else(|| bad_request("a quorum goes with attesters"))?;
            attesters.quorum = quorum.parse().map_err(|_| bad_request("a quorum is a whole number"))?;
        }
        attesters.as_ref().map(Attesters::check).transpose()?;
        Ok(Self { height: height.transpose()?, attesters })
    }

    /// Its height, and the blocks that hold its attestations.
    fn find(&self, runner: &Runner) -> Result<(u64, BTreeSet<u64>)> {
        let Some(Attesters { trusted, quorum, .. }) = &self.attesters else {
            return Ok((self.height.unwrap_or(runner.height()), BTreeSet::new()));
        };
        let none = || ClientError::Unavailable(format!("no state here is attested by {quorum} of those attesters"));
        Ok(runner.attested(trusted, *quorum, self.height)?.ok_or_else(none)?)
    }
}

async fn prove(api: &Api, instance: &str, wanted: Wanted, lookup: Lookup, limit: usize) -> Result<Json<Value>> {
    let proved = api.with_runner(instance, move |runner| {
        let (height, attested_in) = wanted.find(runner)?;
        let proof = runner.prove(height, &lookup, limit)?;
        let entries = proof.read(runner.client().chain_id(), runner.id(), &lookup).map_err(unproved)?;
        let mut value = shapes::of_entries(&entries);
        (value["proof"], value["attested_in"]) = (BASE64_STANDARD.encode(proof.to_bytes()).into(), json!(attested_in));
        Ok(value)
    });
    proved.await.map(Json)
}

pub(super) async fn entry(
    State(api): State<Api>,
    Path(instance): Path<String>,
    given: Parameters,
) -> Result<Json<Value>> {
    let [key, wanted @ ..] = only(&given, ["key", "height", "attesters", "quorum"])?;
    let key = shapes::bytes_of(key.ok_or_else(|| bad_request("give the entry's key, as key=TEXT or key=0xHEX"))?)?;
    prove(&api, &instance, Wanted::new(&api, wanted)?, Lookup::Key(key), 1).await
}

pub(super) async fn entries(
    State(api): State<Api>,
    Path(instance): Path<String>,
    given: Parameters,
) -> Result<Json<Value>> {
    let [prefix, after, limit, wanted @ ..] =
        only(&given, ["prefix", "after", "limit", "height", "attesters", "quorum"])?;
    let (prefix, after) = (shapes::bytes_of(prefix.unwrap_or(""))?, after.map(shapes::bytes_of).transpose()?);
    let limit = limit.unwrap_or("100").parse().ok().filter(|limit| (1..=Lookup::MAX_ENTRIES).contains(limit));
    let limit = limit.ok_or_else(|| bad_request(format!("limit is from 1 to {}", Lookup::MAX_ENTRIES)))?;
    prove(&api, &instance, Wanted::new(&api, wanted)?, Lookup::Prefix { prefix, after }, limit).await
}

pub(super) async fn attestations(
    State(api): State<Api>,
    Path(instance): Path<String>,
    given: Parameters,
) -> Result<Json<Value>> {
    let [attesters] = only(&given, ["attesters"])?;
    let attesters = Wanted::new(&api, [None, attesters, None])?.attesters.map(|one| one.trusted).unwrap_or_default();
    let found = api.with_runner(&instance, move |runner| {
        let (all, lies) = (runner.attestations(&attesters)?, runner.false_attestations()?);
        Ok(json!({ "attestations": shapes::of_findings(&all), "false_attestations": shapes::of_findings(&lies) }))
    });
    found.await.map(Json)
}

/// It is written to a file first, so that a slow reader does not hold the instance up.
pub(super) async fn checkpoint(
    State(api): State<Api>,
    Path(instance): Path<String>,
    given: Parameters,
) -> Result<Response> {
    let (wanted, app) = (Wanted::new(&api, only(&given, ["height", "attesters", "quorum"])?)?, api.hosted(&instance)?);
    let seat = api.checkpoints.clone().try_acquire_owned().map_err(|_| busy("checkpoints"))?;
    let runner = app.turn().await?;
    let (height, mut file) = (wanted.find(&runner)?.0, app.scratch_file()?);
    let export = runner.prepare_export(height).await?;
    let written = blocking(move || {
        let root = runner.write_checkpoint(export, &mut file)?;
        let size = file.stream_position().and_then(|size| file.rewind().map(|()| size));
        Ok::<_, ClientError>((root, size.map_err(|error| files::problem("the checkpoint".as_ref(), error))?, file))
    });
    let (root, size, file) = written.await?;
    let pieces = futures::stream::try_unfold((tokio::fs::File::from_std(file), seat), async |(mut file, seat)| {
        let mut piece = Vec::with_capacity(PIECE);
        Ok::<_, std::io::Error>((file.read_buf(&mut piece).await? > 0).then_some((piece, (file, seat))))
    });
    let headers = [
        ("content-type", "application/octet-stream".to_string()),
        ("content-length", size.to_string()),
        ("lazyledger-height", height.to_string()),
        ("lazyledger-state-root", root.to_string()),
    ];
    Ok((headers, Body::from_stream(pieces)).into_response())
}

//! The calls of a connected client.

use std::{rc::Rc, time::Duration};

use futures::{
    StreamExt, TryFutureExt,
    stream::{self, LocalBoxStream},
};
use serde_json::{Value, json};

use super::{
    following,
    letter::{Fields, Letter, input},
    session::Session,
    shapes,
};
use crate::{
    apps::{Lookup, Upgrade},
    chain::{Transaction, TransactionError},
    client::{
        Attesters, ClientError, error::Result, platform::tasks::sleep, proof_file::ProofFile, reads::proofs::Proved,
    },
    da::{Blob, Hash},
};

/// However fast blocks are said to come, the servers are asked no more often.
const POLL: Duration = Duration::from_millis(20);

type Answers = LocalBoxStream<'static, Result<Letter>>;

pub(super) fn once(answer: impl Future<Output = Result<Letter>> + 'static) -> Answers {
    stream::once(answer).boxed_local()
}

pub(super) fn start(session: Rc<Session>, method: &str, letter: Letter) -> Answers {
    if method == "follow" {
        return following::follow(session, letter).try_flatten_stream().boxed_local();
    }
    let method = method.to_string();
    once(async move { session.answer(&method, letter.open()?).await })
}

fn blob(mut fields: Fields) -> Result<Blob> {
    let (namespace, data) = (fields.required("namespace")?, fields.bytes("data")?);
    Ok(Blob::new(namespace, data).map_err(TransactionError::from)?)
}

fn upgrade(instance: Hash, mut fields: Fields) -> Result<Upgrade> {
    let (from_height, logic) = (fields.required("fromHeight")?, fields.required("logic")?);
    let upgrade = Upgrade { instance, from_height, logic, version: fields.required("version")? };
    fields.close().map(|()| upgrade)
}

impl Session {
    async fn answer(&self, method: &str, mut fields: Fields<'_>) -> Result<Letter> {
        let value = match method {
            "status" => self.status(),
            "latest" => self.latest(fields.optional("above")?.unwrap_or(0)).await?,
            "sample" => self.sample(self.height(fields.optional("height")?).await?).await?,
            "outline" => self.outline(fields.required("height")?).await?,
            "read" => return self.read(fields).await,
            "prove" => self.prove(fields).await?,
            "verify" => return self.verify(&fields.bytes("file")?).await,
            "transaction" => return self.transaction(fields).await,
            "send" => self.send(fields).await?,
            "entries" => return self.entries(fields).await,
            "frauds" => {
                self.view().ask_for_fraud().await?;
                self.view().docket().convictions().map(|conviction| shapes::of_fraud(conviction)).collect()
            }
            "whenFraud" => self.await_fraud().await?,
            _ => return Err(input(format!("there is no call {method:?}"))),
        };
        Ok(Letter::new(value))
    }

    async fn latest(&self, above: u64) -> Result<Value> {
        loop {
            let header = self.client.latest().await?;
            if header.height() > above {
                return self.view().save().await.map(|()| shapes::of_header(&header));
            }
            // The head stands still at a false history.
            self.view().check_not_void(header.height() + 1)?;
            self.await_block().await;
            sleep(POLL).await;
        }
    }

    async fn outline(&self, height: u64) -> Result<Value> {
        let (reader, block) = (self.client.reader.metered(), self.client.block(height).await?);
        let roots = reader.recall(&block, &mut Vec::new(), &mut Vec::new()).await?;
        let runs = reader.outline(&block, &roots).await;
        Ok(json!({ "runs": runs, "bytesDownloaded": reader.bytes_downloaded() }))
    }

    async fn read(&self, mut fields: Fields<'_>) -> Result<Letter> {
        let (namespace, height) = (fields.required("namespace")?, self.height(fields.optional("height")?).await?);
        let blobs = self.client.blobs(&self.available(height).await?, namespace).await?;
        self.view().check_not_void(height)?;
        let mut letter = Letter::default();
        let blobs = shapes::of_blobs(&blobs, &mut letter);
        Ok(letter.saying(json!({ "height": height, "blobs": blobs })))
    }

    async fn prove(&self, mut fields: Fields<'_>) -> Result<Value> {
        let (namespace, commitment) = (fields.required("namespace")?, fields.required("commitment")?);
        let block = self.available(fields.required("height")?).await?;
        Ok(json!(self.client.reader.prove_blob(&block, namespace, commitment).await?.map(|(_, file)| file)))
    }

    async fn verify(&self, file: &[u8]) -> Result<Letter> {
        let file =
            ProofFile::from_bytes(file).map_err(|cause| ClientError::File { path: "the proof".into(), cause })?;
        let mut letter = Letter::default();
        let value = match self.client.reader.check_file(&file).await? {
            Proved::Blob { height, header_hash, blob, is_linked } => {
                let blob = shapes::of_blob(&blob, &mut letter);
                json!({ "kind": "blob", "height": height, "headerHash": header_hash, "inHistory": is_linked, "blob": blob })
            }
            Proved::Fraud(conviction) => {
                json!({ "kind": "fraud", "height": conviction.height, "fraud": shapes::of_fraud(&conviction) })
            }
        };
        Ok(letter.saying(value))
    }

    async fn transaction(&self, mut fields: Fields<'_>) -> Result<Letter> {
        let blobs = fields.objects("blobs")?.into_iter().map(blob).collect::<Result<Vec<_>>>()?;
        if blobs.is_empty() {
            return Err(input("a transaction needs a blob"));
        }
        let mut letter = Letter::default();
        let bytes = letter.attach(self.client.transaction(blobs).await?.to_bytes());
        Ok(letter.saying(bytes))
    }

    async fn send(&self, mut fields: Fields<'_>) -> Result<Value> {
        let transaction = Transaction::parse(&fields.bytes("transaction")?, &self.client.limits().await?)?;
        Ok(json!(self.client.submit(&transaction).await?))
    }

    async fn entries(&self, mut fields: Fields<'_>) -> Result<Letter> {
        let (server, instance): (String, _) = (fields.required("server")?, fields.required("instance")?);
        let mut attesters = Attesters::new(fields.required::<Vec<Hash>>("attesters")?.into_iter().map(Into::into));
        attesters.quorum = fields.optional("quorum")?.unwrap_or(attesters.quorum);
        attesters.max_age = fields.optional("maxAge")?.unwrap_or(attesters.max_age);
        let upgrades = fields.objects("upgrades")?.into_iter().map(|fields| upgrade(instance, fields));
        attesters.upgrades = upgrades.collect::<Result<_>>()?;
        let lookup = match fields.optional_bytes("key")? {
            Some(key) => Lookup::Key(key.into()),
            None => Lookup::Prefix {
                prefix: fields.optional_bytes("prefix")?.unwrap_or_default().into(),
                after: fields.optional_bytes("after")?.map(Into::into),
            },
        };
        fields.close()?;
        Ok(shapes::of_attested(self.client.attested(&server, instance, &lookup, &attesters).await?))
    }
}

//! What the package keeps beside the client's own files.
//!
//! `secret.json` has the secret that the cells of every block follow from, so that a reload never draws again.
//! `places/HASH.json` has where a named follower goes on, and the heights that it has skipped.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use rand::{Rng, rngs::OsRng};
use serde::Deserialize;
use serde_json::json;

use crate::{
    client::{View, error::Result, files, platform::disk},
    da::{Hash, Namespace},
};

const FORMAT: u32 = 1;

pub(super) async fn secret(view: &View) -> Result<[u8; 32]> {
    #[derive(Deserialize)]
    struct File {
        secret: Hash,
    }
    let path = Path::new(disk::ROOT).join("secret.json");
    if !disk::exists(&path) {
        // Another page may be making one.
        let _locked = view.lock_folder().await?;
        if !disk::exists(&path) {
            files::replace(&path, &files::pretty(&json!({ "format": FORMAT, "secret": Hash(OsRng.r#gen()) })))?;
        }
    }
    Ok(files::read_versioned::<File>(&path, FORMAT)?.secret.0)
}

#[derive(Deserialize)]
pub(super) struct Place {
    pub(super) first: u64,
    pub(super) next: u64,
    pub(super) skipped: BTreeSet<u64>,
}

pub(super) struct Bookmark(PathBuf);

impl Bookmark {
    pub(super) fn new(chain_id: &str, namespace: Namespace, name: &str) -> Self {
        let hash = Hash::of(format!("{chain_id} {namespace} {name}").as_bytes());
        Self(Path::new(disk::ROOT).join(format!("places/{hash}.json")))
    }

    pub(super) fn read(&self) -> Result<Option<Place>> {
        disk::exists(&self.0).then(|| files::read_versioned(&self.0, FORMAT)).transpose()
    }

    pub(super) fn write(&self, Place { first, next, skipped }: &Place) -> Result<()> {
        let file = json!({ "format": FORMAT, "first": first, "next": next, "skipped": skipped });
        files::replace(&self.0, &files::pretty(&file))
    }
}

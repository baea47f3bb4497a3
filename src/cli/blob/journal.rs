//! What an unfinished `blob submit` has sent, so that running it again sends the same bytes.
//!
//! One file for each submit, named after its chain, namespace and data, with a line of JSON for
//! each transaction. It is removed once the result has been printed.

use std::{
    collections::HashMap,
    fs::{File, TryLockError},
    io::{BufRead, BufReader, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    chain::Transaction,
    cli::shared::home::Home,
    client::files::base64_bytes,
    da::{Blob, Hash, Namespace},
};

const FORMAT: u32 = 1;

/// A transaction, less its blob.
#[derive(Serialize, Deserialize)]
struct Entry {
    format: u32,
    part: usize,
    data_hash: Hash,
    #[serde(with = "base64_bytes")]
    salt: Vec<u8>,
    last_height: Option<u64>,
    fee_namespace: Option<Namespace>,
    #[serde(with = "base64_bytes")]
    fee: Vec<u8>,
}

pub(super) struct Journal {
    /// `None` while another process submits the same data: that is a second post, not a retry.
    file: Option<(PathBuf, Mutex<File>)>,
    earlier: HashMap<(usize, Hash), Entry>,
}

impl Journal {
    pub(super) fn open(home: &Home, chain_id: &str, namespace: Namespace, start: &[u8]) -> Result<Self> {
        let name = Hash::of_parts(&[namespace.as_bytes(), &Hash::of(start).0, chain_id.as_bytes()]);
        let (path, mut earlier) = (home.join(&format!("client/unfinished/{name}")), HashMap::new());
        let opened = std::fs::create_dir_all(home.join("client/unfinished"))
            .and_then(|()| File::options().create(true).read(true).append(true).open(&path));
        let file = opened.with_context(|| format!("cannot write {}", path.display()))?;
        match file.try_lock() {
            // A file that has lost its name belongs to a submit that has just finished.
            Ok(()) if std::os::unix::fs::MetadataExt::nlink(&file.metadata()?) > 0 => {}
            Ok(()) | Err(TryLockError::WouldBlock) => return Ok(Self { file: None, earlier }),
            Err(TryLockError::Error(error)) => {
                return Err(error).with_context(|| format!("cannot lock {}", path.display()));
            }
        }
        // A line that a crash cut short was never sent.
        for line in BufReader::new(&file).lines().map_while(Result::ok) {
            let format =
                serde_json::from_str::<serde_json::Value>(&line).ok().and_then(|entry| entry["format"].as_u64());
            ensure!(format <= Some(FORMAT.into()), "{} has a newer format version; upgrade lazyledger", path.display());
            earlier.extend(serde_json::from_str::<Entry>(&line).map(|entry| ((entry.part, entry.data_hash), entry)));
        }
        Ok(Self { file: Some((path, Mutex::new(file))), earlier })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.earlier.is_empty()
    }

    /// Whether an earlier run sent this data as this part.
    pub(super) fn has(&self, part: usize, data: &[u8]) -> bool {
        self.earlier.contains_key(&(part, Hash::of(data)))
    }

    /// The transaction that an earlier run made for this part.
    pub(super) fn earlier(&self, part: usize, blob: &Blob) -> Option<Transaction> {
        let entry = self.earlier.get(&(part, Hash::of(blob.data())))?;
        let mut transaction = Transaction::new(vec![blob.clone()]);
        (transaction.salt, transaction.last_height) = (entry.salt.clone().into(), entry.last_height);
        transaction.fee = entry.fee_namespace.and_then(|namespace| Blob::new(namespace, entry.fee.clone()).ok());
        Some(transaction)
    }

    /// Call before the transaction is sent.
    pub(super) fn record(&self, part: usize, blob: &Blob, transaction: &Transaction) -> Result<()> {
        let Some((path, file)) = &self.file else { return Ok(()) };
        let entry = Entry {
            format: FORMAT,
            part,
            data_hash: Hash::of(blob.data()),
            salt: transaction.salt.to_vec(),
            last_height: transaction.last_height,
            fee_namespace: transaction.fee.as_ref().map(Blob::namespace),
            fee: transaction.fee.as_ref().map(|fee| fee.data().to_vec()).unwrap_or_default(),
        };
        let (line, mut file) = (format!("\n{}", serde_json::to_string(&entry)?), file.lock());
        file.write_all(line.as_bytes())
            .and_then(|()| file.sync_data())
            .with_context(|| format!("cannot write {}", path.display()))
    }

    pub(super) fn finish(&self) -> Result<()> {
        self.file.as_ref().map_or(Ok(()), |(path, _)| {
            std::fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))
        })
    }
}

//! What an unfinished command has sent, so that running it again sends the same bytes.
//!
//! One file for each command, named after its chain and what it posts, with a line of JSON for each
//! transaction. Of two lines about one transaction the later counts. The file is locked while its
//! command runs, and removed once the result has been printed.

use std::{
    collections::{HashMap, HashSet},
    fs::{File, TryLockError},
    io::{self, BufRead, BufReader, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::home::Home;
use crate::{
    chain::Transaction,
    client::files::base64_bytes,
    da::{Blob, Hash, Namespace},
};

const FORMAT: u32 = 1;
const FOLDER: &str = "client/unfinished";
/// How often a new file may be taken by another process before this one has locked it.
const MOST_TRIES: usize = 1000;

/// What is known of a transaction that has been written down.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Standing {
    /// A node may have it.
    #[default]
    Sent,
    /// Every node that was given it has answered that it did not take it.
    TurnedAway,
    /// The user has been told that the blocks which could hold it are pruned.
    Pruned,
}

/// A transaction, less its blob if the command's input gives that.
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
    #[serde(default)]
    standing: Standing,
    size: Option<usize>,
    /// As it is printed. A `Namespace` would not read back if it is a reserved one.
    namespace: Option<String>,
    #[serde(default, with = "base64_bytes")]
    data: Vec<u8>,
    /// The transaction's further blobs, which are in the same namespace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    further: Vec<Data>,
}

#[derive(Serialize, Deserialize)]
struct Data(#[serde(with = "base64_bytes")] Vec<u8>);

pub(in crate::cli) struct Journal {
    path: PathBuf,
    file: Mutex<File>,
    /// Whether the blob is written down too, since the command would make another one each time.
    keeps_blob: bool,
    /// From earlier runs, each with the number of its line.
    earlier: HashMap<(usize, Hash), (usize, Entry)>,
}

/// Locks a file of this name, with any suffix, that no running command has.
/// The same command running beside this one is a second post, not a retry, and has a file of its own.
fn claim(folder: &Path, name: &str) -> Result<(PathBuf, File)> {
    std::fs::create_dir_all(folder)?;
    for _ in 0..MOST_TRIES {
        let mut paths = folder.read_dir()?.map(|file| Ok(file?.path())).collect::<io::Result<Vec<_>>>()?;
        paths.retain(|path| path.file_stem().is_some_and(|stem| stem == name));
        paths.sort_by_cached_key(|path| path.metadata().is_ok_and(|file| file.len() == 0));
        for path in &paths {
            let file = match File::options().read(true).append(true).open(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                opened => opened?,
            };
            match file.try_lock() {
                // A file that has lost its name belongs to a command that has just finished.
                Ok(()) if file.metadata()?.nlink() > 0 => return Ok((path.clone(), file)),
                Ok(()) | Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => return Err(error.into()),
            }
        }
        let suffix = if paths.is_empty() { String::new() } else { format!(".{:016x}", rand::random::<u64>()) };
        File::options().create(true).append(true).open(folder.join(format!("{name}{suffix}")))?;
        File::open(folder)?.sync_all()?;
    }
    bail!("too many commands are posting the same thing at once")
}

impl Journal {
    /// For data that begins with `start`.
    pub(in crate::cli) fn of_data(home: &Home, chain_id: &str, namespace: Namespace, start: &[u8]) -> Result<Self> {
        Self::open(home, Hash::of_parts(&[namespace.as_bytes(), &Hash::of(start).0, chain_id.as_bytes()]), false)
    }

    /// For a command that makes its one transaction. `intent` tells it from other commands, and leaves out the fee.
    pub(in crate::cli) fn of_command(home: &Home, chain_id: &str, intent: &[&[u8]]) -> Result<Self> {
        let parts: Vec<_> = intent.iter().chain([&chain_id.as_bytes()]).map(|part| Hash::of(part)).collect();
        Self::open(home, Hash::of(&Hash::join(&parts)), true)
    }

    fn open(home: &Home, name: Hash, keeps_blob: bool) -> Result<Self> {
        let folder = home.join(FOLDER);
        let (path, file) =
            claim(&folder, &name.to_string()).with_context(|| format!("cannot write in {}", folder.display()))?;
        let mut earlier = HashMap::new();
        for (number, line) in BufReader::new(&file).split(b'\n').enumerate() {
            let line = line.with_context(|| format!("cannot read {}", path.display()))?;
            // A line that a crash cut short was never sent.
            let Ok(value) = serde_json::from_slice::<serde_json::Value>(&line) else { continue };
            let is_known = value["format"].as_u64() <= Some(FORMAT.into());
            ensure!(is_known, "{} has a newer format version; upgrade lazyledger", path.display());
            if let Ok(entry) = Entry::deserialize(value) {
                earlier.insert((entry.part, entry.data_hash), (number, entry));
            }
        }
        Ok(Self { path, file: Mutex::new(file), keeps_blob, earlier })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn keeps_blob(&self) -> bool {
        self.keeps_blob
    }

    fn newest_first(&self) -> impl Iterator<Item = &Entry> {
        let mut entries: Vec<_> = self.earlier.values().collect();
        entries.sort_by_key(|(line, _)| *line);
        entries.into_iter().rev().map(|(_, entry)| entry)
    }

    /// The blob that the last run made.
    pub(in crate::cli) fn kept_blob(&self) -> Option<Blob> {
        let entry = self.newest_first().next()?;
        let name = entry.namespace.as_ref()?;
        let is_reserved = *name == Namespace::VALIDATORS.to_string();
        let namespace = if is_reserved { Namespace::VALIDATORS } else { name.parse().ok()? };
        Blob::new(namespace, entry.data.clone()).ok()
    }

    /// That blob, and any that went with it.
    pub(in crate::cli) fn kept_blobs(&self) -> Option<Vec<Blob>> {
        Some(self.earlier(0, &self.kept_blob()?)?.0.blobs)
    }

    /// The sizes of the first parts that earlier runs made, newest first.
    pub(in crate::cli) fn first_sizes(&self) -> impl Iterator<Item = usize> {
        self.newest_first().filter(|entry| entry.part == 0).filter_map(|entry| entry.size)
    }

    /// How many parts may have been paid for.
    pub(in crate::cli) fn parts_sent(&self) -> usize {
        let sent = self.newest_first().filter(|entry| entry.standing == Standing::Sent);
        sent.map(|entry| entry.part).collect::<HashSet<_>>().len()
    }

    pub(super) fn has_told_of_pruning(&self) -> bool {
        self.earlier.values().any(|(_, entry)| entry.standing == Standing::Pruned)
    }

    /// Whether an earlier run sent this data as this part, and a node may have taken it.
    pub(in crate::cli) fn has(&self, part: usize, data: &[u8]) -> bool {
        if self.earlier.is_empty() {
            return false;
        }
        self.earlier.get(&(part, Hash::of(data))).is_some_and(|(_, entry)| entry.standing != Standing::TurnedAway)
    }

    /// The transaction that an earlier run made for this part.
    pub(super) fn earlier(&self, part: usize, blob: &Blob) -> Option<(Transaction, Standing)> {
        let (_, entry) = self.earlier.get(&(part, Hash::of(blob.data())))?;
        let further = entry.further.iter().filter_map(|Data(data)| Blob::new(blob.namespace(), data.clone()).ok());
        let mut transaction = Transaction::new([blob.clone()].into_iter().chain(further).collect());
        (transaction.salt, transaction.last_height) = (entry.salt.clone().into(), entry.last_height);
        transaction.fee = entry.fee_namespace.and_then(|namespace| Blob::new(namespace, entry.fee.clone()).ok());
        Some((transaction, entry.standing))
    }

    /// Call before the transaction is sent, and again when its standing changes.
    pub(super) fn record(&self, part: usize, transaction: &Transaction, standing: Standing) -> Result<()> {
        let blob = transaction.blobs.first().context("the transaction has no blob")?;
        let entry = Entry {
            format: FORMAT,
            part,
            data_hash: Hash::of(blob.data()),
            salt: transaction.salt.to_vec(),
            last_height: transaction.last_height,
            fee_namespace: transaction.fee.as_ref().map(Blob::namespace),
            fee: transaction.fee.as_ref().map(|fee| fee.data().to_vec()).unwrap_or_default(),
            standing,
            size: Some(blob.data().len()),
            namespace: Some(blob.namespace().to_string()),
            data: if self.keeps_blob { blob.data().to_vec() } else { Vec::new() },
            further: transaction.blobs[1..].iter().map(|blob| Data(blob.data().to_vec())).collect(),
        };
        let (line, mut file) = (format!("\n{}", serde_json::to_string(&entry)?), self.file.lock());
        file.write_all(line.as_bytes())
            .and_then(|()| file.sync_data())
            .with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub(super) fn finish(&self) -> Result<()> {
        // If a crash brought the file back, the next such command would be taken for a retry.
        std::fs::remove_file(&self.path)
            .and_then(|()| File::open(self.path.parent().unwrap_or(&self.path))?.sync_all())
            .with_context(|| format!("cannot remove {}", self.path.display()))
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if self.file.get_mut().metadata().is_ok_and(|file| file.len() == 0 && file.nlink() > 0) {
            _ = std::fs::remove_file(&self.path);
        }
    }
}

//! The detached transactions of the proposals that this node has voted for, until a stored square has them.
//!
//! Each vote takes a file in `votes/`: its height (8 bytes), each transaction after its length (4), and a length of 0.
//! Files are written over, which costs the disk far less than new ones. One that a crash has torn was not voted on,
//! and does no harm, since a transaction is known only by its hash.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use bytes::{Buf, Bytes};

use super::LedgerStore;
use crate::store::db::{Result, StoreError};

const FOLDER: &str = "votes";
/// How many files are kept for later votes.
const SPARE_FILES: usize = 1;
/// A block that stays unfinished for longer than this is not the one that was voted for.
const UNFINISHED_BLOCKS: u64 = 16;

fn failed_in(folder: &Path) -> impl Fn(io::Error) -> StoreError {
    move |error| StoreError::Database(format!("{}: {error}", folder.display()))
}

fn create(folder: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(folder)?;
    let path = folder.join(format!("{:016x}", rand::random::<u64>()));
    File::create_new(&path)?;
    [folder, &folder.join("..")].into_iter().try_for_each(|named_in| File::open(named_in)?.sync_all())?;
    Ok(path)
}

fn write(path: &Path, height: u64, transactions: &[Bytes]) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    file.write_all(&height.to_be_bytes())?;
    for bytes in transactions.iter().chain([&Bytes::new()]) {
        file.write_all(&(bytes.len() as u32).to_be_bytes())?;
        file.write_all(bytes)?;
    }
    file.sync_data()
}

/// Each with its height, which is 0 if it has none.
fn files(folder: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let with_height = |entry: io::Result<fs::DirEntry>| {
        let (path, mut height) = (entry?.path(), Vec::new());
        File::open(&path)?.take(8).read_to_end(&mut height)?;
        Ok((height.try_into().map_or(0, u64::from_be_bytes), path))
    };
    match folder.read_dir() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.map(with_height).collect(),
    }
}

fn split(file: Bytes) -> impl Iterator<Item = Bytes> {
    let mut rest = file.slice(file.len().min(8)..);
    std::iter::from_fn(move || {
        let length = rest.try_get_u32().ok()? as usize;
        (1..=rest.len()).contains(&length).then(|| rest.split_to(length))
    })
}

impl LedgerStore {
    fn votes(&self) -> PathBuf {
        self.db.path.join(FOLDER)
    }

    fn needs_votes_of(&self, height: u64) -> bool {
        let committed = self.tip().map_or(0, |tip| tip.height);
        height > committed || height + UNFINISHED_BLOCKS > committed && self.has_body(height).unwrap_or(true)
    }

    /// Returns once they are on disk.
    pub(crate) fn keep_voted(&self, height: u64, transactions: &[Bytes]) -> Result<()> {
        let folder = self.votes();
        let keep = || {
            let mut free =
                files(&folder)?.into_iter().filter(|(of, _)| !self.needs_votes_of(*of)).map(|(_, path)| path);
            write(&free.next().map_or_else(|| create(&folder), Ok)?, height, transactions)?;
            free.skip(SPARE_FILES).try_for_each(fs::remove_file)
        };
        keep().map_err(failed_in(&folder))
    }

    /// Each vote that no stored square covers yet, with its height.
    pub(crate) fn voted(&self) -> Result<Vec<(u64, Vec<Bytes>)>> {
        let folder = self.votes();
        let read = |(height, path)| Ok((height, split(fs::read(path)?.into()).collect()));
        let all = || {
            files(&folder)?
                .into_iter()
                .filter(|(height, _)| self.needs_votes_of(*height))
                .map(read)
                .collect::<io::Result<_>>()
        };
        all().map_err(failed_in(&folder))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_gives_only_the_whole_transactions_of_its_last_vote_wherever_it_is_cut() {
        let (folder, transactions) = (tempfile::tempdir().unwrap(), ["first", "the second"].map(Bytes::from));
        let path = create(folder.path()).unwrap();
        assert_eq!(files(folder.path()).unwrap(), [(0, path.clone())]);
        write(&path, 6, &[vec![1; 9].into(), vec![1; 40].into()]).unwrap();
        write(&path, 7, &transactions).unwrap();
        assert_eq!(files(folder.path()).unwrap(), [(7, path.clone())]);
        let file = Bytes::from(fs::read(path).unwrap());
        for length in 0..=file.len() {
            let whole = usize::from(length >= 17) + usize::from(length >= 31);
            assert_eq!(split(file.slice(..length)).collect::<Vec<_>>(), transactions[..whole]);
        }
    }
}

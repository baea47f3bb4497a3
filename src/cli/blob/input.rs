//! The data of a submit, read on a thread of its own so that a slow pipe holds up nothing else.

use std::{
    io::{self, Cursor, Read, Seek},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use tokio::task::spawn_blocking;

use crate::cli::shared::input::open;

pub(super) struct Input {
    reader: Box<dyn Read + Send>,
    path: PathBuf,
    /// Of all the data. A pipe does not tell.
    pub(super) size: Option<u64>,
}

impl Input {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let is_there = path == Path::new("-") || path.try_exists().unwrap_or(true);
        ensure!(is_there, "cannot read {path:?}: there is no such file. To post text, put --text before it");
        let file = path.metadata().ok().filter(|file| file.is_file() && path != Path::new("-"));
        Ok(Self { reader: open(path)?, path: path.into(), size: file.map(|file| file.len()) })
    }

    pub(super) fn of_text(text: String) -> Self {
        Self { size: Some(text.len() as u64), path: "--text".into(), reader: Box::new(Cursor::new(text)) }
    }

    fn take_reader(&mut self) -> Box<dyn Read + Send> {
        std::mem::replace(&mut self.reader, Box::new(io::empty()))
    }

    /// `most` bytes, or fewer at the end.
    pub(super) async fn read(&mut self, most: usize) -> Result<Vec<u8>> {
        let (mut reader, mut bytes) = (self.take_reader(), Vec::new());
        let read =
            spawn_blocking(move || reader.by_ref().take(most as u64).read_to_end(&mut bytes).map(|_| (reader, bytes)));
        let (reader, bytes) = read.await?.with_context(|| format!("cannot read {:?}", self.path))?;
        self.reader = reader;
        Ok(bytes)
    }

    pub(super) fn put_back(&mut self, start: Vec<u8>) {
        self.reader = Box::new(Cursor::new(start).chain(self.take_reader()));
    }

    /// Learns a pipe's size, up to `most`, by copying it to a file in `folder` that has no name.
    pub(super) async fn measure(&mut self, folder: PathBuf, most: u64) -> Result<()> {
        if self.size.is_some() {
            return Ok(());
        }
        let failed = format!("cannot copy {:?} into {folder:?}, to count its fees", self.path);
        let reader = self.take_reader();
        let copied = spawn_blocking(move || {
            let mut file = tempfile::tempfile_in(folder)?;
            let size = io::copy(&mut reader.take(most), &mut file)?;
            file.rewind().map(|()| (file, size))
        });
        let (file, size) = copied.await?.context(failed)?;
        (self.reader, self.size) = (Box::new(file), Some(size));
        Ok(())
    }
}

//! The package's store, as files. Reads and writes meet a copy in memory, which taking the lock brings up to date.
//! The package sees that every write is stored before it gives an answer.

use std::path::{Path, PathBuf};

use js_sys::Promise;
use wasm_bindgen::prelude::wasm_bindgen;

use super::promise::settled;
use crate::client::error::{Result, problem};

#[wasm_bindgen(raw_module = "../disk.js")]
extern "C" {
    #[wasm_bindgen(js_name = read)]
    fn stored(name: &str) -> Option<Vec<u8>>;
    fn write(name: &str, bytes: &[u8]);
    fn remove(name: &str);
    fn names() -> Vec<String>;
    #[wasm_bindgen(js_name = tryLock)]
    fn take_lock() -> Promise;
    fn unlock();
}

/// The folder that stands for the whole store.
pub(crate) const ROOT: &str = "store";

fn name_of(path: &Path) -> &str {
    path.strip_prefix(ROOT).ok().and_then(Path::to_str).unwrap_or_default()
}

pub(crate) fn exists(path: &Path) -> bool {
    stored(name_of(path)).is_some()
}

/// No more than the first `most` bytes.
pub(crate) fn read(path: &Path, most: u64) -> Result<Vec<u8>> {
    let mut bytes = stored(name_of(path)).ok_or_else(|| problem(path, "there is no such file"))?;
    bytes.truncate(most as usize);
    Ok(bytes)
}

pub(crate) fn list(folder: &Path) -> Vec<PathBuf> {
    names().iter().map(|name| Path::new(ROOT).join(name)).filter(|path| path.parent() == Some(folder)).collect()
}

pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    write(name_of(path), bytes);
    Ok(())
}

pub(crate) fn rename(from: &Path, to: &Path) -> Result<()> {
    replace(to, &read(from, u32::MAX.into())?)?;
    remove(name_of(from));
    Ok(())
}

/// Held until it is dropped.
pub(crate) struct Lock(());

impl Drop for Lock {
    fn drop(&mut self) {
        unlock();
    }
}

/// `None` if another page or process holds it.
pub(crate) async fn try_lock(path: &Path) -> Result<Option<Lock>> {
    // In a task of its own, so that a lock which comes after its caller has gone is given back.
    let taking = n0_future::task::spawn(settled(take_lock(), |is_taken| is_taken.is_truthy().then(|| Lock(()))));
    taking.await.map_err(|error| problem(path, error))?.map_err(|cause| problem(path, cause))
}

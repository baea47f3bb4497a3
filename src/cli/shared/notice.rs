//! How a running node tells its home's commands where its data port is.
//!
//! The node keeps the file locked. So one that a killed node left behind is known for stale, whoever has the port now.

use std::{
    fs::{File, TryLockError},
    io::Read,
    net::SocketAddr,
    path::PathBuf,
};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::home::Home;
use crate::client::{
    files::{self, Readers},
    transport::address::Address,
};

const FORMAT: u32 = 1;
const MAX_BYTES: u64 = 4096;

#[derive(Serialize, Deserialize)]
struct Contents {
    format: u32,
    address: SocketAddr,
}

/// Stands until it is dropped.
pub(in crate::cli) struct Notice {
    path: PathBuf,
    _lock: File,
}

fn path(home: &Home) -> PathBuf {
    home.join("data/lazyledger.port.json")
}

impl Notice {
    pub(in crate::cli) fn post(home: &Home, address: SocketAddr) -> Result<Self> {
        let path = path(home);
        files::replace_for(Readers::Anyone, &path, &serde_json::to_vec(&Contents { format: FORMAT, address })?)?;
        let locked = File::options().write(true).open(&path).and_then(|file| file.lock().map(|()| file));
        Ok(Self { _lock: locked.map_err(|error| files::problem(&path, error))?, path })
    }

    /// The data port of the node that runs in this home. Whatever is amiss, CometBFT's RPC will do instead.
    pub(in crate::cli) fn read(home: &Home) -> Option<Address> {
        let file = File::open(path(home)).ok()?;
        let Err(TryLockError::WouldBlock) = file.try_lock_shared() else { return None };
        let contents: Contents = serde_json::from_reader(file.take(MAX_BYTES)).ok()?;
        if contents.format != FORMAT {
            return None;
        }
        Address::of_own_node(&format!("http://{}", contents.address), false).ok()?
    }
}

impl Drop for Notice {
    fn drop(&mut self) {
        _ = std::fs::remove_file(&self.path);
    }
}

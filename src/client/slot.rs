//! Passing a value out of code that does not know its type.
//!
//! The loops that ask servers and apply rules are long, and have dozens of callers. Through this each is compiled
//! once, which shortens the build and the npm package.

use parking_lot::Mutex;

use super::error::{ClientError, Result};

pub(super) struct Slot<T>(Mutex<Option<T>>);

impl<T> Slot<T> {
    pub(super) fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(super) fn put(&self, value: T) {
        *self.0.lock() = Some(value);
    }

    /// The last that was put.
    pub(super) fn take(&self) -> Result<T> {
        self.0.lock().take().ok_or(ClientError::NoServers)
    }
}

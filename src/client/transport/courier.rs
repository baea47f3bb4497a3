//! A way to a node's own answers other than HTTP.

use bytes::Bytes;
use futures::future::BoxFuture;

pub(crate) trait Courier: Send + Sync {
    /// Gives the query code, which is 0 for an answer, and at most `cap` bytes; or why none came.
    /// `body` is a transaction, for the path `transactions`.
    fn carry<'a>(
        &'a self,
        path: &'a str,
        body: Option<Bytes>,
        cap: usize,
    ) -> BoxFuture<'a, Result<(u32, Vec<u8>), String>>;
}

//! The calls of a client that find and post the code of applications.

use super::{error::Result, front::Client};
use crate::{
    apps::{Descriptor, Module, namespace_of},
    chain::TransactionError,
    da::{Blob, Hash},
};

impl Client {
    /// Posts a WebAssembly module, which [`Descriptor::new`] and an upgrade can then name.
    pub async fn post_module(&self, bytes: Vec<u8>) -> Result<Module> {
        let module = Module::compile(&bytes, Module::VERSION)?;
        self.post(vec![Blob::new(namespace_of(&module.hash()), bytes).map_err(TransactionError::from)?]).await?;
        Ok(module)
    }

    /// Looks through the instance's namespace for its descriptor, from the oldest block that any server keeps.
    pub async fn descriptor(&self, id: Hash) -> Result<Descriptor> {
        self.reader.descriptor(id).await
    }
}

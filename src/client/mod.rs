//! A light client: it believes a server in nothing.
//!
//! Each read verifies a header's signatures, then transaction 0 against that header, then a proof
//! against the data root that transaction 0 names.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use lazyledger::client::{Client, ClientOptions};
//! use lazyledger::da::Blob;
//!
//! let client = Client::connect(ClientOptions::new(["http://127.0.0.1:26657"])).await?;
//! let namespace = "myapp".parse()?;
//! let receipt = client.post(vec![Blob::new(namespace, "hello")?]).await?;
//! let block = client.block(receipt.height).await?;
//! for blob in client.blobs(&block, namespace).await? {
//!     println!("{} bytes at share {}", blob.data().len(), blob.index());
//! }
//! # Ok(()) }
//! ```

pub(crate) mod error;
pub(crate) mod files;
mod front;
// Only the npm package uses it: a native sampler has peers.
#[cfg_attr(feature = "full", allow(dead_code))]
pub(crate) mod giving;
#[cfg(feature = "full")]
mod instances;
mod options;
pub(crate) mod platform;
pub(crate) mod proof_file;
pub(crate) mod reads;
#[cfg(feature = "full")]
pub(crate) mod runner;
#[cfg(feature = "full")]
mod sampler;
mod slot;
mod submit;
pub(crate) mod transport;
mod view;

pub use error::ClientError;
pub use front::Client;
pub use options::{ClientOptions, Payer, Trust};
pub use reads::{
    attested::{Attested, Attesters},
    blobs::BlockBlobs,
    reader::BlockPage,
    sampling::{Availability, Sampling},
};
#[cfg(feature = "full")]
pub use runner::{
    outcomes::Outcome,
    run::{Runner, RunnerOptions},
};
#[cfg(feature = "full")]
pub use sampler::{
    handle::Sampler,
    options::SamplerOptions,
    reports::{BlockReport, SamplerStatus},
    stream::StreamEvent,
};
pub use submit::receipt::Receipt;

pub use crate::light::{Genesis, Header, Verdict};
#[cfg(feature = "full")]
pub use crate::store::app::attestations::Finding;

pub(crate) use view::{
    driver::View,
    sources::{Neighbour, Peers},
};

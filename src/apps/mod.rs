//! Applications, which run only on the clients that use them.
//!
//! An [`Application`] is logic. An instance of it is a [`Descriptor`], whose hash is its id. Its
//! state follows from the messages in its namespace, and from the instances that it depends on.
//! Nothing here does I/O: `client::Runner` feeds it verified blocks.

mod application;
pub(crate) mod attestation;
pub(crate) mod checked;
pub(crate) mod children;
mod context;
pub mod currency;
pub(crate) mod descriptor;
pub(crate) mod engine;
mod error;
pub(crate) mod fee;
mod harness;
pub mod kv;
pub(crate) mod message;
#[cfg(feature = "modules")]
mod module;
pub(crate) mod overlay;
pub mod petition;
pub mod registrar;
pub(crate) mod root;
pub(crate) mod simulation;
mod state_proof;
pub(crate) mod tree;
pub(crate) mod trial;

pub use application::{Application, Ignored, Logics, Scan, View};
pub use attestation::Attestation;
pub use context::{Context, Reply};
pub use descriptor::{Descriptor, Upgrade, namespace_of};
pub use error::AppError;
pub use harness::Harness;
pub use message::{Key, Unsigned};
#[cfg(feature = "modules")]
pub use module::Module;
pub use state_proof::{Entries, Lookup, StateProof};

//! Why an instance cannot be run.

use super::Ignored;
use crate::da::Hash;

/// Why an instance cannot be run at all.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AppError {
    /// This program does not have the application.
    #[error("this program has no application {logic:?} of version {version}")]
    UnknownLogic {
        /// Its name.
        logic: String,
        /// Its version.
        version: u32,
    },
    /// The application refuses the descriptor's parameters.
    #[error("the instance cannot start: {0}")]
    Parameters(Ignored),
    /// The descriptor, or the tree of its dependencies, is too large.
    #[error("a descriptor has at most 1 MiB and 16 dependencies, and an instance depends on at most 63 others in all")]
    TooLarge,
    /// The chain does not hold the descriptor.
    #[error("no block that the servers keep holds the descriptor of instance {0}")]
    NotFound(Hash),
    /// An upgrade names another application than the instance's, which would misread its state.
    #[error(
        "instance {instance} is a {logic}, so it cannot run as a {wanted} from height {from_height}: an upgrade changes only the version, or one module for another"
    )]
    #[non_exhaustive]
    OtherLogic {
        /// The instance.
        instance: Hash,
        /// Its application.
        logic: String,
        /// The upgrade's.
        wanted: String,
        /// The upgrade's first height.
        from_height: u64,
    },
    /// The new logic of an upgrade refuses the state, or runs out while it rewrites it.
    #[error("the migration of instance {instance} at height {height} fails: {reason}. Take that upgrade back")]
    #[non_exhaustive]
    Migration {
        /// The instance.
        instance: Hash,
        /// The upgrade's first height.
        height: u64,
        /// Why it fails.
        reason: Ignored,
    },
    /// The chain does not hold the module.
    #[error("no block that the servers keep holds module {0}")]
    NoModule(Hash),
    /// No client can run the module.
    #[error("the module cannot be run: {0}")]
    Module(String),
    /// This machine could not run a module, as when it is out of memory. No message is ignored for that.
    #[error("this machine failed to run a module: {0}")]
    Host(String),
}

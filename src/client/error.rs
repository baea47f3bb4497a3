//! Why a client call fails.

use std::path::{Path, PathBuf};

use crate::{chain::TransactionError, da::Hash, light::text::tame};

pub(crate) type Result<T> = std::result::Result<T, ClientError>;

/// Why a client call fails. Text that came from a server is shortened and stripped of control characters.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// No server was given.
    #[error("no RPC server was given")]
    NoServers,
    /// A setting or an argument is refused.
    #[error("{0}")]
    Input(String),
    /// A server gave no answer, or an error of CometBFT's own.
    #[error("no answer from {server}: {cause}")]
    Unreachable {
        /// Its URL.
        server: String,
        /// What happened.
        cause: String,
    },
    /// A server's answer failed verification.
    #[error("the answer from {server} failed verification: {cause}")]
    Unverified {
        /// Its URL.
        server: String,
        /// Which check failed.
        cause: String,
    },
    /// A server follows another chain.
    #[error(
        "{server} serves chain {found:?}, and this client trusts chain {trusted:?}; give each chain its own --home"
    )]
    OtherChain {
        /// Its URL.
        server: String,
        /// The chain that the client trusts.
        trusted: String,
        /// The chain that the server names.
        found: String,
    },
    /// The newest trusted header is older than the trusting period.
    #[error(
        "the trusted header, at height {0}, is older than the trusting period; give a recent --trusted-height and --trusted-hash"
    )]
    TrustExpired(u64),
    /// The validators signed two different headers for one height.
    #[error("the validators signed two chains, which differ by height {height}, so neither can be trusted{}. \
        If the chain was made anew under its old id, give it a --home of its own",
        .evidence.as_ref().map(|path| format!("; both are in {}", path.display())).unwrap_or_default())]
    Fork {
        /// The height.
        height: u64,
        /// The file that holds both.
        evidence: Option<PathBuf>,
    },
    /// A store holds another chain that has the same id.
    #[error("this home holds another chain with the id {0:?}: one of the two was made anew. Give each its own --home")]
    MadeAnew(String),
    /// The height is in the future.
    #[error("not yet committed: {0}")]
    NotYetCommitted(String),
    /// No server keeps the height.
    #[error("pruned: {0}")]
    Pruned(String),
    /// The block is committed, but its data cannot be had.
    #[error("unavailable: {0}")]
    Unavailable(String),
    /// The validators are proved to have cheated at this height. It and all later ones are void.
    #[error("invalid: block {height} is proved fraudulent: {reason}")]
    Invalid {
        /// The first height that is void.
        height: u64,
        /// What the proof shows.
        reason: String,
    },
    /// A server knows no such thing. This is its word, not a proof.
    #[error("not found: {0}")]
    NotFound(String),
    /// The transaction breaks the chain's limits.
    #[error(transparent)]
    Transaction(#[from] TransactionError),
    /// CheckTx refused the transaction.
    #[error("the node refused the transaction (code {code}): {message}")]
    Refused {
        /// A [`crate::chain::CheckCode`].
        code: u32,
        /// The node's reason.
        message: String,
    },
    /// The transaction may still land. Submitting the same one again is safe.
    #[error("timed out waiting for transaction {hash} to be included in a block; it may still land ({cause})")]
    Timeout {
        /// The transaction's hash.
        hash: Hash,
        /// The last thing that went wrong.
        cause: String,
    },
    /// The transaction's last height has passed, and its blobs are proved not to have landed.
    #[error("transaction {0} did not land by its last height, and never will")]
    Expired(Hash),
    /// The transaction's last height has passed, and no server knows it, yet a block in its window holds an equal blob.
    #[error(
        "transaction {hash} has expired and no server knows it, but block {height} holds the same blob, so it may have landed there"
    )]
    Unsettled {
        /// The transaction's hash.
        hash: Hash,
        /// The block that holds the blob.
        height: u64,
    },
    /// A local file cannot be used.
    #[error("{}: {cause}", .path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong.
        cause: String,
    },
    /// An instance cannot be run.
    #[error(transparent)]
    Application(#[from] crate::apps::AppError),
    /// A local store cannot be used.
    #[cfg(feature = "full")]
    #[error(transparent)]
    Store(#[from] crate::store::StoreError),
}

impl ClientError {
    /// A stable name for the kind of failure, as the command line and the HTTP API give it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NoServers | Self::Input(_) | Self::Transaction(_) => "bad_request",
            Self::Unreachable { .. } => "unreachable",
            Self::Unverified { .. } | Self::OtherChain { .. } | Self::MadeAnew(_) => "unverified",
            Self::TrustExpired(_) => "trust_expired",
            Self::Fork { .. } => "fork",
            Self::NotYetCommitted(_) => "not_yet_committed",
            Self::Pruned(_) => "pruned",
            Self::Unavailable(_) => "unavailable",
            Self::Invalid { .. } => "invalid",
            Self::NotFound(_)
            | Self::Application(crate::apps::AppError::NotFound(_) | crate::apps::AppError::NoModule(_)) => "not_found",
            Self::Application(crate::apps::AppError::Host(_)) => "failed",
            Self::Application(_) => "bad_request",
            Self::Refused { .. } => "refused",
            Self::Timeout { .. } => "timeout",
            Self::Expired(_) => "expired",
            Self::Unsettled { .. } => "unsettled",
            Self::File { .. } => "failed",
            #[cfg(feature = "full")]
            Self::Store(_) => "failed",
        }
    }

    /// Whether a client that follows the chain must stop. After a fraud it goes on, to serve the proof.
    pub(crate) fn stops_following(&self) -> bool {
        self.is_final() && !matches!(self, Self::Invalid { .. })
    }

    /// Whether asking again, or asking another server, cannot help.
    pub(crate) fn is_final(&self) -> bool {
        match self {
            Self::TrustExpired(_)
            | Self::Fork { .. }
            | Self::MadeAnew(_)
            | Self::Invalid { .. }
            | Self::File { .. } => true,
            #[cfg(feature = "full")]
            Self::Store(_) => true,
            _ => false,
        }
    }

    /// Whether it says nothing of a block: no server was reached, or the one that was is behind.
    pub(crate) fn is_passing(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::NotYetCommitted(_))
    }

    /// Whether a header is held back by this machine's clock, which waiting does not mend.
    pub(crate) fn is_about_the_clock(&self) -> bool {
        matches!(self, Self::NotYetCommitted(cause) if cause.ends_with(SET_THE_CLOCK))
    }

    /// Whether it came from [`unproved`], and so blames whoever brought the bytes, not a server that was asked on the way.
    pub(crate) fn is_unproved(&self) -> bool {
        matches!(self, Self::Unverified { server, .. } if server == SOURCE)
    }
}

pub(crate) const SET_THE_CLOCK: &str = "set the clock, or raise --clock-drift";
const SOURCE: &str = "the proof's source";

/// The error for something that came with no server to blame.
pub(crate) fn unproved(cause: impl std::fmt::Display) -> ClientError {
    ClientError::Unverified { server: SOURCE.into(), cause: tame(cause) }
}

pub(crate) fn problem(path: &Path, cause: impl ToString) -> ClientError {
    ClientError::File { path: path.into(), cause: cause.to_string() }
}

/// For a step that a caller can do without. Only a failure that must stop the client is passed on.
pub(crate) fn if_possible<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.stops_following() => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

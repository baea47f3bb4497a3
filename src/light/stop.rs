//! Why a rule gives no answer.

use super::{fraud::wire::FraudWire, need::Need};

pub(crate) type Result<T> = std::result::Result<T, Stop>;

/// Only [`Stop::Lie`], [`Stop::Rival`] and [`Stop::Unproved`] blame anybody.
#[derive(Debug)]
pub(crate) enum Stop {
    /// Ask for this, add the outcome to what was shown, and apply the rule again.
    Need(Need),
    /// The rule cannot do without this, and nobody showed it.
    NotShown(Need),
    /// Nobody showed that the history under the later header extends the one under the earlier.
    Pending { earlier: u64, later: u64, need: Need },
    /// The home has no header at this height or above it.
    NotYet(u64),
    /// The header at this height is dated after the clock, which may be what is wrong.
    Early(u64),
    /// The trusted header at this height is older than the trusting period.
    Expired(u64),
    /// The header at this height is too far below any that is trusted.
    TooOld(u64),
    /// Nothing ties the header at this height to the chain: its signers are not the validators.
    Stranger(u64),
    /// The history gives this height a place that contradicts what the home has read before.
    Contradicts(u64),
    /// Whoever supplied the headers gave one that does not follow from the trusted one.
    Lie(String),
    /// The chain has another header at this height than the one that was brought.
    Rival(u64),
    /// The proof or header that was brought is false, or is of another chain.
    Unproved(String),
    /// A header of the chain with this other id.
    OtherChain(String),
    /// A store holds another chain that has the same id.
    MadeAnew,
    /// The validators signed two chains. The client stops for good.
    Fork(u64),
    /// This height and all later ones are void.
    Invalid { height: u64, reason: String },
    /// The rule came upon a fraud proof. [`super::Light`] turns this into [`Stop::Invalid`].
    Evidence(Box<FraudWire>),
}

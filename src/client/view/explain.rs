//! Why a rule stopped, in a user's words, and who is to blame.

use std::path::PathBuf;

use super::sources::Source;
use crate::{
    client::error::{ClientError, Result, SET_THE_CLOCK, unproved},
    light::{Need, Stop, text::tame},
};

/// The outer error is the source's, and another source may do better. The inner one is the same for all.
pub(super) type Outcome = Result<Result<()>>;
/// Why each need that was asked for in vain did not come.
pub(super) type Failures = Vec<(Need, ClientError)>;

fn failure(failures: Failures, need: &Need) -> ClientError {
    let found = failures.into_iter().rfind(|(failed, _)| failed == need);
    found.map_or_else(|| ClientError::Unavailable("nobody shows a proof that it takes".into()), |(_, error)| error)
}

fn pending(earlier: u64, later: u64, cause: ClientError) -> ClientError {
    let what = format!("no server shows that the history under header {later} extends the one under header {earlier}");
    match cause {
        ClientError::Pruned(cause) => ClientError::Pruned(format!(
            "{what} ({cause}); add an --rpc server that keeps more, or start again in a new --home"
        )),
        ClientError::Unavailable(cause) | ClientError::NotYetCommitted(cause) | ClientError::NotFound(cause) => {
            ClientError::Unavailable(format!("{what} ({cause})"))
        }
        other => other,
    }
}

pub(super) fn explain(
    stop: Stop,
    source: Option<Source>,
    chain_id: &str,
    evidence: Option<PathBuf>,
    failures: Failures,
) -> Outcome {
    let blame = |cause: String| source.map_or_else(|| unproved(&cause), |source| source.blame_bringer(cause.clone()));
    Ok(Err(match stop {
        Stop::Need(need) | Stop::NotShown(need) => match need {
            Need::Header(_) | Need::Between(..) => return Err(failure(failures, &need)),
            Need::History(ref under, ..) => match failure(failures, &need) {
                ClientError::NotYetCommitted(_) => ClientError::NotYetCommitted(format!(
                    "every server is behind this home's head, at height {}, so none can prove a block to be part of its \
                     history; wait, or add an --rpc server that is ahead",
                    under.height()
                )),
                other => other,
            },
            _ => failure(failures, &need),
        },
        Stop::Lie(cause) => return Err(source.map_or_else(|| unproved(&cause), |by| by.blame_for_path(cause.clone()))),
        Stop::Rival(height) => {
            return Err(blame(format!(
                "header {height} is not the trusted chain's; a chain made anew under an old id needs a --home of its own"
            )));
        }
        Stop::Unproved(cause) => return Err(blame(cause)),
        Stop::OtherChain(found) => {
            return Err(match source {
                Some(Source::Server(rpc)) => rpc.other_chain(chain_id, &found),
                _ => unproved(format!("it is for chain {:?}, and chain {chain_id:?} is trusted", tame(found))),
            });
        }
        // The server may be the only one that shows such a header.
        Stop::Early(height) => {
            return Err(ClientError::NotYetCommitted(format!(
                "header {height} is dated after this machine's clock; {SET_THE_CLOCK}"
            )));
        }
        Stop::Pending { earlier, later, need } => pending(earlier, later, failure(failures, &need)),
        Stop::NotYet(height) => {
            ClientError::NotYetCommitted(format!("no header from height {height} on is verified yet"))
        }
        Stop::Expired(height) => ClientError::TrustExpired(height),
        Stop::TooOld(height) => ClientError::Unavailable(format!(
            "header {height} was signed by validators who have left, and is too far before any header that is trusted; \
             give a --trusted-height near it, in a new --home"
        )),
        Stop::Stranger(height) => ClientError::Unavailable(format!(
            "the trusted validators did not sign header {height}, and no server shows that they handed over to its signers"
        )),
        Stop::Contradicts(height) => ClientError::Unavailable(format!(
            "what is shown of height {height} contradicts the history that this home holds"
        )),
        Stop::MadeAnew => ClientError::MadeAnew(chain_id.into()),
        Stop::Fork(height) => ClientError::Fork { height, evidence },
        Stop::Invalid { height, reason } => ClientError::Invalid { height, reason },
        Stop::Evidence(_) => ClientError::Unavailable("a fraud was found, and not judged".into()),
    }))
}

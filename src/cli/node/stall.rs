//! Why a node's CometBFT brings no block, judged from what can be seen of it. CometBFT itself reports none of these.

/// What the node's own CometBFT says of its peers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Link {
    /// It does not answer.
    Down,
    Alone,
    Connected,
    /// It serves no RPC.
    Unknown,
}

/// One look at a node whose height has not moved.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sight {
    pub(super) link: Link,
    /// The trusted height of a state sync that has brought no snapshot yet.
    pub(super) syncing_from: Option<u64>,
    /// Whether CometBFT is catching up, or signed headers show later blocks.
    pub(super) is_behind: bool,
    /// A signed block with messages, without whose body CometBFT cannot commit its next.
    pub(super) awaited: Option<u64>,
    /// The first signed block above CometBFT's whose square no server or peer has given.
    pub(super) missing: Option<u64>,
    /// Whether CometBFT has yet to pass a proved fraud. It halts at a false history, and that has been logged.
    pub(super) is_at_fraud: bool,
}

/// Each of these is usual for a few seconds after a start. It means something only if it lasts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stall {
    Unsynced { trusted_height: u64, link: Link },
    BodyDenied { height: u64 },
    SquareDenied { height: u64 },
    Isolated,
    Unfed,
}

impl Sight {
    pub(super) fn stall(&self) -> Option<Stall> {
        if let Some(trusted_height) = self.syncing_from {
            return Some(Stall::Unsynced { trusted_height, link: self.link });
        }
        if self.link == Link::Down || !self.is_behind || self.is_at_fraud {
            return None;
        }
        Some(match (self.link, self.awaited, self.missing) {
            (Link::Connected, Some(height), _) => Stall::BodyDenied { height },
            (Link::Connected, None, _) => Stall::Unfed,
            (_, _, Some(height)) => Stall::SquareDenied { height },
            (Link::Alone, _, None) => Stall::Isolated,
            (_, _, None) => Stall::Unfed,
        })
    }
}

const SYNC_ANEW: &str = "empty data/ except for priv_validator_state.json, and join again with --state-sync";

impl Stall {
    /// `next` is the block that CometBFT needs, and `earliest` the first that any of the other servers says it keeps.
    pub(super) fn explain(self, next: u64, earliest: Option<u64>) -> String {
        let pruned = |height| earliest.filter(|&earliest| earliest > height);
        match (self, pruned(next)) {
            (Self::Unsynced { trusted_height, link }, _) => {
                format!("the state sync has not finished: {}", why_no_snapshot(link, pruned(trusted_height)))
            }
            (Self::Isolated, _) => {
                format!("CometBFT has no peers to fetch block {next} from; check p2p.persistent_peers in config.toml")
            }
            (_, Some(earliest)) => format!(
                "CometBFT needs block {next}, and the servers have pruned all below {earliest}. \
                 Give it a peer that keeps more; or {SYNC_ANEW}"
            ),
            (Self::BodyDenied { height }, None) => format!(
                "SQUARE MISSING: the validators have signed block {height}, and none of CometBFT's peers gives its body"
            ),
            (Self::SquareDenied { height }, None) => format!(
                "SQUARE MISSING: the validators have signed block {height}, and neither CometBFT nor any server or peer brings it"
            ),
            (Self::Unfed, None) => format!(
                "CometBFT is behind, and no peer gives it block {next}. \
                 If they have pruned it, give it a peer that keeps more; or {SYNC_ANEW}. If it logs \
                 \"wrong Block.Header.Version\", it was upgraded too late for a move to later rules: see hosting.md"
            ),
        }
    }
}

/// `earliest` is given if it is above the trusted height.
fn why_no_snapshot(link: Link, earliest: Option<u64>) -> String {
    match (link, earliest) {
        (Link::Down, Some(earliest)) => format!(
            "CometBFT does not answer, and cannot start from the trusted height, since the servers have pruned all \
             below {earliest}; run `network join` again with a newer one, and start CometBFT at once"
        ),
        (Link::Down, None) => "CometBFT does not answer; start it, or see its log".into(),
        (Link::Alone, _) => {
            "CometBFT has no peers to offer a snapshot; check p2p.persistent_peers in config.toml".into()
        }
        (Link::Connected | Link::Unknown, _) => {
            "CometBFT has found no snapshot that it can verify and fetch. The chain needs 13 blocks, and each of \
             statesync.rpc_servers must keep a minute of blocks or be one of CometBFT's peers"
                .into()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_body_that_is_kept_from_a_running_cometbft_raises_the_alarm() {
        let behind = Sight {
            link: Link::Connected,
            syncing_from: None,
            is_behind: true,
            awaited: Some(8),
            missing: Some(8),
            is_at_fraud: false,
        };
        let table = [
            (behind, Some(8), "SQUARE MISSING"),
            (Sight { missing: None, ..behind }, None, "SQUARE MISSING"),
            (Sight { link: Link::Alone, ..behind }, None, "SQUARE MISSING"),
            (behind, Some(9), "CometBFT needs block 8, and the servers have pruned"),
            (Sight { link: Link::Alone, missing: None, ..behind }, None, "CometBFT has no peers"),
            (Sight { awaited: None, ..behind }, None, "CometBFT is behind"),
            (Sight { syncing_from: Some(5), ..behind }, None, "the state sync has not finished"),
        ];
        for (sight, earliest, start) in table {
            let said = sight.stall().unwrap().explain(8, earliest);
            assert!(said.starts_with(start), "{sight:?}: {said}");
        }
        assert_eq!(Sight { is_at_fraud: true, ..behind }.stall(), None);
        assert_eq!(Sight { link: Link::Down, ..behind }.stall(), None);
        assert_eq!(Sight { is_behind: false, awaited: None, missing: None, ..behind }.stall(), None);
    }
}

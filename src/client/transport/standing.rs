//! What a CometBFT says of itself. None of it is proved: it explains why a head is old, and decides nothing else.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tendermint_rpc::endpoint::{consensus_state, net_info, status};

use super::{
    answers::number,
    rpc::{ANSWER, Rpc},
};
use crate::{client::error::Result, light::text};

/// A head is old after this long, or after ten blocks' time if that is longer.
const OLD_AFTER: Duration = Duration::from_secs(15);
/// A chain that waits for transactions is busy for a moment now and then, so it is looked at this often.
const LOOKS: u32 = 3;
const BETWEEN_LOOKS: Duration = Duration::from_millis(600);
/// CometBFT's numbers for the pause after a block, and for the step in which it waits for transactions.
const STEP_PAUSE: &str = "1";
const STEP_WAITING: &str = "2";

pub(crate) struct Standing {
    pub(crate) height: u64,
    /// Of its newest block, if it has one.
    pub(crate) head_age: Option<Duration>,
    pub(crate) is_catching_up: bool,
    /// `None` if it does not say, as behind many proxies.
    pub(crate) peers: Option<u64>,
    power: u64,
}

/// As a data port gives it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Report {
    height: u64,
    head_time: Option<String>,
    catching_up: bool,
    peers: Option<u64>,
    voting_power: u64,
    /// CometBFT's `height/round/step`.
    consensus_step: Option<String>,
}

pub(crate) fn age(time: SystemTime) -> Duration {
    time.elapsed().unwrap_or_default()
}

pub(crate) fn is_old(age: Duration, block_time: Option<Duration>) -> bool {
    age > OLD_AFTER.max(block_time.unwrap_or_default().saturating_mul(10))
}

impl Standing {
    /// Why it cannot have the chain's newest block. One validator with over two thirds of the power needs no peer.
    pub(crate) fn handicap(&self, total_power: u64) -> Option<&'static str> {
        if self.peers == Some(0) && self.power.saturating_mul(3) <= total_power.saturating_mul(2) {
            Some("has no peers")
        } else if self.is_catching_up {
            Some("is catching up")
        } else {
            None
        }
    }
}

impl Rpc {
    async fn status_by_rpc(&self) -> Result<Report> {
        let status: Value = self.call(status::Request, ANSWER).await?;
        let network = self.call::<Value>(net_info::Request, ANSWER).await.ok();
        let sync = &status["sync_info"];
        Ok(Report {
            height: number(&sync["latest_block_height"]).map_err(|cause| self.unreachable(cause))?,
            head_time: sync["latest_block_time"].as_str().map(Into::into),
            catching_up: sync["catching_up"] == true,
            peers: network.and_then(|network| network["n_peers"].as_str()?.parse().ok()),
            voting_power: number(&status["validator_info"]["voting_power"]).unwrap_or(0),
            consensus_step: None,
        })
    }

    async fn step_by_rpc(&self) -> Result<Option<String>> {
        let state: Value = self.call(consensus_state::Request::new(), ANSWER).await?;
        Ok(state["round_state"]["height/round/step"].as_str().map(Into::into))
    }

    async fn direct_report(&self) -> Result<Report> {
        let value = self.despite_load(|| self.get("standing".into(), ANSWER)).await?;
        serde_json::from_slice(&value).map_err(|error| self.unreachable(error))
    }

    /// All that a CometBFT says, for its node to pass on.
    pub(crate) async fn report(&self) -> Result<Report> {
        let status = self.status_by_rpc().await?;
        Ok(Report { consensus_step: self.step_by_rpc().await.unwrap_or_default(), ..status })
    }

    pub(crate) async fn standing(&self) -> Result<Standing> {
        let report = self.either(self.status_by_rpc(), self.direct_report()).await?;
        let time = report.head_time.and_then(|time| text::time(&time).ok()).filter(|_| report.height > 0);
        Ok(Standing {
            height: report.height,
            head_age: time.map(|time| tendermint::Time::now().duration_since(time).unwrap_or_default()),
            is_catching_up: report.catching_up,
            peers: report.peers,
            power: report.voting_power,
        })
    }

    /// Whether it has the block at `height`, and makes no other only for want of transactions. If the block time is
    /// not known, the pause after a block may be a long one, and counts too.
    pub(crate) async fn is_idle_at(&self, height: u64, block_time: Option<Duration>) -> bool {
        for look in 0..LOOKS {
            tokio::time::sleep(BETWEEN_LOOKS * look).await;
            let direct = async { Ok(self.direct_report().await?.consensus_step) };
            let Ok(place) = self.either(self.step_by_rpc(), direct).await else { return false };
            let place: Vec<_> = place.as_deref().unwrap_or("").split('/').collect();
            if let [next, "0", step] = place[..]
                && next.parse().is_ok_and(|next: u64| next > height)
                && (step == STEP_WAITING || step == STEP_PAUSE && block_time.is_none())
            {
                return true;
            }
        }
        false
    }
}

//! Holding CometBFT's settings and the genesis to the node's own limits.

use std::num::NonZeroU64;

use anyhow::Result;
use serde_json::Value;

use crate::{chain::Limits, cli::shared::home::Home, client::files, node::most_pending};

/// What would break, one line for each setting that is to blame.
pub(super) fn what_would_break(home: &Home, limits: &Limits, retain_blocks: Option<NonZeroU64>) -> Result<Vec<String>> {
    let (config, genesis): (_, Value) = (home.read_config()?, files::read_json(&home.genesis())?);
    let item = |name: &str| name.split('.').try_fold(config.as_item(), |item, key| item.get(key));
    let (transaction, (count, bytes)) = (limits.max_transaction_bytes() as i64, most_pending(limits));
    let (count, bytes) = (count as i64, bytes as i64);
    // Each with CometBFT's default, and the least that works.
    let numbers = [
        (
            "mempool.max_tx_bytes",
            1 << 20,
            transaction,
            "the largest blob is refused, and a peer that gossips it is dropped",
        ),
        ("rpc.max_body_bytes", 1_000_000, 2 * transaction + 1024, "the largest blob cannot be submitted"),
        ("p2p.max_packet_msg_payload_size", 1024, 65_536, "peers with the usual settings are dropped"),
        ("mempool.size", 5_000, count, "a flood of free messages can keep paying ones out"),
        ("mempool.max_txs_bytes", 1 << 30, bytes, "a flood of free messages can keep paying ones out"),
    ];
    let too_low = |(name, default, least, effect): (&str, i64, i64, &str)| {
        let actual =
            item(name).and_then(|item| item.as_integer().or_else(|| item.as_str()?.parse().ok())).unwrap_or(default);
        (actual < least).then(|| format!("{name} is {actual}, so {effect}; set it to at least {least}"))
    };
    let mut findings: Vec<_> = numbers.into_iter().filter_map(too_low).collect();
    let text = |name, default| item(name).and_then(|item| item.as_str()).unwrap_or(default);
    let parameters = &genesis["consensus_params"];
    let block = parameters["block"]["max_bytes"].as_str().and_then(|text| text.parse().ok()).unwrap_or(22_020_096);
    let others = [
        (
            item("mempool.recheck").and_then(|item| item.as_bool()) == Some(false),
            "mempool.recheck is off, so expired transactions jam the mempool and nothing limits what waits".into(),
        ),
        (
            item("mempool.keep-invalid-txs-in-cache").and_then(|item| item.as_bool()) == Some(true),
            "mempool.keep-invalid-txs-in-cache is on, so a transaction that was refused or evicted cannot be sent again".into(),
        ),
        (
            text("mempool.type", "flood") != "flood",
            "mempool.type is not \"flood\", so no transaction reaches the node".into(),
        ),
        (
            text("tx_index.indexer", "kv") != "null",
            "tx_index.indexer is not \"null\", so every blob is stored once more, and never pruned".into(),
        ),
        (
            retain_blocks.is_some() && text("db_backend", "goleveldb") == "goleveldb",
            "db_backend is goleveldb, which can hold the disk of pruned blocks until `cometbft experimental-compact-goleveldb` is run; pebbledb gives it back by itself".into(),
        ),
        (
            block != -1 && block < bytes,
            format!(
                "the genesis has block.max_bytes {block}, so a proposer may not see all that waits; it should be at least {bytes}"
            ),
        ),
        (
            parameters["validator"]["pub_key_types"].as_array().is_some_and(|types| !types.contains(&"ed25519".into())),
            "the genesis does not allow ed25519 keys, so a validator change would halt the chain".into(),
        ),
    ];
    let number = |value: &Value| value.as_str().and_then(|text| text.parse::<u64>().ok()).unwrap_or(0);
    let pause = home.block_time()?.as_nanos() as u64;
    let evidence = &parameters["evidence"];
    let age = number(&evidence["max_age_num_blocks"])
        .max(number(&evidence["max_age_duration"]).checked_div(pause).unwrap_or(0));
    findings.extend(retain_blocks.filter(|retain| retain.get() <= age).map(|retain| {
        format!("retain_blocks is {retain}, within the genesis's evidence age, which at this block time is up to {age} blocks, so CometBFT prunes bodies but keeps every header and commit")
    }));
    findings.extend(others.into_iter().filter(|(holds, _)| *holds).map(|(_, finding)| finding));
    Ok(findings)
}

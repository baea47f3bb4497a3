//! Holding the genesis file to the genesis that the chain began with.
//!
//! CometBFT keeps the first genesis that it saw and ignores later edits, so an edit does its harm only later or on
//! another machine. Each source tells some fields: the file, the store's record of it, the stored chain, and InitChain.
//! Layout and the validators' names are no part of the chain, and may change.

use std::collections::BTreeMap;

use serde_json::Value;
use tendermint::Time;
use tendermint_proto::v0_38::abci::RequestInitChain;

use crate::{
    chain::validators::Validators,
    light::Genesis,
    store::{
        StoreError,
        ledger::{GenesisFields, LedgerStore, Tip},
    },
};

const TIME: &str = "genesis_time";
const VALIDATORS: &str = "validators";
const BLOCK_BYTES: &str = "consensus_params.block.max_bytes";
const BLOCK_GAS: &str = "consensus_params.block.max_gas";
const EVIDENCE_BLOCKS: &str = "consensus_params.evidence.max_age_num_blocks";
const EVIDENCE_AGE: &str = "consensus_params.evidence.max_age_duration";
const EVIDENCE_BYTES: &str = "consensus_params.evidence.max_bytes";
const KEY_TYPES: &str = "consensus_params.validator.pub_key_types";
const APP_VERSION: &str = "consensus_params.version.app";
const EXTENSIONS: &str = "consensus_params.abci.vote_extensions_enable_height";
const PARAMETERS: [&str; 8] =
    [BLOCK_BYTES, BLOCK_GAS, EVIDENCE_BLOCKS, EVIDENCE_AGE, EVIDENCE_BYTES, KEY_TYPES, APP_VERSION, EXTENSIONS];
const UNSET: &str = "unset";

#[derive(Debug, thiserror::Error)]
pub(crate) enum GenesisError {
    #[error(
        "genesis.json is not the genesis of the chain in this home: {0}. \
         Put the old file back, or give the new chain its own --home"
    )]
    NotTheStores(String),
    #[error(
        "genesis.json is not the genesis that CometBFT has kept from its first start: {0}. Put the old file back; \
         or, if the chain has no block yet, run `cometbft reset-state` on this home. Then start both again"
    )]
    NotCometBfts(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// A home's `genesis.json`.
#[derive(Clone)]
pub(crate) struct GenesisFile {
    pub(super) tip: Tip,
    fields: GenesisFields,
}

/// What any tip tells of its genesis.
fn fields_of(tip: &Tip) -> GenesisFields {
    let mut fields = BTreeMap::from([
        ("chain_id".into(), tip.chain_id.clone()),
        ("initial_height".into(), tip.initial_height.to_string()),
        ("app_state.max_square_width".into(), tip.limits.max_square_width.get().to_string()),
    ]);
    if tip.validators.changes == 0 {
        fields.insert(VALIDATORS.into(), tip.validators.digest().to_string());
    }
    fields
}

fn parameter(json: &Value, name: &str) -> String {
    match name.split('.').fold(json, |value, key| &value[key]) {
        Value::Null => UNSET.into(),
        Value::String(text) => text.parse::<i64>().map_or_else(|_| text.clone(), |number| number.to_string()),
        other => other.to_string(),
    }
}

fn parameters_of(request: &RequestInitChain) -> Vec<(&'static str, String)> {
    let (mut told, all) = (Vec::new(), request.consensus_params.clone().unwrap_or_default());
    if let Some(block) = all.block {
        told.extend([(BLOCK_BYTES, block.max_bytes.to_string()), (BLOCK_GAS, block.max_gas.to_string())]);
    }
    if let Some(evidence) = all.evidence {
        told.push((EVIDENCE_BLOCKS, evidence.max_age_num_blocks.to_string()));
        told.push((EVIDENCE_BYTES, evidence.max_bytes.to_string()));
        if let Some(age) = evidence.max_age_duration {
            told.push((EVIDENCE_AGE, (i128::from(age.seconds) * 1_000_000_000 + i128::from(age.nanos)).to_string()));
        }
    }
    told.extend(all.validator.map(|validator| (KEY_TYPES, Value::from(validator.pub_key_types).to_string())));
    told.extend(all.version.map(|version| (APP_VERSION, version.app.to_string())));
    told.extend(all.abci.map(|abci| (EXTENSIONS, abci.vote_extensions_enable_height.to_string())));
    told
}

impl GenesisFile {
    /// From one file, read both ways.
    pub(crate) fn new(genesis: &Genesis, json: &Value) -> Self {
        let members = genesis.validators.validators().iter();
        let powers = members.filter_map(|member| Some((member.pub_key.to_bytes().try_into().ok()?, member.power())));
        let validators = Validators { changes: 0, powers: powers.collect() };
        let tip = Tip::genesis(genesis.chain_id.to_string(), genesis.initial_height, genesis.limits, validators)
            .starting_under(parameter(json, APP_VERSION).parse().unwrap_or(0));
        let mut fields = fields_of(&tip);
        // CometBFT takes the year 1 for no time at all, and reads its clock.
        let is_timed = genesis.time >= Time::unix_epoch();
        fields.insert(TIME.into(), if is_timed { genesis.time.to_string() } else { UNSET.into() });
        fields.extend(PARAMETERS.map(|name| (name.into(), parameter(json, name))));
        Self { tip, fields }
    }

    /// In words, each field that is known to have been something else.
    fn edits(&self, known: &GenesisFields) -> Option<String> {
        let mut edits = Vec::new();
        for (name, now) in &self.fields {
            let Some(was) = known.get(name).filter(|was| *was != now) else { continue };
            if name == VALIDATORS {
                edits.push("the validators or their powers differ".into());
            } else {
                edits.push(format!("{name} is {now}, and was {was}"));
            }
        }
        (!edits.is_empty()).then(|| edits.join("; "))
    }

    /// A store of the first release has no record of its genesis, so only what its chain tells is checked. A store
    /// with no record takes this file's with its next block.
    pub(super) fn check_store(&self, store: &LedgerStore) -> Result<(), GenesisError> {
        store.expect_chain(&self.tip.chain_id)?;
        let mut known = store.genesis_fields()?.unwrap_or_default();
        if let Some(tip) = store.tip().filter(|tip| tip.has_blocks()) {
            known.extend(fields_of(&tip));
            if let Some(first) = store.block(tip.initial_height)? {
                known.insert(VALIDATORS.into(), first.state.validators.to_string());
            }
        }
        if let Some(edits) = self.edits(&known) {
            return Err(GenesisError::NotTheStores(edits));
        }
        store.record_genesis_fields(&self.fields);
        Ok(())
    }

    /// `tip` is what the request gives.
    pub(super) fn check_init(&self, request: &RequestInitChain, tip: &Tip) -> Result<(), GenesisError> {
        let mut known = fields_of(tip);
        known.extend(parameters_of(request).into_iter().map(|(name, value)| (name.into(), value)));
        if let Some(time) = request.time.and_then(|time| Time::try_from(time).ok()) {
            known.insert(TIME.into(), time.to_string());
        }
        // CometBFT fills in what the file leaves out.
        known.retain(|name, _| self.fields.get(name).is_some_and(|value| value != UNSET));
        self.edits(&known).map_or(Ok(()), |edits| Err(GenesisError::NotCometBfts(edits)))
    }
}

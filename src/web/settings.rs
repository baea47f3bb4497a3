//! The options of `connect`.

use std::{num::NonZeroU32, time::Duration};

use super::letter::{Fields, Letter, input};
use crate::{
    apps::Key,
    client::{ClientOptions, Genesis, Payer, Sampling, Trust, error::Result, files, platform::disk},
    da::Hash,
};

const HOUR: u64 = 3_600_000;
const CENTURY: u64 = 876_600 * HOUR;

pub(super) struct Settings {
    pub(super) options: ClientOptions,
    pub(super) sampling: Sampling,
    pub(super) one_of: Option<NonZeroU32>,
}

fn duration(fields: &mut Fields, name: &str, most: u64) -> Result<Option<Duration>> {
    match fields.optional(name)? {
        Some(milliseconds) if !(1..=most).contains(&milliseconds) => {
            Err(input(format!("{name} is in milliseconds, from 1 to {most}")))
        }
        milliseconds => Ok(milliseconds.map(Duration::from_millis)),
    }
}

fn trust(fields: &mut Fields) -> Result<Trust> {
    match (fields.optional_bytes("genesis")?, fields.object("trusted")?) {
        (Some(bytes), None) => {
            let genesis = files::text_of(&bytes).and_then(|text| match text.trim_start().starts_with('{') {
                true => Genesis::parse(&text),
                false => Err("give what is in genesis.json, which begins with \"{\", and not its path or URL".into()),
            });
            genesis.map(Trust::Genesis).map_err(|cause| input(format!("genesis: {cause}")))
        }
        (None, Some(mut header)) => {
            Ok(Trust::Header { height: header.required("height")?, hash: header.required("hash")? })
        }
        _ => Err(input("give either the chain's genesis, or a trusted header as trusted: { height, hash }")),
    }
}

fn payer(mut fields: Fields) -> Result<Payer> {
    let secret = fields.required::<Hash>("secret").map_err(|_| input("payer.secret is 64 hex digits"))?;
    let (currency, amount) = (fields.required("currency")?, fields.required("amount")?);
    fields.close().map(|()| Payer { key: Key::from_secret(secret.0), currency, amount })
}

/// What tells this start of trust from any other. A page's store is named after it.
pub(super) fn anchor(letter: &Letter) -> Result<Letter> {
    let name = match Settings::read(letter)?.options.trust {
        Trust::Genesis(genesis) => genesis.fingerprint(),
        Trust::Header { hash, .. } => hash,
        Trust::FirstSeen => Hash::default(),
    };
    Ok(Letter::new(name.to_string().into()))
}

impl Settings {
    pub(super) fn read(letter: &Letter) -> Result<Self> {
        let mut fields = letter.open()?;
        let mut options = ClientOptions::new(fields.required::<Vec<String>>("servers")?);
        (options.trust, options.folder) = (trust(&mut fields)?, Some(disk::ROOT.into()));
        options.trusting_period = duration(&mut fields, "trustingPeriod", CENTURY)?;
        options.clock_drift = duration(&mut fields, "clockDrift", CENTURY)?.unwrap_or(options.clock_drift);
        options.request_timeout = duration(&mut fields, "requestTimeout", HOUR)?.unwrap_or(options.request_timeout);
        options.submit_timeout = duration(&mut fields, "submitTimeout", 24 * HOUR)?.unwrap_or(options.submit_timeout);
        options.skip.extend(fields.optional::<Vec<u64>>("skip")?.unwrap_or_default());
        options.payer = fields.object("payer")?.map(payer).transpose()?;
        let sampling = match (fields.optional("confidence")?, fields.optional("samples")?) {
            (None, None) => Sampling::default(),
            (Some(chance), None) => Sampling::Confidence(chance),
            (None, Some(count)) => Sampling::Samples(count),
            (Some(_), Some(_)) => return Err(input("give confidence or samples, not both")),
        };
        let one_of = fields.optional("oneOf")?;
        fields.close()?;
        Ok(Self { options, sampling: sampling.check()?, one_of })
    }
}

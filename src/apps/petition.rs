//! A petition that each key signs at most once. It may ask that signers hold some of a currency.

use super::{Application, Context, Descriptor, Ignored, View, currency};
use crate::{chain::Account, da::Hash};

const TALLY: &[u8] = b"tally";

/// The petition's logic. A signature's payload is empty: the id already names the text.
pub(crate) struct Petition;

/// A petition with this text. With `stake`, a signer must hold that much of that currency when signing.
/// The coins are not locked, so one stake that is passed from key to key signs again and again.
pub fn descriptor(text: &str, stake: Option<(Hash, u64)>) -> Descriptor {
    let least = stake.map_or(0, |(_, least)| least);
    Descriptor::new(
        &Petition,
        [&least.to_be_bytes()[..], text.as_bytes()].concat(),
        stake.iter().map(|(currency, _)| *currency).collect(),
    )
}

fn terms(descriptor: &Descriptor) -> Result<(u64, &str), Ignored> {
    let (least, text) = descriptor.parameters.split_first_chunk().ok_or("the parameters are not a petition's")?;
    let text =
        std::str::from_utf8(text).ok().filter(|text| !text.trim().is_empty()).ok_or("a petition needs a text")?;
    Ok((u64::from_be_bytes(*least), text))
}

/// The least balance. The text may be long, so it is not read again for each signature if `start` has checked it.
fn stake(descriptor: &Descriptor) -> Result<u64, Ignored> {
    match descriptor.parameters.first_chunk() {
        Some(least) if (descriptor.logic.as_str(), descriptor.version) == Petition.logic() => {
            Ok(u64::from_be_bytes(*least))
        }
        _ => Ok(terms(descriptor)?.0),
    }
}

/// What a petition asks.
pub fn text(descriptor: &Descriptor) -> Result<&str, Ignored> {
    Ok(terms(descriptor)?.1)
}

/// How many keys have signed.
pub fn tally(state: &(impl View + ?Sized)) -> u64 {
    state.number(TALLY)
}

impl Application for Petition {
    fn logic(&self) -> (&str, u32) {
        ("petition", 1)
    }

    fn start(&self, context: &mut Context) -> Result<(), Ignored> {
        terms(context.descriptor()).map(drop)
    }

    fn transition(&self, context: &mut Context, signer: Account, payload: &[u8]) -> Result<(), Ignored> {
        let least = stake(context.descriptor())?;
        if !payload.is_empty() {
            return Err("a signature carries nothing".into());
        }
        if least > 0 && currency::balance(&context.dependency(0)?, signer) < least {
            return Err(format!("a signer must hold at least {least} of the petition's currency").into());
        }
        context.get(&signer.0).map_or(Ok(()), |_| Err("this key has signed already"))?;
        context.set(&signer.0, []);
        context.set_number(TALLY, tally(context) + 1);
        Ok(())
    }
}

//! A block's blobs, parsed and with their signatures checked: the costly part, which needs no state.

use std::collections::{HashMap, HashSet};

use bytes::Bytes;
use rayon::prelude::*;

use super::{
    Ignored,
    children::Claim,
    fee::Fee,
    message::{Kind, Scope, Signed, check_timely},
};
use crate::{
    chain::{Account, Block, signature::Verifier},
    da::{Hash, VerifiedBlob},
};

/// A blob that its signer signed for this instance, and that is in time.
pub(super) struct Valid {
    pub(super) id: Hash,
    pub(super) signer: Account,
    pub(super) last_height: u64,
    pub(super) content: Content,
}

pub(super) enum Content {
    Message(Bytes),
    /// It has no claim if no blob can lie where its locators say.
    Fee {
        amount: u64,
        claim: Option<Box<Claim>>,
    },
}

/// A blob's index in the square, and what it is.
pub(super) type Entry = (u32, Result<Valid, Ignored>);

/// For each instance, its fees and then its other blobs, each in the square's order.
pub(crate) struct Checked(pub(super) Vec<Vec<Entry>>);

impl Checked {
    /// The claims of all fees, whether or not they can be paid.
    pub(crate) fn claims(&self) -> Vec<&Claim> {
        let valid = self.0.iter().flatten().filter_map(|(_, valid)| valid.as_ref().ok());
        valid
            .filter_map(|valid| match &valid.content {
                Content::Fee { claim, .. } => claim.as_deref(),
                Content::Message(_) => None,
            })
            .collect()
    }
}

fn claim_of(fee: &Fee, block: &Block) -> Option<Box<Claim>> {
    let places = fee.places().filter(|places| places.iter().all(|place| place.is_possible(block.square().width)))?;
    Some(places.into_iter().zip(fee.children.iter().map(|(_, commitment)| *commitment)).collect())
}

/// A blob's message, if it is in time. Its signature has not been looked at.
fn parse<'a>(blob: &'a VerifiedBlob, block: &Block) -> Result<(Signed<'a>, Content), Ignored> {
    let (signed, content) = match Fee::parse(blob.data()) {
        Some(fee) => (fee.signed, Content::Fee { amount: fee.amount, claim: claim_of(&fee, block) }),
        None => {
            let plain = Signed::parse(blob.data()).filter(|signed| signed.kind == Kind::Plain);
            let signed = plain.ok_or("it is not a signed message")?;
            (signed, Content::Message(blob.data().slice_ref(signed.payload)))
        }
    };
    check_timely(signed.last_height, block.height())?;
    Ok((signed, content))
}

/// Checks one instance's blobs, on all cores.
pub(super) fn check(scope: Scope, block: &Block, blobs: &[VerifiedBlob]) -> Vec<Entry> {
    let parsed: Vec<_> = blobs.iter().map(|blob| (blob.index(), parse(blob, block))).collect();
    let signers: HashSet<_> = parsed.iter().filter_map(|(_, parsed)| Some(parsed.as_ref().ok()?.0.signer)).collect();
    let keys: HashMap<_, _> = signers.into_par_iter().map(|signer| (signer, Verifier::new(&signer.0))).collect();
    let verify = |(signed, content): (Signed, Content)| {
        let id = signed.verify(scope, &keys[&signed.signer])?;
        Ok(Valid { id, signer: signed.signer, last_height: signed.last_height, content })
    };
    let mut entries: Vec<Entry> =
        parsed.into_par_iter().map(|(index, parsed)| (index, parsed.and_then(verify))).collect();
    entries.sort_by_key(|(_, valid)| !matches!(valid, Ok(Valid { content: Content::Fee { .. }, .. })));
    entries
}

//! What keys that have been rotated out sign, and the fraud proofs that are made of it.

use prost::Message;

use super::{
    chain::{Draft, Entry, Origin},
    squares::{self, Flaw, Specimen},
    stage::Stage,
};
use crate::light::{FraudWire, Testimony, history::page::Page};

fn word_on(entry: &Entry, height: u64) -> Testimony {
    let page = Page::new(&entry.header.hashes(), &entry.prove_history(height, height, 0)).unwrap();
    entry.testimony().with_page(page.into())
}

/// A rival to a header of the chain, or a header above its tip, with a bad square or a false history.
pub(super) fn forge(stage: &mut Stage) {
    let (dice, tip) = (&stage.dice, stage.main.tip());
    let Some(key) = dice.pick(0..tip.next_key).filter(|_| dice.percent(70)) else { return };
    let model = match dice.pick(stage.main.entries.values()) {
        Some(rival) if dice.percent(65) => rival.draft.clone(),
        _ => Draft { height: stage.main.next.height + dice.pick([0, 1, 1000]).unwrap(), ..stage.main.next.clone() },
    };
    let height = model.height;
    let block = squares::block(dice, height, Some(Flaw::RootOrder), None);
    let mut draft = Draft { origin: Origin::Retired, key, next_key: key, first_transaction: block.to_bytes(), ..model };

    let denied = dice.pick(stage.main.entries.range(..height).map(|(_, entry)| entry)).filter(|_| dice.percent(50));
    if let Some(denied) = denied {
        draft.put(squares::block(dice, denied.header.height(), None, Some(denied.block)));
    }
    let entry = draft.sign();
    let proof = match denied {
        Some(denied) => {
            let at = denied.header.height();
            FraudWire::two_blocks(at, &denied.testimony(), &word_on(&entry, at)).unwrap()
        }
        None => FraudWire::against_square(&entry.testimony(), height, &Specimen::of(&block).roots, None),
    };
    let denied = denied.map(|denied| denied.header.height());
    stage.log.tell(format!("retired key {key} signs {height}, denying {denied:?}"));
    stage.log.saw("a header of retired keys");
    stage.rumours.push(proof.encode_to_vec());
    stage.forged.push(entry);
}

//! What the validators sign and withhold in a round.

use std::{sync::LazyLock, time::Duration};

use bytes::Bytes;

use super::{
    chain::{Chain, Draft, Origin},
    keys, retired,
    squares::{self, Flaw},
    stage::{Disclosure, Plot, Stage, time},
};
use crate::{
    chain::Block,
    light::{
        FraudWire,
        simulation::log::{Event, Misdeed},
    },
};

static HUGE: LazyLock<Bytes> = LazyLock::new(|| vec![7; FraudWire::MAX_BYTES + 200_000].into());

pub(crate) fn act(stage: &mut Stage) {
    let has_blocks = !stage.main.entries.is_empty();
    if stage.rotates && !stage.is_calm && stage.main.next.key + 2 < keys::COUNT && stage.dice.percent(30) {
        stage.main.next.next_key = stage.main.next.key + 1;
        stage.log.saw("a rotation");
    }
    match stage.plot.clone() {
        _ if stage.is_calm || !has_blocks => {}
        Plot::Cheating(misdeeds) if stage.dice.percent(45) => {
            let misdeed = stage.dice.pick(misdeeds).unwrap();
            stage.log.tell(format!("validators: {misdeed:?} at {}", stage.main.next.height));
            if cheat(stage, misdeed).is_some() {
                stage.log.note(Event::Did(misdeed));
            }
        }
        Plot::RetiredKeys => retired::forge(stage),
        Plot::Fork if stage.has_one_chain() && stage.dice.percent(30) => fork(stage),
        Plot::Remake if stage.has_one_chain() && stage.dice.percent(30) => remake(stage),
        _ => {}
    }
    for _ in 0..stage.dice.within(1..=2) {
        if stage.plot != Plot::Remake || stage.has_one_chain() {
            let block = sound_block(stage, stage.main.next.height);
            sign(stage, block.to_bytes());
        }
        if let Some(mut second) = stage.second.take() {
            for _ in 0..stage.dice.within(1..=2) {
                second.extend(sound_block(stage, second.next.height).to_bytes(), stage.now());
            }
            stage.second = Some(second);
        }
    }
}

/// Block 1 has messages, so that a chain made anew can differ from its very start.
fn sound_block(stage: &Stage, height: u64) -> Block {
    let is_empty = stage.dice.percent(35) && (height > 1 || stage.plot != Plot::Remake);
    if is_empty { Block::empty(height) } else { squares::block(&stage.dice, height, None, None) }
}

fn sign(stage: &mut Stage, first_transaction: Bytes) {
    stage.main.extend(first_transaction, time(stage.millis));
    let tip = stage.main.tip();
    let leaves: Vec<_> = tip.blocks().map(|block| block.height()).collect();
    stage.log.tell(format!("validators: key {} signs {}, naming {leaves:?}", tip.key, tip.header.height()));
}

fn cheat(stage: &mut Stage, misdeed: Misdeed) -> Option<()> {
    let height = stage.main.next.height;
    if !matches!(misdeed, Misdeed::TimeJump | Misdeed::WithholdHistory) {
        stage.stalls_at = stage.stalls_at.min(height);
    }
    match misdeed {
        Misdeed::Gap => leave_gap(stage, stage.dice.within(1..=70)),
        Misdeed::HeightJump => leave_gap(stage, 120_000),
        Misdeed::TimeJump => stage.main.next.time = stage.main.next.time.max(time(stage.millis + 35_000)),
        Misdeed::Rewrite => rewrite(stage, stage.dice.pick(stage.main.entries.keys().copied())?),
        Misdeed::RewriteAtAJump => {
            rewrite(stage, stage.dice.pick(stage.main.entries.keys().copied())?);
            leave_gap(stage, 75);
        }
        Misdeed::RewriteOfAHugeTransaction => {
            // Each sight of one costs as much as a whole history.
            let is_huge = |first: &Option<Bytes>| first.as_ref().is_some_and(|tx| tx.len() == HUGE.len());
            match stage.main.entries.values().find(|entry| is_huge(&entry.first.tx)) {
                Some(entry) => rewrite(stage, entry.header.height()),
                None => {
                    if stage.dice.percent(30) {
                        sign(stage, HUGE.clone());
                    }
                    return None;
                }
            }
        }
        Misdeed::HeaderSignedAfterwards => return sign_afterwards(stage),
        Misdeed::WithholdHeader => _ = stage.withheld.headers.insert(height - stage.dice.within(0..=1)),
        Misdeed::WithholdFirstTransaction => _ = stage.withheld.first_transactions.insert(height),
        Misdeed::WithholdHistory => {
            stage.withheld.history_below =
                if stage.dice.percent(30) { u64::MAX } else { height + stage.dice.within(0..=1) };
        }
        Misdeed::WithholdCells => {
            withhold_cells(stage, height);
            sign(stage, squares::block(&stage.dice, height, None, None).to_bytes());
        }
        Misdeed::Misencode => sign_flawed(stage, Flaw::Encoding),
        Misdeed::Misorder => sign_flawed(stage, stage.dice.pick([Flaw::AxisOrder, Flaw::RootOrder])?),
    }
    Some(())
}

fn sign_flawed(stage: &mut Stage, flaw: Flaw) {
    sign(stage, squares::block(&stage.dice, stage.main.next.height, Some(flaw), None).to_bytes());
}

fn withhold_cells(stage: &mut Stage, height: u64) {
    let to_some = Disclosure::To(stage.dice.within(0..=7));
    stage.withheld.cells.insert(height, if stage.dice.percent(25) { Disclosure::Harmless } else { to_some });
}

/// The history may name a block in the gap, which then has no header at all.
fn leave_gap(stage: &mut Stage, length: u64) {
    let start = stage.main.next.height;
    stage.main.next.height += length;
    if stage.dice.percent(40) {
        let flaw = stage.dice.percent(30).then_some(Flaw::Encoding);
        let block = squares::block(&stage.dice, start + stage.dice.within(0..=length - 1), flaw, None);
        stage.main.next.put(block);
    }
}

fn rewrite(stage: &mut Stage, height: u64) {
    let old = stage.main.next.leaves.iter().copied().find(|leaf| leaf.height() == height);
    let is_dropped = old.is_some() && stage.dice.percent(30);
    stage.main.next.put(if is_dropped { Block::empty(height) } else { squares::block(&stage.dice, height, None, old) });
    stage.log.tell(format!("validators: rewrite {height}"));
    if stage.dice.percent(50) {
        stage.withheld.history_below = stage.withheld.history_below.max(stage.main.next.height);
    }
}

/// Fills a height in a gap with a block that the history does not have, and whose cells nobody gets.
fn sign_afterwards(stage: &mut Stage) -> Option<()> {
    let entries = &stage.main.entries;
    let tip = stage.main.tip();
    let is_before_a_gap = |height: u64| height < tip.header.height() && !entries.contains_key(&(height + 1));
    let Some(before) = entries.values().find(|entry| is_before_a_gap(entry.header.height())) else {
        leave_gap(stage, 120_000);
        return None;
    };
    let height = before.header.height() + 1;
    let entry = Draft {
        height,
        time: before.header.time().checked_add(Duration::from_nanos(1))?,
        parent: before.header.hash(),
        key: before.next_key,
        leaves: before.blocks().collect(),
        first_transaction: squares::block(&stage.dice, height, None, Some(tip.says(height))).to_bytes(),
        ..before.draft.clone()
    };
    stage.log.tell(format!("validators: sign {height} afterwards"));
    stage.main.entries.insert(height, entry.sign());
    stage.withheld.cells.insert(height, Disclosure::To(0));
    Some(())
}

fn fork(stage: &mut Stage) {
    let (mut second, height) = (stage.main.clone(), stage.main.next.height);
    let block = squares::block(&stage.dice, height, None, None);
    second.next.origin = Origin::Second;
    second.extend(squares::block(&stage.dice, height, None, Some(block)).to_bytes(), stage.now());
    sign(stage, block.to_bytes());
    (stage.second, stage.parting) = (Some(second), height);
    stage.log.saw("a fork");
    stage.log.tell(format!("validators: fork at {height}"));
}

/// From the same genesis, as after a reset, or from a new one with the same key or another.
fn remake(stage: &mut Stage) {
    let mut second = match stage.dice.within(1..=3) {
        1 => Chain::new(Origin::Second, 0, stage.main.genesis.time),
        2 => Chain::new(Origin::Second, 0, stage.now()),
        _ => Chain::new(Origin::Second, keys::COUNT - 1, stage.now()),
    };
    second.extend(squares::block(&stage.dice, 1, None, Some(stage.main.tip().says(1))).to_bytes(), stage.now());
    stage.second = Some(second);
    stage.log.saw("a chain made anew");
    stage.log.tell("validators: make the chain anew".into());
}

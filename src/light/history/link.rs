//! Whether two headers tell one history.

use std::collections::BTreeSet;

use super::testimony::{Cut, Testimony};
use crate::light::{
    need::Need,
    shown::Shown,
    stop::{Result, Stop},
};

/// Whether one history can have both cuts, each below its height.
fn fit((low, first): (u64, Cut), (high, second): (u64, Cut)) -> bool {
    let roots_differ = first.root.zip(second.root).is_some_and(|(first, second)| first != second);
    let same = first.size == second.size && !roots_differ;
    first.limits == second.limits && (same || (low < high && first.size < second.size))
}

/// Whether both show the history below this height, and it is the same.
pub(in crate::light) fn agree_below(height: u64, one: &Testimony, other: &Testimony) -> bool {
    one.cut(height).is_some_and(|cut| cut.root.is_some() && other.cut(height) == Some(cut))
}

pub(in crate::light) fn differ_at(height: u64, one: &Testimony, other: &Testimony) -> bool {
    one.block(height).zip(other.block(height)).is_some_and(|(one, other)| one != other)
}

/// A height below which the two are shown to tell different histories, if there is one.
pub(in crate::light) fn clash(one: &Testimony, other: &Testimony) -> Option<u64> {
    let runs = [one.runs(), other.runs()].concat();
    let ends = runs.iter().flat_map(|run| [*run.start(), run.end() + 1]);
    let heights: BTreeSet<_> = ends.chain([one.height(), other.height()]).collect();
    let cuts = |side: &Testimony| -> Vec<_> {
        heights.iter().filter_map(|&height| Some((height, side.cut(height)?))).collect()
    };
    let (ours, theirs) = (cuts(one), cuts(other));
    let pairs = ours.iter().flat_map(|&a| theirs.iter().map(move |&b| if a.0 <= b.0 { (a, b) } else { (b, a) }));
    let by_cut = pairs.filter(|&(low, high)| !fit(low, high)).map(|((height, _), _)| height);
    let by_block = [one.height(), other.height()].into_iter().filter(|&height| differ_at(height, one, other));
    by_cut.chain(by_block.map(|height| height + 1)).min()
}

/// `later`, with enough of its history that it either extends `earlier`'s or [`clash`]es with it.
pub(in crate::light) fn reach_back(earlier: &Testimony, later: &Testimony, shown: &Shown) -> Result<Testimony> {
    let height = earlier.height();
    let end = height + u64::from(earlier.own().is_some());
    // Where no leaf has been added, or the peaks give the next root, no server is needed.
    if earlier.cut(end) == later.cut(later.height()) {
        return Ok(later.clone().with_peaks(earlier.history_below(end)));
    }
    if later.block(height).is_some() || agree_below(end, earlier, later) || clash(earlier, later).is_some() {
        return Ok(later.clone());
    }
    match shown.history(&later.header, height, height)? {
        Some(page) => Ok(later.clone().with_page(page)),
        None => {
            let need = Need::History(later.header.clone(), height, height);
            Err(Stop::Pending { earlier: height, later: later.height(), need })
        }
    }
}

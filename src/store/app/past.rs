//! The state at any height that can still be undone, with its tree.
//!
//! Running a block does nothing for the tree. It is made when a root is first asked for, and then follows the undo records.

use std::collections::{BTreeSet, VecDeque};

use super::{AppStore, Reader};
use crate::{
    apps::{
        overlay::{Base, Changes, SEEN, walk_changed},
        tree::Tree,
    },
    da::Hash,
    store::db::{Result, key},
};

/// A state is not gone back to if the values that have changed since take more than this.
const MAX_UNDONE_BYTES: usize = 128 << 20;
/// What a changed key takes in memory, beside its bytes.
const KEY_OVERHEAD: usize = 96;
/// How many earlier states are kept at hand.
const MAX_EARLIER: usize = 4;

#[derive(Default)]
pub(super) struct Trees {
    newest: Option<(u64, Tree)>,
    earlier: VecDeque<Past>,
}

/// The state at `height`: the store's at `stored`, with `undone` over it.
struct Past {
    height: u64,
    stored: u64,
    undone: Changes,
    bytes: usize,
    tree: Tree,
}

/// What a state root covers. A store keeps ids that have expired, for as long as it can undo, and those are left out.
struct Covered<'a> {
    reader: &'a Reader<'a>,
    undone: &'a Changes,
    lowest: [u8; 9],
}

impl Base for Covered<'_> {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.undone.get(key).map_or_else(|| self.reader.read(key), Clone::clone).filter(|_| *key >= self.lowest[..])
    }

    fn walk(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) {
        let from = from.max(&self.lowest);
        walk_changed(self.reader, self.undone, from, |key, value| value.is_none_or(|value| visit(key, value)));
    }
}

impl AppStore {
    fn covered<T>(&self, height: u64, undone: &Changes, read: impl FnOnce(&dyn Base) -> T) -> Result<T> {
        self.read(|reader| read(&Covered { reader, undone, lowest: key(SEEN, height + 1) }))
    }

    /// Reads all that the newest state's root covers.
    pub(crate) fn read_covered<T>(&self, read: impl FnOnce(&dyn Base) -> T) -> Result<T> {
        self.covered(self.progress()?.height, &Changes::new(), read)
    }

    /// The keys under which the states at two heights may differ. `None` if they are more than `most`.
    fn differing(&self, earlier: u64, later: u64, most: usize) -> Result<Option<BTreeSet<Vec<u8>>>> {
        let (mut keys, end) = (BTreeSet::new(), key(SEEN, later + 1));
        self.read(|state| {
            state.walk(&key(SEEN, earlier + 1), &mut |expiring, _| {
                *expiring < end[..] && keys.insert(expiring.to_vec()) && keys.len() <= most
            });
        })?;
        let mut records = self.undo_records(earlier, later);
        while keys.len() <= most {
            let Some((_, undo)) = records.next().transpose()? else { return Ok(Some(keys)) };
            keys.extend(undo.replaced.into_iter().map(|replaced| replaced.key));
        }
        Ok(None)
    }

    /// The tree at `height`, from that at `known`.
    fn moved(&self, (known, tree): (u64, &Tree), height: u64, undone: &Changes) -> Result<Tree> {
        match self.differing(known.min(height), known.max(height), tree.worth_changing())? {
            Some(changed) => self.covered(height, undone, |state| tree.changed(state, &changed)),
            None => self.covered(height, undone, Tree::of),
        }
    }

    fn newest(&self, trees: &mut Trees) -> Result<Past> {
        let (progress, undone) = (self.progress()?, Changes::new());
        let tree = match trees.newest.take().filter(|(known, _)| known + 1 >= progress.undo_from) {
            Some((known, tree)) => self.moved((known, &tree), progress.height, &undone)?,
            None => self.read_covered(Tree::of)?,
        };
        trees.newest = Some((progress.height, tree.clone()));
        Ok(Past { height: progress.height, stored: progress.height, undone, bytes: 0, tree })
    }

    /// Adds to `undone` how the blocks after `after` up to `last` found each key. Returns whether `bytes` is still in bounds.
    fn undo_into(&self, (after, last): (u64, u64), undone: &mut Changes, bytes: &mut usize) -> Result<bool> {
        for record in self.undo_records(after, last) {
            for replaced in record?.1.replaced {
                let size = KEY_OVERHEAD + replaced.key.len();
                *bytes += size + replaced.value.as_ref().map_or(0, Vec::len);
                *bytes -=
                    undone.insert(replaced.key, replaced.value).map_or(0, |old| size + old.map_or(0, |old| old.len()));
            }
            if *bytes > MAX_UNDONE_BYTES {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// `None` if that is too far back.
    fn go_back(&self, mut past: Past, height: u64) -> Result<Option<Past>> {
        let is_kept = height + 1 >= self.progress()?.undo_from && height <= past.height;
        if !is_kept || !self.undo_into((height, past.height), &mut past.undone, &mut past.bytes)? {
            return Ok(None);
        }
        Ok(Some(Past { tree: self.moved((past.height, &past.tree), height, &past.undone)?, height, ..past }))
    }

    /// Keeps it at its height, though the store has gone on.
    fn hold_back(&self, mut past: Past) -> Result<Option<Past>> {
        let (progress, mut since) = (self.progress()?, Changes::new());
        let is_kept = past.height + 1 >= progress.undo_from;
        if !is_kept || !self.undo_into((past.stored, progress.height), &mut since, &mut past.bytes)? {
            return Ok(None);
        }
        for (key, value) in since {
            past.undone.entry(key).or_insert(value);
        }
        Ok(Some(Past { stored: progress.height, ..past }))
    }

    /// Reads the state at `height`, and its tree. `None` if that is too far back, or ahead.
    pub(crate) fn at<T>(&self, height: u64, read: impl FnOnce(&dyn Base, &Tree) -> T) -> Result<Option<T>> {
        let mut trees = self.trees.lock();
        let kept = trees.earlier.iter().position(|past| past.height == height).and_then(|at| trees.earlier.remove(at));
        let past = match kept.map(|past| self.hold_back(past)).transpose()?.flatten() {
            Some(past) => Some(past),
            None => self.go_back(self.newest(&mut trees)?, height)?,
        };
        let Some(past) = past else { return Ok(None) };
        let value = self.covered(height, &past.undone, |state| read(state, &past.tree))?;
        if past.height < past.stored {
            trees.earlier.push_front(past);
            trees.earlier.truncate(MAX_EARLIER);
        }
        Ok(Some(value))
    }

    /// The trees' roots at these heights, newest first, as far back as they can be had. Each block is undone once.
    pub(crate) fn tree_roots(&self, heights: &BTreeSet<u64>) -> Result<Vec<(u64, Hash)>> {
        let (mut past, mut roots) = (self.newest(&mut self.trees.lock())?, Vec::new());
        for &height in heights.range(..=past.height).rev() {
            let Some(earlier) = self.go_back(past, height)? else { break };
            roots.push((height, earlier.tree.root()));
            past = earlier;
        }
        Ok(roots)
    }

    /// Spares making the newest tree, for whoever has just made it.
    pub(crate) fn take_tree(&self, height: u64, tree: Tree) {
        self.trees.lock().newest = Some((height, tree));
    }
}

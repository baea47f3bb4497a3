//! Proving a run of neighbouring entries, and so that a range of keys holds no others.
//!
//! A proof is the whole tree from left to right: hashes, then the run, then hashes. Where a key at either end of
//! the range is absent, the run takes in the neighbour beyond it, with its value hashed.

use std::ops::Bound::{self, Excluded, Unbounded};

use prost::Message;

use super::{
    Node, Tree,
    fold::{self, Fold, branch, leaf, shared_bits},
};
use crate::{
    apps::overlay::{Base, Pair},
    da::{Hash, ProofError},
};

/// A page ends with the entry that takes it to this size.
const PAGE_BYTES: usize = 1 << 20;

/// The keys from `from` on that are below `end`.
pub(crate) struct Span {
    pub(crate) from: Vec<u8>,
    pub(crate) end: Bound<Vec<u8>>,
}

impl Span {
    pub(crate) fn of_prefix(prefix: &[u8]) -> Self {
        let end = prefix.iter().rposition(|&byte| byte < u8::MAX).map(|at| [&prefix[..at], &[prefix[at] + 1]].concat());
        Self { from: prefix.to_vec(), end: end.map_or(Unbounded, Excluded) }
    }

    pub(crate) fn holds(&self, key: &[u8]) -> bool {
        *self.from <= *key && !matches!(&self.end, Excluded(end) if **end <= *key)
    }

    /// Whether no key above this one lies in it.
    fn ends_with(&self, key: &[u8]) -> bool {
        matches!(&self.end, Excluded(end) if *end <= [key, &[0]].concat())
    }
}

/// A hidden subtree has only a hash. A neighbour has a key and its value's hash. An entry has a key and a value.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Step {
    /// The bits that it shares with the step before.
    #[prost(uint32, tag = "1")]
    pub(crate) shared: u32,
    #[prost(bytes = "vec", optional, tag = "2")]
    pub(crate) key: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = "3")]
    pub(crate) value: Option<Vec<u8>>,
    #[prost(bytes = "vec", tag = "4")]
    pub(crate) hash: Vec<u8>,
}

/// A part of a proof in the making.
enum Part {
    Hidden(Hash),
    /// The first step's `shared` is set when the part is joined to one on its left.
    Open(Vec<Step>),
}

impl Part {
    fn steps(self) -> Vec<Step> {
        match self {
            Self::Hidden(hash) => vec![Step { hash: hash.0.into(), ..Step::default() }],
            Self::Open(steps) => steps,
        }
    }

    fn join(left: Self, right: Self, bits: usize) -> Self {
        if let (Self::Hidden(left), Self::Hidden(right)) = (&left, &right) {
            return Self::Hidden(branch(left, right));
        }
        let (mut steps, mut right) = (left.steps(), right.steps());
        right[0].shared = bits as u32;
        steps.append(&mut right);
        Self::Open(steps)
    }
}

impl Tree {
    /// The highest key that is not above `key`.
    fn floor(&self, base: &dyn Base, key: &[u8]) -> Option<Vec<u8>> {
        let (mut node, mut found) = (self.0.as_ref()?, None);
        while let Some([left, right]) = node.children.as_deref() {
            node = if *right.first <= *key { right } else { left };
        }
        base.walk(&node.first, &mut |next, _| {
            if next <= key {
                found = Some(next.to_vec());
            }
            next < key
        });
        found
    }

    /// Proves the first entries of `span`, at most `limit` of them, which is at least one. `base` is this tree's state.
    pub(crate) fn prove(&self, base: &dyn Base, span: &Span, limit: usize) -> Vec<Step> {
        let first = self.floor(base, &span.from).unwrap_or_default();
        let (mut last, mut count, mut bytes) = (first.clone(), 0, 0);
        base.walk(&first, &mut |key, value| {
            last = key.to_vec();
            if span.holds(key) {
                (count, bytes) = (count + 1, bytes + key.len() + value.len());
            }
            !span.ends_with(key) && count < limit && bytes < PAGE_BYTES
        });

        let (mut fold, mut before) = (Fold::default(), Vec::new());
        let mut add = |key: &[u8], part| {
            fold.push(shared_bits(&before, key), part, Part::join);
            before = key.to_vec();
        };
        let is_met = |node: &Node| *node.first <= *last && (*first <= *node.first || node.covers(&first));
        let mut open = Vec::from_iter(&self.0);
        while let Some(node) = open.pop() {
            match &node.children {
                _ if !is_met(node) => add(&node.first, Part::Hidden(node.hash)),
                Some(children) => open.extend(children.iter().rev()),
                None => base.walk(&node.first, &mut |key, value| {
                    if node.covers(key) {
                        add(key, part_of(key, value, (&first[..]..=&last[..]).contains(&key), span));
                    }
                    node.covers(key)
                }),
            }
        }
        fold.finish(Part::join).map(Part::steps).unwrap_or_default()
    }
}

fn part_of(key: &[u8], value: &[u8], is_in_run: bool, span: &Span) -> Part {
    if !is_in_run {
        return Part::Hidden(leaf(key, &Hash::of(value)));
    }
    let (value, hash) =
        if span.holds(key) { (Some(value.into()), Vec::new()) } else { (None, Hash::of(value).0.into()) };
    Part::Open(vec![Step { shared: 0, key: Some(key.into()), value, hash }])
}

/// What a proof shows of a span, if its root is the tree's.
pub(crate) struct Shown {
    pub(crate) root: Hash,
    pub(crate) entries: Vec<Pair>,
    /// Otherwise there may be more after the last entry.
    pub(crate) is_whole: bool,
}

pub(crate) fn read(steps: &[Step], span: &Span) -> Result<Shown, ProofError> {
    let join = |left, right, _| branch(&left, &right);
    let (mut fold, mut entries) = (Fold::default(), Vec::new());
    for Step { shared, key, value, hash } in steps {
        let hash = match (key, value) {
            (None, None) => Hash::try_from(&hash[..])?,
            (Some(key), None) if !span.holds(key) => leaf(key, &Hash::try_from(&hash[..])?),
            (Some(key), Some(value)) if span.holds(key) && hash.is_empty() => {
                entries.push((key.clone(), value.clone()));
                leaf(key, &Hash::of(value))
            }
            _ => return Err(ProofError::Malformed("it shows other values than were asked for")),
        };
        fold.push(*shared as usize, hash, join);
    }
    let Some(root) = fold.finish(join) else { return Ok(Shown { root: fold::empty(), entries, is_whole: true }) };

    let hidden_before = steps.iter().take_while(|step| step.key.is_none()).count();
    let run: Vec<_> = steps[hidden_before..].iter().map_while(|step| step.key.as_deref()).collect();
    let after = &steps[hidden_before + run.len()..];
    let ends = run.first().zip(run.last()).filter(|_| after.iter().all(|step| step.key.is_none()));
    let (first, last) = ends.ok_or(ProofError::Malformed("its entries are not one run"))?;
    let is_whole = after.is_empty() || span.ends_with(last);
    if hidden_before > 0 && **first > *span.from || !is_whole && entries.is_empty() {
        return Err(ProofError::Malformed("it hides a part of the keys that were asked for"));
    }
    Ok(Shown { root, entries, is_whole })
}

//! The invariants by name, and the record of one history.

use std::{cell::RefCell, collections::BTreeSet};

/// One for each guarantee in `docs/security.md`, and a last one so that refusing everything does not pass.
///
/// A home is *misled* if it followed a header of retired keys before it had seen them retire, or took one for a fork
/// while the step in which it saw that was still its last. A history is *open* if in the end servers show the history under the newest header, and if the
/// validators changed, every header too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Invariant {
    /// No two processes of a home give different blocks for one height, unless one has reported a rewrite at or below
    /// it. This always holds. What a home gives is all that a header of the validators names there, unless it is misled.
    CompleteReads,
    /// A home that has answered from one of two chains with the same id never answers from the other, where they
    /// differ. One whose present validators' rival to its head is shown to it stops, and answers nothing more.
    OneChain,
    /// A block that a sampler serves as available is empty, or is the very one whose drawn cells and rows all came. Samples
    /// go only when both the window of heights and the time have passed. This always holds.
    AvailableMeansSampled,
    /// A storage node in the end has held, or voids, each block that a neighbouring sampler accepts. There must be one
    /// chain, the samplers must still keep enough cells to rebuild the block, and none may be misled. If the
    /// validators changed, the history must be open. A sampler that is one of 1 keeps enough by itself, always.
    Soundness,
    /// If one sampler accepts a block that is empty or that a storage node holds, then in the end so does every other
    /// that answers for that height, neither skips nor voids it, and has an honest server that shows the history
    /// under its head. There must be one chain, the history must be open, and none may be misled.
    Agreement,
    /// No sampler accepts misordered roots, ever. In the end none accepts a bad square that soundness covers, and all
    /// void a square that one has convicted. There must be one chain, and the history must be open.
    BadSquaresRefused,
    /// If a home with an honest server gave a block that the newest header's history denies, then in the end every
    /// home holds a conviction at or below that height. There must be one chain, and the history must be open.
    /// If that home is void already, its own history must be shown too.
    FalseHistoryProved,
    /// While the present validators are honest, a home convicts only on the word of keys that it has not yet seen
    /// retire. Once it has reached an honest server, or as a node has committed the chain, nothing stays convicted.
    /// A sampler must not be misled.
    HonestChainNeverConvicted,
    /// While the validators are honest, each sampler with an honest server that is not misled reaches the head with
    /// every block available. If nobody at all cheats, nobody is blamed.
    HonestChainFollowed,
}

impl Invariant {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::CompleteReads => "complete-reads",
            Self::OneChain => "one-chain",
            Self::AvailableMeansSampled => "available-means-sampled",
            Self::Soundness => "soundness",
            Self::Agreement => "agreement",
            Self::BadSquaresRefused => "bad-squares-refused",
            Self::FalseHistoryProved => "false-history-proved",
            Self::HonestChainNeverConvicted => "honest-chain-never-convicted",
            Self::HonestChainFollowed => "honest-chain-followed",
        }
    }
}

/// What the present validators can do wrong on one chain.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Misdeed {
    Gap,
    HeightJump,
    TimeJump,
    Rewrite,
    RewriteAtAJump,
    RewriteOfAHugeTransaction,
    HeaderSignedAfterwards,
    WithholdHeader,
    WithholdFirstTransaction,
    WithholdHistory,
    WithholdCells,
    Misencode,
    Misorder,
}

impl Misdeed {
    pub(super) const ALL: [Self; 13] = [
        Self::Gap,
        Self::HeightJump,
        Self::TimeJump,
        Self::Rewrite,
        Self::RewriteAtAJump,
        Self::RewriteOfAHugeTransaction,
        Self::HeaderSignedAfterwards,
        Self::WithholdHeader,
        Self::WithholdFirstTransaction,
        Self::WithholdHistory,
        Self::WithholdCells,
        Self::Misencode,
        Self::Misorder,
    ];
}

/// What must happen in some history of a run, or else the run shows too little.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    Did(Misdeed),
    Convicted(&'static str),
    Saw(&'static str),
}

impl Event {
    const FAULTS: [&str; 4] = ["bad_encoding", "axis_out_of_order", "roots_out_of_order", "history"];
    const SIGHTS: [&str; 34] = [
        "a rotation",
        "a header of retired keys",
        "a fork",
        "a chain made anew",
        "a server's lie",
        "a server's stall",
        "a late start",
        "a restart",
        "a skip",
        "a node's pruning",
        "a reader's answer",
        "an early header refused",
        "a pending link",
        "a stop at a fork",
        "a stop at a chain made anew",
        "a misled home",
        "a dismissal",
        "a rival refused",
        "a rewrite reported",
        "a history proof from a peer",
        "samples dropped",
        "a forgotten block served",
        "a block taken across a gap",
        "a block taken while pending",
        "a repair",
        "a row withheld",
        "a row accused by a sampler",
        "a square held by one sampler",
        "a proof passed on",
        "soundness put to the test",
        "agreement on a withheld block",
        "a bad square taken back",
        "a false history put to the test",
        "a wholly honest history",
    ];

    pub(super) fn all() -> impl Iterator<Item = Self> {
        let misdeeds = Misdeed::ALL.into_iter().map(Self::Did);
        misdeeds.chain(Self::FAULTS.map(Self::Convicted)).chain(Self::SIGHTS.map(Self::Saw))
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Outcome {
    /// The first, since later ones may only follow from it.
    pub(super) breach: Option<(Invariant, String)>,
    pub(super) events: BTreeSet<Event>,
    pub(super) story: Vec<String>,
}

#[derive(Default)]
pub(super) struct Log(RefCell<Outcome>);

impl Log {
    pub(super) fn note(&self, event: Event) {
        if self.0.borrow_mut().events.insert(event) {
            assert!(Event::all().any(|listed| listed == event), "{event:?} is not listed");
        }
    }

    pub(super) fn saw(&self, sight: &'static str) {
        self.note(Event::Saw(sight));
    }

    pub(super) fn tell(&self, line: String) {
        self.0.borrow_mut().story.push(line);
    }

    pub(super) fn require(&self, invariant: Invariant, holds: bool, how: impl FnOnce() -> String) {
        if !holds && self.0.borrow().breach.is_none() {
            let how = how();
            self.tell(format!("BROKEN {}: {how}", invariant.name()));
            self.0.borrow_mut().breach = Some((invariant, how));
        }
    }

    /// The story is kept only where it explains something.
    pub(super) fn finish(self) -> Outcome {
        let mut outcome = self.0.into_inner();
        if outcome.breach.is_none() {
            outcome.story = Vec::new();
        }
        outcome
    }
}

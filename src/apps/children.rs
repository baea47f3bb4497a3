//! Finding out whether fees lie beside their children, for a bounded share of the square.
//!
//! Anyone can post a fee with false locators, and each locator takes a proof to refute. So a fee is followed only as
//! far as its first mismatch, and once the proofs would cost a quarter of the square, the square is read instead.

use std::collections::{HashMap, HashSet};

use crate::da::{Hash, Place, SHARE_SIZE, Square, Width, nmt::NODE_SIZE};

/// About what a query and its answer cost beside the proof.
const QUERY_BYTES: usize = 512;

/// What a fee says: each child's place, which is a possible one, and its commitment.
pub(crate) type Claim = [(Place, Hash)];

/// What to fetch so as to settle some claims.
#[derive(Debug, PartialEq)]
pub(crate) enum Need {
    Nothing,
    Places(HashSet<Place>),
    Square,
}

/// What has been proved about one square.
pub(crate) struct Evidence {
    width: Width,
    known: HashMap<Place, Hash>,
    spent: usize,
    square: Option<Square>,
}

/// An upper bound on the bytes of a place's proof.
fn proof_bytes(place: Place, width: Width) -> usize {
    let (rows, depth) = (place.shares as usize / width.get() + 2, width.extended().ilog2() as usize + 1);
    QUERY_BYTES + (place.subtrees().count() + rows + depth) * NODE_SIZE + 2 * depth * size_of::<Hash>()
}

impl Evidence {
    pub(crate) fn new(width: Width) -> Self {
        Self { width, known: HashMap::new(), spent: 0, square: None }
    }

    pub(crate) fn add(&mut self, place: Place, commitment: Hash) {
        self.spent += proof_bytes(place, self.width);
        self.known.insert(place, commitment);
    }

    pub(crate) fn add_square(&mut self, square: Square) {
        self.square = Some(square);
    }

    /// Whether a child is known not to be where the claim says.
    pub(crate) fn refutes(&self, claim: &Claim) -> bool {
        claim.iter().any(|(place, named)| self.known.get(place).is_some_and(|actual| actual != named))
    }

    /// Call until nothing is needed. Each of the claims is then either refuted or true.
    pub(crate) fn need(&mut self, claims: &[&Claim]) -> Need {
        if let Some(square) = &self.square {
            for claim in claims {
                for (place, named) in *claim {
                    if self.known.entry(*place).or_insert_with(|| square.commitments(&[*place])[0]) != named {
                        break;
                    }
                }
            }
            return Need::Nothing;
        }
        let mut places = HashSet::new();
        for claim in claims.iter().filter(|claim| !self.refutes(claim)) {
            let open = claim.iter().map(|(place, _)| *place).filter(|place| !self.known.contains_key(place));
            // A fee earns as many more proofs as it has passed, so an honest one takes few round trips.
            let passed = claim.iter().take_while(|(place, _)| self.known.contains_key(place)).count();
            places.extend(open.take(passed.max(1)));
        }
        let cost: usize = places.iter().map(|place| proof_bytes(*place, self.width)).sum();
        if places.is_empty() {
            Need::Nothing
        } else if self.spent + cost > self.width.shares() * SHARE_SIZE / 4 {
            Need::Square
        } else {
            Need::Places(places)
        }
    }
}

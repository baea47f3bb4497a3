use std::{collections::BTreeMap, ops::Bound};

use rand::{Rng, rngs::StdRng};

use super::{
    run::{Span, Step, read},
    *,
};
use crate::da::testing::rng;

type State = BTreeMap<Vec<u8>, Vec<u8>>;

/// Few letters and short keys, so that many are each other's prefixes.
fn key(rng: &mut StdRng) -> Vec<u8> {
    (0..rng.gen_range(0..7)).map(|_| [0, 1, 0x80, 0xFF][rng.gen_range(0..4)]).collect()
}

fn value(rng: &mut StdRng) -> Vec<u8> {
    vec![rng.r#gen(); if rng.gen_ratio(1, 50) { 9000 } else { rng.gen_range(0..3) }]
}

fn state(rng: &mut StdRng, size: usize) -> State {
    (0..size).map(|_| (key(rng), value(rng))).collect()
}

/// The definition, bit by bit.
fn plain_root(entries: &[(&Vec<u8>, &Vec<u8>)], at: usize) -> Hash {
    let bit = |key: &[u8]| key.get(at / 9).is_some_and(|&byte| (0x100 | u16::from(byte)) >> (8 - at % 9) & 1 == 1);
    match (entries, entries.split_at(entries.partition_point(|(key, _)| !bit(key)))) {
        ([], _) => Hash::of(b""),
        ([(key, value)], _) => Hash::of(&[&[0][..], &Hash::of(value).0, key].concat()),
        (_, ([], _) | (_, [])) => plain_root(entries, at + 1),
        (_, (left, right)) => Hash::of(&[&[1][..], &plain_root(left, at + 1).0, &plain_root(right, at + 1).0].concat()),
    }
}

#[test]
fn a_tree_that_follows_changes_has_the_root_of_the_definition() {
    for seed in 0..20 {
        let mut rng = rng(seed);
        let mut state = state(&mut rng, 40 * seed as usize);
        let mut tree = Tree::of(&state);
        for round in 0..30 {
            assert_eq!(tree.root(), plain_root(&Vec::from_iter(&state), 0), "{seed} {round}");
            let changed: BTreeSet<_> = (0..rng.gen_range(0..60)).map(|_| key(&mut rng)).collect();
            for key in &changed {
                match rng.gen_bool(if round < 15 { 0.7 } else { 0.1 }) {
                    true => state.insert(key.clone(), value(&mut rng)),
                    false => state.remove(key),
                };
            }
            tree = tree.changed(&state, &changed);
        }
    }
}

fn span(rng: &mut StdRng) -> Span {
    let from = key(rng);
    match rng.r#gen() {
        true => Span::of_prefix(&from[..from.len() / 2]),
        false => Span { end: Bound::Excluded([&from[..], &[0]].concat()), from },
    }
}

fn held(state: &State, span: &Span) -> Vec<(Vec<u8>, Vec<u8>)> {
    state.clone().into_iter().filter(|(key, _)| span.holds(key)).collect()
}

#[test]
fn the_pages_of_any_span_give_all_of_its_entries() {
    for seed in 0..300 {
        let mut rng = rng(seed);
        let (state, mut span) = (state(&mut rng, [0, 1, 5, 400][seed as usize % 4]), span(&mut rng));
        let (tree, wanted, mut found) = (Tree::of(&state), held(&state, &span), Vec::new());
        loop {
            let shown = read(&tree.prove(&state, &span, rng.gen_range(1..40)), &span).unwrap();
            assert_eq!(shown.root, tree.root());
            found.extend(shown.entries);
            if shown.is_whole {
                break;
            }
            span.from = [&found.last().unwrap().0[..], &[0]].concat();
        }
        assert_eq!(found, wanted, "{seed}");
    }
}

#[test]
fn no_proof_of_another_span_and_no_hidden_entry_gives_a_false_answer() {
    let (mut refused, mut rng) = (0, rng(7));
    let state = state(&mut rng, 300);
    let tree = Tree::of(&state);
    for _ in 0..3000 {
        let (asked, other) = (span(&mut rng), span(&mut rng));
        let mut steps = tree.prove(&state, if rng.gen_ratio(1, 4) { &other } else { &asked }, 20);
        let shown: Vec<_> = (0..steps.len()).filter(|&at| steps[at].value.is_some()).collect();
        if let Some(&at) = shown.get(rng.gen_range(0..=shown.len())) {
            let Step { shared, key, value, .. } = steps[at].clone();
            let value = Hash::of(&value.unwrap());
            let (key, hash) = if rng.r#gen() { (key, value) } else { (None, leaf(&key.unwrap(), &value)) };
            steps[at] = Step { shared, key, value: None, hash: hash.0.into() };
        }
        let Ok(shown) = read(&steps, &asked) else {
            refused += 1;
            continue;
        };
        let truth = held(&state, &asked);
        assert!(shown.root == tree.root() && truth.starts_with(&shown.entries));
        assert!(!shown.is_whole || truth == shown.entries);
    }
    assert!((1000..2500).contains(&refused), "{refused}");
}

#[test]
fn a_tree_that_is_thousands_deep_needs_little_stack() {
    let work = || {
        let state: State = (0..5000).map(|length| (vec![7; length], Vec::new())).collect();
        let (tree, span) = (Tree::of(&state), Span::of_prefix(&[7; 4999]));
        assert_eq!(read(&tree.prove(&state, &span, 1), &span).unwrap().root, tree.root());
    };
    std::thread::Builder::new().stack_size(64 << 10).spawn(work).unwrap().join().unwrap();
}

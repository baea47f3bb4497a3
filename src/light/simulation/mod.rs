//! The rules under attack: seeded histories of validators, servers, samplers, readers and storage nodes.
//!
//! A seed fixes everything. A history has rounds of mischief and then calm ones, in which every actor runs and can
//! reach its servers. What must always hold is checked at each answer, and what must hold in the end after the calm.
//! [`log::Invariant`] lists both kinds.

mod actors;
mod adversary;
mod checks;
mod dice;
mod log;
mod run;

use std::{collections::BTreeMap, ops::Range, panic::catch_unwind};

use rayon::prelude::*;

use log::Event;

const SEEDS_IN_CI: u64 = 2_000;
const SEEDS_IN_A_SOAK: u64 = 20_000;
/// For each broken invariant, this many histories are told in full.
const SEEDS_TOLD: usize = 8;

fn attack(seeds: Range<u64>) {
    let outcome = |seed| catch_unwind(|| run::history(seed)).unwrap_or_else(|_| panic!("seed {seed} panics"));
    let outcomes: Vec<_> = seeds.into_par_iter().map(|seed| (seed, outcome(seed))).collect();

    let mut broken = BTreeMap::<_, Vec<_>>::new();
    for (seed, outcome) in &outcomes {
        if let Some((invariant, how)) = &outcome.breach {
            let seeds = broken.entry(invariant.name()).or_default();
            seeds.push(format!("seed {seed}: {how}"));
            if seeds.len() <= SEEDS_TOLD {
                outcome.story.iter().for_each(|line| println!("[{seed}] {line}"));
            }
        }
    }
    let report = broken.iter().map(|(name, seeds)| {
        format!(
            "`{name}` is broken in {} histories\n  {}\n",
            seeds.len(),
            seeds[..seeds.len().min(SEEDS_TOLD)].join("\n  ")
        )
    });
    assert!(broken.is_empty(), "{}", report.collect::<String>());

    let count = |event| outcomes.iter().filter(|(_, outcome)| outcome.events.contains(&event)).count();
    let counts: Vec<_> = Event::all().map(|event| (event, count(event))).collect();
    println!("in how many of {} histories each thing happened: {counts:?}", outcomes.len());
    let missing: Vec<_> = counts.iter().filter(|(_, count)| *count == 0).collect();
    assert!(missing.is_empty(), "a check may be vacuous, since this never happened: {missing:?}");
}

#[test]
fn every_invariant_holds_in_thousands_of_histories() {
    attack(0..SEEDS_IN_CI);
}

#[test]
#[ignore = "takes minutes; scripts/soak runs it"]
fn every_invariant_holds_in_a_soak() {
    attack(SEEDS_IN_CI..SEEDS_IN_CI + SEEDS_IN_A_SOAK);
}

#[test]
fn a_seed_gives_the_same_history_every_time() {
    for seed in 0..20 {
        assert_eq!(run::history(seed), run::history(seed), "seed {seed}");
    }
}

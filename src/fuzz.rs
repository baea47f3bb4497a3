//! What the fuzzers of `tests/fuzz` run. It is in the crate so that it reaches the private parsers.
//!
//! Each target takes any bytes, and panics if a parser does or if a verifier accepts something false.

mod chain;
mod modules;
mod peers;
mod proofs;
mod rpc;
mod shares;
mod world;

/// A name, the check, and honest inputs to start from.
type Target = (&'static str, fn(&[u8]), fn() -> Vec<Vec<u8>>);

const TARGETS: [Target; 7] = [
    ("transactions", chain::transaction, chain::transaction_seeds),
    ("queries", chain::query, chain::query_seeds),
    ("shares", shares::check, shares::seeds),
    ("proofs", proofs::check, proofs::seeds),
    ("peers", peers::check, peers::seeds),
    ("rpc", rpc::check, rpc::seeds),
    ("modules", modules::check, modules::seeds),
];

fn target(name: &str) -> Target {
    TARGETS.into_iter().find(|target| target.0 == name).expect("no such target")
}

/// Runs one input.
pub fn check(name: &str, input: &[u8]) {
    target(name).1(input);
}

/// Writes the target's honest inputs into the folder that `LAZYLEDGER_SEEDS` names, if it is set.
pub fn write_seeds(name: &str) {
    for (folder, seed) in std::env::var_os("LAZYLEDGER_SEEDS").iter().cycle().zip(target(name).2()) {
        std::fs::write(std::path::Path::new(folder).join(crate::da::Hash::of(&seed).to_string()), seed).unwrap();
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn every_target_holds_on_its_seeds_on_changes_to_them_and_on_the_kept_cases() {
        for (name, check, seeds) in TARGETS {
            let mut rng = crate::da::testing::rng(1);
            for seed in seeds() {
                check(&seed);
                for _ in 0..40 {
                    let (mut changed, at) = (seed.clone(), rng.gen_range(0..seed.len()));
                    changed[at] ^= 1 << rng.gen_range(0..8);
                    check(&changed);
                    check(&seed[..at]);
                }
            }
            let kept = std::fs::read_dir(format!("{}/tests/fuzz/cases/{name}", env!("CARGO_MANIFEST_DIR")));
            kept.into_iter().flatten().for_each(|case| check(&std::fs::read(case.unwrap().path()).unwrap()));
        }
    }
}

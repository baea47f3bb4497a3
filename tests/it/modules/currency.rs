//! The currency as a module, beside the built-in one.

use lazyledger::{
    apps::{AppError, Application, Context, Descriptor, Harness, Ignored, Logics, Scan, View, currency},
    chain::Account,
    da::Hash,
};
use rand::{Rng, SeedableRng, rngs::StdRng};

use super::compiled;

/// It keeps every request, under the height at which it came.
struct Listener;

impl Application for Listener {
    fn logic(&self) -> (&str, u32) {
        ("listener", 1)
    }

    fn transition(&self, _: &mut Context, _: Account, _: &[u8]) -> Result<(), Ignored> {
        Ok(())
    }

    fn called(&self, context: &mut Context, _: Hash, request: &[u8]) -> Result<(), Ignored> {
        context.set(&context.height().to_be_bytes(), request);
        Ok(())
    }
}

struct Books {
    harness: Harness,
    coin: Hash,
    listener: Hash,
}

impl Books {
    /// The built-in currency and the module, with the same parameters.
    fn both(parameters: &[u8]) -> [Result<Self, AppError>; 2] {
        let module = compiled("currency");
        [currency::descriptor(&[]), Descriptor::new(&module, Vec::new(), Vec::new())].map(|mut coin| {
            coin.parameters = parameters.to_vec();
            let listener = Descriptor::new(&Listener, Vec::new(), vec![coin.id()]);
            let logics = Logics::default().with(module.clone()).with(Listener);
            Ok(Self { coin: coin.id(), listener: listener.id(), harness: Harness::new(logics, vec![coin, listener])? })
        })
    }

    fn entries(&self) -> [Vec<(Vec<u8>, Vec<u8>)>; 2] {
        [self.coin, self.listener].map(|id| self.harness.state(id).prefix(b"").collect())
    }

    fn take_random_step(&mut self, seed: u64) -> Result<(), Ignored> {
        let rng = &mut StdRng::seed_from_u64(seed);
        let [from, to] = [(); 2].map(|()| Account([rng.gen_range(0..6); 32]));
        let held = currency::balance(&self.harness.state(self.coin), from);
        let amount = [0, held, held.saturating_add(1), u64::MAX, held / 2, held / 7, 1][rng.gen_range(0..7)];
        let mut payload = currency::transfer(to, amount, rng.gen_bool(0.3).then_some(self.listener));
        // The two listeners' ids differ, so they are left whole.
        let plain = currency::transfer(to, amount, None);
        match rng.gen_range(0..10) {
            0 | 1 => return self.harness.pay_fee(self.coin, from, to, amount).unwrap(),
            2 => payload = (0..rng.gen_range(0..60)).map(|_| rng.r#gen()).collect(),
            3 => payload.truncate(rng.gen_range(0..payload.len())),
            4 => payload.extend([&b"\x1a\x01x"[..], b"\x20\x05", b"\x0a\x00", b"\x23\x24"][rng.gen_range(0..4)]),
            5 => {
                payload = plain;
                let at = rng.gen_range(0..payload.len());
                payload[at] ^= 1 << rng.gen_range(0..8);
            }
            _ => {}
        }
        self.harness.send(self.coin, from, &payload).unwrap().map(drop)
    }
}

#[test]
fn random_messages_and_fees_have_the_same_outcomes_and_leave_the_same_balances() {
    let balances = [(Account([0; 32]), u64::MAX - 2000), (Account([1; 32]), 1500), (Account([1; 32]), 500)];
    let [mut native, mut module] = Books::both(&currency::descriptor(&balances).parameters).map(Result::unwrap);
    let mut reasons = std::collections::BTreeSet::new();
    for seed in 0..5000 {
        let outcome = native.take_random_step(seed);
        assert_eq!(module.take_random_step(seed), outcome, "seed {seed}");
        reasons.insert(outcome.map_err(|reason| reason.0.replace(|c: char| c.is_ascii_digit(), "")));
    }
    assert_eq!(module.entries(), native.entries());
    assert_eq!(reasons.len(), 6, "{reasons:?}");
    assert!(native.entries().iter().all(|entries| entries.len() > 50));
}

#[test]
fn the_same_parameters_are_refused() {
    let too_much = currency::descriptor(&[(Account([0; 32]), u64::MAX), (Account([1; 32]), 1)]).parameters;
    for parameters in [too_much, vec![1; 39], vec![1; 41]] {
        let [native, module] = Books::both(&parameters).map(Result::err);
        assert!(matches!(native, Some(AppError::Parameters(_))));
        assert_eq!(module, native);
    }
}

#[test]
fn it_starts_from_a_mebibyte_of_balances() {
    let balances: Vec<_> = (1..=26_200u64).map(|n| (Account(Hash::of(&n.to_be_bytes()).0), n)).collect();
    let [native, module] = Books::both(&currency::descriptor(&balances).parameters).map(Result::unwrap);
    assert_eq!(module.harness.state(module.coin).number(&balances[26_199].0.0), 26_200);
    assert!(module.entries() == native.entries());
}

//! One history, from its seed to its outcome.

use super::{
    actors::cast::Cast,
    adversary::{stage::Stage, validators},
    checks::ending,
    log::Outcome,
};

const ROUND_MILLIS: u64 = 10_000;
/// Enough for the clock to pass a header that was dated ahead, and then for news to cross the network and come back.
const CALM_ROUNDS: u64 = 8;

pub(super) fn history(seed: u64) -> Outcome {
    let mut stage = Stage::new(seed);
    stage.log.tell(format!("{:?}", stage.plot));
    let rounds = stage.dice.within(5..=10);
    let mut cast = Cast::new(&stage, rounds);
    for round in 0..rounds + CALM_ROUNDS {
        stage.log.tell(format!("-- round {round}"));
        stage.is_calm = round >= rounds;
        // The chain ends with an honest block, and then stands still.
        if round <= rounds {
            validators::act(&mut stage);
        }
        cast.play(&stage, round);
        stage.millis += ROUND_MILLIS;
    }
    ending::check(&stage, &cast);
    stage.log.finish()
}

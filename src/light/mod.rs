//! Whom to believe: which headers are the chain's, the one history, verdicts on blocks, and fraud.
//!
//! Nothing here does I/O or reads a clock. A rule that lacks something stops and names its need. The caller gets
//! that from anywhere, has it checked, and applies the rule again. So the sampler, the commands, the application
//! runner and the storage node share every rule, and a simulation can try them with no sockets.

mod binding;
mod fraud;
mod history;
mod intake;
mod need;
mod rules;
mod shown;
#[cfg(test)]
mod simulation;
mod stop;
mod tally;
pub(crate) mod text;
mod trust;

pub use tally::Verdict;
pub use trust::{genesis::Genesis, header::Header};

pub(crate) use binding::Binding;
pub(crate) use fraud::{
    charge::{Charge, Conviction},
    docket::Docket,
    wire::FraudWire,
};
pub(crate) use history::testimony::{Testimony, TestimonyWire};
pub(crate) use intake::{Heard, Intake};
pub(crate) use need::{Answer, Fact, Need};
pub(crate) use rules::light::{Anchor, Light, News};
pub(crate) use shown::Shown;
pub(crate) use stop::{Result, Stop};
pub(crate) use tally::{Retention, Tally};
#[cfg(any(test, fuzzing))]
pub(crate) use trust::signing::{sign_header, sole_validator};
pub(crate) use trust::{
    checkpoint::{Checkpoint, Rules},
    header::{LightBlock, MAX_VALIDATORS, validator_set},
    headers::Later,
};

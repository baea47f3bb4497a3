//! Transactions that travel beside CometBFT, and the move to the rules that allow them.

mod catching_up;
mod dishonest;
mod everyday;
mod failures;
mod rig;
mod rogue;
mod rules;
mod upgrade;

//! Nobody pays twice, jumps the queue, or loses state.

pub mod fair_fees;
mod pay_once;
mod state;
mod stores;
mod work;

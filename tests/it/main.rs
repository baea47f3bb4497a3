//! Tests from outside the crate: against Celestia's figures and code, through ABCI, and on real CometBFT.

mod abci;
mod celestia;
mod commands;
mod end_to_end;
mod invalid_blocks;
mod lying_server;
mod queries;
mod support;
mod vectors;

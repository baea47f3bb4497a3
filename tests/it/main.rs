//! Tests from outside the crate: against Celestia's figures and code, through ABCI, and on real CometBFT.

mod abci;
mod api;
mod applications;
mod celestia;
mod cheating;
mod commands;
mod end_to_end;
mod fees;
mod goals;
mod headers;
mod invalid_blocks;
mod lying_server;
mod queries;
mod sampler;
mod support;
mod vectors;

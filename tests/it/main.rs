//! Tests from outside the crate: against Celestia's figures and code, through ABCI, and on real CometBFT.

mod abci;
mod api;
mod applications;
mod celestia;
mod cheating;
mod commands;
mod docs;
mod end_to_end;
mod evaluation;
mod explorer;
mod faults;
mod fees;
mod gateways;
mod goals;
mod headers;
mod invalid_blocks;
mod layers;
mod limits;
mod lying_server;
mod operations;
mod queries;
mod sampler;
mod stored_homes;
mod support;
mod validator_changes;
mod vectors;

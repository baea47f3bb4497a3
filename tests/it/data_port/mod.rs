//! A node's data port, on real CometBFT.

mod cache;
mod callers;
mod client;
mod homes;
mod limits;
mod node;
mod openapi;
mod routes;
mod slow;

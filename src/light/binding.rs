//! What ties a store to one chain and one history.

use prost::Message;

use super::history::{
    coverage::Coverage,
    testimony::{Testimony, TestimonyWire},
};
use crate::da::Hash;

#[derive(Debug, Clone, Default)]
pub(crate) struct Binding {
    /// The genesis fingerprint or header hash that trust started from. `None` in a store of format 1.
    pub(crate) anchor: Option<Hash>,
    /// The fingerprint of the genesis, if one was ever given.
    pub(crate) genesis: Option<Hash>,
    /// All that the store holds is part of the history up to this block.
    pub(crate) head: Option<Testimony>,
    pub(crate) read: Coverage,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(bytes = "vec", tag = "1")]
    anchor: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    genesis: Vec<u8>,
    #[prost(message, optional, tag = "3")]
    head: Option<TestimonyWire>,
    #[prost(uint64, repeated, tag = "4")]
    read: Vec<u64>,
}

impl Binding {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let bytes = |hash: Option<Hash>| hash.map(|hash| hash.0.to_vec()).unwrap_or_default();
        let (head, read) = (self.head.as_ref().map(Testimony::to_wire), self.read.to_numbers());
        Wire { anchor: bytes(self.anchor), genesis: bytes(self.genesis), head, read }.encode_to_vec()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let wire = Wire::decode(bytes).map_err(|_| "the record of its chain is unreadable")?;
        Ok(Self {
            anchor: wire.anchor[..].try_into().ok(),
            genesis: wire.genesis[..].try_into().ok(),
            head: wire.head.as_ref().map(Testimony::from_wire).transpose()?,
            read: Coverage::from_numbers(&wire.read),
        })
    }
}

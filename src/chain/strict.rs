//! Reads protobuf that has exactly one valid encoding: fields in order, shortest varints, no
//! default values and nothing unknown. It copies nothing, and allocates nothing.

use bytes::{Buf, Bytes};
use prost::encoding::{decode_varint, encoded_len_varint};

/// The bytes are not the one valid encoding.
pub(super) struct NotCanonical;

pub(super) struct Fields(pub(super) Bytes);

impl Fields {
    /// The varint after this one-byte key, if the key comes next.
    fn after_key(&mut self, key: u8) -> Result<Option<u64>, NotCanonical> {
        if self.0.first() != Some(&key) {
            return Ok(None);
        }
        self.0.advance(1);
        let before = self.0.len();
        let value = decode_varint(&mut self.0).map_err(|_| NotCanonical)?;
        let shortest = before - self.0.len() == encoded_len_varint(value);
        if shortest && value != 0 { Ok(Some(value)) } else { Err(NotCanonical) }
    }

    pub(super) fn varint(&mut self, field: u8) -> Result<Option<u64>, NotCanonical> {
        self.after_key(field << 3)
    }

    pub(super) fn bytes(&mut self, field: u8) -> Result<Option<Bytes>, NotCanonical> {
        match self.after_key(field << 3 | 2)? {
            None => Ok(None),
            Some(length) if length <= self.0.len() as u64 => Ok(Some(self.0.split_to(length as usize))),
            Some(_) => Err(NotCanonical),
        }
    }

    pub(super) fn end(self) -> Result<(), NotCanonical> {
        if self.0.is_empty() { Ok(()) } else { Err(NotCanonical) }
    }
}

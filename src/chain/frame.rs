//! What a data port pushes. Each frame goes after its length, as a varint. An empty one only shows that the line is up.

use bytes::{Buf, Bytes, BytesMut};
use prost::Message;

use super::{ChainProofError, gift::Call};
use crate::da::{Axis, ProofError, Roots, Width, pack::Nodes};

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Frame {
    /// A signed header with its validators, in brief.
    #[prost(bytes = "bytes", tag = "1")]
    pub(crate) header: Bytes,
    /// The value of `/commitment` under that header, unless the node lacks it or it is large.
    #[prost(bytes = "bytes", tag = "2")]
    pub(crate) commitment: Bytes,
    /// The roots of the block in the next frame that has a header.
    #[prost(message, optional, tag = "3")]
    roots: Option<Nodes>,
    /// A value of `/fraud`.
    #[prost(bytes = "bytes", tag = "4")]
    pub(crate) fraud: Bytes,
    /// The node lacks a square, and calls for its shares.
    #[prost(message, optional, tag = "5")]
    pub(crate) call: Option<Call>,
}

impl Frame {
    /// Room for the largest fraud proof.
    pub(crate) const MAX_BYTES: usize = 4 << 20;
    /// A server sends a frame at least this often.
    pub(crate) const HEARTBEAT_SECONDS: u64 = 15;

    pub(crate) fn of_header(header: Vec<u8>, commitment: Bytes) -> Self {
        Self { header: header.into(), commitment, ..Self::default() }
    }

    pub(crate) fn of_roots(roots: &Roots) -> Self {
        let nodes = [roots.of(Axis::Row), roots.of(Axis::Column)].concat();
        Self { roots: Some(Nodes::pack_by_side(&nodes)), ..Self::default() }
    }

    pub(crate) fn of_fraud(proof: Vec<u8>) -> Self {
        Self { fraud: proof.into(), ..Self::default() }
    }

    pub(crate) fn of_call(call: Call) -> Self {
        Self { call: Some(call), ..Self::default() }
    }

    /// Its roots as the value of `/roots`, not yet checked.
    pub(crate) fn take_roots(&mut self) -> Result<Option<Vec<u8>>, ProofError> {
        let Some(roots) = self.roots.take() else { return Ok(None) };
        Ok(Some(roots.pair_sides(2 * Width::MAX.extended())?.encode_to_vec()))
    }

    pub(crate) fn with_length(&self) -> Bytes {
        self.encode_length_delimited_to_vec().into()
    }

    /// Takes a frame off the front of what a stream has brought, if it is all there.
    pub(crate) fn split_from(stream: &mut BytesMut) -> Result<Option<Self>, ChainProofError> {
        const TOO_LONG: ChainProofError = ChainProofError::Malformed("a frame is longer than 4 MiB");
        let Some(last) = stream.iter().take(4).position(|byte| byte & 0x80 == 0) else {
            return if stream.len() < 4 { Ok(None) } else { Err(TOO_LONG) };
        };
        let length = prost::decode_length_delimiter(&stream[..=last])?;
        if length > Self::MAX_BYTES {
            return Err(TOO_LONG);
        }
        if stream.len() <= last + length {
            return Ok(None);
        }
        stream.advance(last + 1);
        Ok(Some(Self::decode(&stream.split_to(length)[..])?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::{Square, testing::blob};

    #[test]
    fn frames_come_whole_however_the_stream_is_cut() {
        let frames = [Frame::of_fraud(vec![7; 300]), Frame::default(), Frame::of_header(vec![1], vec![2].into())];
        let (mut stream, mut read) = (BytesMut::new(), Vec::new());
        for byte in frames.iter().flat_map(Frame::with_length) {
            stream.extend([byte]);
            read.extend(Frame::split_from(&mut stream).unwrap());
        }
        assert_eq!(read, frames);
        for start in [[0x81, 0x80, 0x80, 0x02], [0xFF; 4]] {
            assert!(Frame::split_from(&mut start[..].into()).is_err());
        }
    }

    #[test]
    fn pushed_roots_are_shorter_and_give_the_value_of_the_query() {
        let blobs: Vec<_> = (1..=120).map(|number| blob(number, 3_500)).collect();
        let square = Square::from_blobs(&blobs, Width::MAX).unwrap().0;
        let (mut frame, value) = (Frame::of_roots(square.roots()), square.roots().to_bytes());
        assert!(frame.encoded_len() < value.len());
        assert_eq!(frame.take_roots(), Ok(Some(value)));
    }
}

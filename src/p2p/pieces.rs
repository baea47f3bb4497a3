//! Reading a stream to its end, a piece at a time.

use std::io;

use futures::{AsyncRead, AsyncReadExt};

pub(super) const PIECE: usize = 16 << 10;

/// Appends a piece. Returns whether it was whole, so that more may follow. `read_to_end` would clear all of the
/// vector's spare room each time that it is polled.
pub(super) async fn read_piece(stream: &mut (impl AsyncRead + Unpin), bytes: &mut Vec<u8>) -> io::Result<bool> {
    let mut filled = bytes.len();
    bytes.extend_from_slice(&[0; PIECE]);
    while filled < bytes.len() {
        match stream.read(&mut bytes[filled..]).await? {
            0 => {
                bytes.truncate(filled);
                return Ok(false);
            }
            count => filled += count,
        }
    }
    Ok(true)
}

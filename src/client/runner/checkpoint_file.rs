//! A checkpoint's bytes.
//!
//! Format 1: the line `lazyledger checkpoint 1`; the [`Head`]; each entry's key and value, in the order of the keys;
//! and an empty key. Each of those after the line comes after its length, a big-endian u32.

use std::io::{self, BufRead, Read, Write};

use prost::Message;

use crate::{
    apps::{Upgrade, overlay::Pair, root::Choices},
    client::error::{ClientError, Result},
};

const MARK: &str = "lazyledger checkpoint ";
const FORMAT: u32 = 1;
/// Room for the most descriptors and modules, of 1 MiB each.
const MAX_HEAD: usize = 200 << 20;
const MAX_FIELD: usize = 64 << 20;

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Head {
    #[prost(string, tag = "1")]
    pub(super) chain_id: String,
    #[prost(uint64, tag = "2")]
    pub(super) height: u64,
    #[prost(bytes = "vec", tag = "3")]
    pub(super) header: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    pub(super) state_root: Vec<u8>,
    #[prost(bytes = "vec", tag = "5")]
    pub(super) choices: Vec<u8>,
    /// Each one's dependencies come before it.
    #[prost(bytes = "vec", repeated, tag = "6")]
    pub(super) descriptors: Vec<Vec<u8>>,
    #[prost(bytes = "vec", repeated, tag = "7")]
    pub(super) modules: Vec<Vec<u8>>,
}

pub(super) fn refused(cause: impl std::fmt::Display) -> ClientError {
    ClientError::Input(format!("the checkpoint is refused: {cause}"))
}

fn unreadable(error: io::Error) -> ClientError {
    if error.kind() == io::ErrorKind::UnexpectedEof { refused("it is cut short") } else { refused(error) }
}

pub(super) fn write_field(output: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    output.write_all(&(bytes.len() as u32).to_be_bytes())?;
    output.write_all(bytes)
}

fn read_field(input: &mut impl Read, most: usize, bytes: &mut Vec<u8>) -> Result<()> {
    let mut length = [0; 4];
    input.read_exact(&mut length).map_err(unreadable)?;
    let length = u32::from_be_bytes(length) as usize;
    if length > most {
        return Err(refused(format!("it is damaged: a record of {length} bytes is above the limit of {most}")));
    }
    bytes.resize(length, 0);
    input.read_exact(bytes).map_err(unreadable)
}

/// Returns false at the end.
pub(super) fn read_entry(input: &mut impl BufRead, (key, value): &mut Pair) -> Result<bool> {
    read_field(input, MAX_FIELD, key)?;
    if !key.is_empty() {
        return read_field(input, MAX_FIELD, value).map(|()| true);
    }
    if input.fill_buf().map_err(unreadable)?.is_empty() { Ok(false) } else { Err(refused("it goes on after its end")) }
}

impl Head {
    pub(super) fn write(&self, output: &mut impl Write) -> io::Result<()> {
        writeln!(output, "{MARK}{FORMAT}")?;
        write_field(output, &self.encode_to_vec())
    }

    pub(crate) fn read(input: &mut impl BufRead) -> Result<Self> {
        let mut bytes = Vec::new();
        input.take(MARK.len() as u64 + 11).read_until(b'\n', &mut bytes).map_err(unreadable)?;
        let line = String::from_utf8_lossy(&bytes);
        match line.strip_prefix(MARK).and_then(|format| format.strip_suffix('\n')?.parse().ok()) {
            Some(FORMAT) => {}
            Some(found) if found > FORMAT => {
                let cause =
                    format!("it has format version {found}, and this release reads up to {FORMAT}; upgrade lazyledger");
                return Err(refused(cause));
            }
            _ => return Err(refused("it is not a file of `lazyledger app export`, or it has been changed as text")),
        }
        read_field(input, MAX_HEAD, &mut bytes)?;
        Self::decode(&bytes[..]).map_err(|_| refused("it is damaged: its head is unreadable"))
    }

    pub(super) fn read_choices(&self) -> Result<Choices> {
        Choices::from_bytes(&self.choices).map_err(refused)
    }

    /// What it says that it was run under. Its root has not been checked.
    pub(crate) fn upgrades(&self) -> Result<Vec<Upgrade>> {
        Ok(self.read_choices()?.upgrades)
    }
}

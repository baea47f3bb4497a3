//! Why no client can run a module.

use wasmparser::BinaryReaderError;

use super::{Module, limits::Allowance};

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("it is for version {0} of the host, and the newest here is {newest}: upgrade lazyledger", newest = Module::VERSION)]
    Version(u32),
    #[error("it is in WebAssembly's text format: assemble it first, as with wat2wasm")]
    Text,
    #[error("it is not a WebAssembly module")]
    NotWasm,
    #[error("it is too large: it has {0} bytes, and the limit is {limit}", limit = Module::MAX_BYTES)]
    TooLarge(usize),
    #[error("it has more than {0} {1}")]
    TooMany(u32, &'static str),
    #[error("it is not valid, or uses a feature that modules may not: {0}")]
    Invalid(String),
    #[error("it uses floating-point numbers, which differ between machines: use integers ({0})")]
    Floats(String),
    #[error("it uses the instruction {0}, which modules may not")]
    Instruction(String),
    #[error("it imports {0}, which the host does not have")]
    Import(String),
    #[error("it imports {0} with another type than the host's")]
    ImportType(String),
    #[error("it does not export the function `transition`")]
    NoTransition,
    #[error("its export `{0}` must be a function with no parameters and no result")]
    ExportType(&'static str),
    #[error("it has no memory")]
    NoMemory,
    #[error("a segment lies outside its {0}")]
    Segment(&'static str),
    #[error(
        "setting it up costs {0} fuel, and a short message has only {fuel}: start it with less memory or data",
        fuel = Allowance::SHARE.fuel
    )]
    Setup(u64),
}

impl Refusal {
    /// `place` says where in the module the validator has stopped.
    pub(super) fn invalid(error: &BinaryReaderError, place: String) -> Self {
        if error.message().contains("float") {
            return Self::Floats(place);
        }
        Self::Invalid(format!("{} ({place})", printable(error.message().as_bytes())))
    }
}

impl From<BinaryReaderError> for Refusal {
    fn from(error: BinaryReaderError) -> Self {
        Self::invalid(&error, format!("at byte {}", error.offset()))
    }
}

pub(super) fn at_most(count: impl Into<u64>, limit: u32, what: &'static str) -> Result<(), Refusal> {
    if count.into() > limit.into() { Err(Refusal::TooMany(limit, what)) } else { Ok(()) }
}

/// The start of a module's own words, with nothing that could steer a terminal or reorder a line.
pub(super) fn printable(words: &[u8]) -> String {
    let is_steering = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let start = &words[..words.len().min(super::limits::REASON_BYTES)];
    start.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|&c| !is_steering(c)).collect()
}

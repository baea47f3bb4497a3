//! The codes with which a node refuses a query or a transaction. They never change meaning.

/// Why a node gives no answer to a query. An answer, even that a namespace is empty, has code 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
#[non_exhaustive]
pub enum QueryCode {
    /// The path is not a query, or asks for something outside the square.
    BadRequest = 1,
    /// The node has not committed that height yet.
    NotYetCommitted = 2,
    /// The node no longer keeps that height, or never had it.
    Pruned = 3,
    /// The block is committed, but the node does not have its square.
    Unavailable = 4,
    /// The block is proved fraudulent. The value holds the proof.
    Invalid = 5,
    /// The node knows no such transaction, header hash or blob. This is its word, not a proof.
    NotFound = 6,
    /// The node has no time for so costly a query just now. Ask again.
    Busy = 7,
    /// The node could not read its store.
    Failed = 8,
}

impl QueryCode {
    /// The code with this number, if this release knows it.
    pub fn from_number(number: u32) -> Option<Self> {
        use QueryCode::*;
        [BadRequest, NotYetCommitted, Pruned, Unavailable, Invalid, NotFound, Busy, Failed]
            .into_iter()
            .find(|&code| code as u32 == number)
    }
}

/// Why CheckTx refuses a transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
#[non_exhaustive]
pub enum CheckCode {
    /// It is neither form of transaction.
    Malformed = 1,
    /// It is above a limit, or could never fit in a square.
    TooLarge = 2,
    /// It poses as a block commitment.
    ForgedCommitment = 3,
    /// A recent block holds it.
    AlreadyCommitted = 4,
    /// Its last height has passed.
    Expired = 5,
    /// Its last height is too far ahead, or this node does not remember all the blocks that could hold it.
    OutsideWindow = 6,
    /// Too much is waiting already, or this transaction has waited too long. Send it again later.
    MempoolFull = 7,
    /// This node does not accept its fee, or wants one.
    Fee = 8,
    /// The node has no chain yet, could not read its store, or lacks the bytes that a reference names.
    NotReady = 9,
    /// It holds a validator change, or a move to later rules, that would have no effect.
    ValidatorChange = 10,
}

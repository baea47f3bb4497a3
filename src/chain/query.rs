//! Query paths.

use std::{fmt, str::FromStr};

use crate::da::{Cell, Hash, Namespace, NamespaceError, Place};

/// How a query names a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BlockRef {
    /// By height.
    Height(u64),
    /// The newest block that the node has.
    Latest,
    /// By header hash.
    Hash(Hash),
}

/// A question for a node. It is written and parsed as an ABCI query path, without the `/json` prefix.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Query {
    /// `/params`
    Params,
    /// `/validators`: the set after the last block.
    Validators,
    /// `/commitment/BLOCK`
    Commitment(BlockRef),
    /// `/roots/BLOCK`
    Roots(BlockRef),
    /// `/namespace/BLOCK/NS[/ROW]`: the page from that row.
    Namespace(BlockRef, Namespace, usize),
    /// `/samples/BLOCK/ROW.COL,…`
    Samples(BlockRef, Vec<Cell>),
    /// `/blob/BLOCK/NS/COMMITMENT[/INDEX]`: the first such blob at or after that index.
    Blob(BlockRef, Namespace, Hash, u32),
    /// `/subtrees/BLOCK/INDEX/SHARES`
    Subtrees(BlockRef, Place),
    /// `/rows/BLOCK[/ROW]`: a page of the original square.
    Rows(BlockRef, usize),
    /// `/tx/HASH`
    Tx(Hash),
    /// `/txs/BLOCK[/INDEX]`: a page of the block's transaction hashes.
    Txs(BlockRef, u32),
    /// `/history/BLOCK/FROM/TO`: against that block's header.
    History(BlockRef, u64, u64),
    /// `/range/FROM/TO/NS`
    Range(u64, u64, Namespace),
    /// `/fraud[/FROM/TO]`: the first fraud proof for a height in that range.
    Fraud(u64, u64),
    /// `/header/BLOCK`: a signed header that the node's own CometBFT may not have.
    Header(BlockRef),
    /// `/row/BLOCK/ROW`: one row of the extended square.
    Row(BlockRef, u16),
}

/// Why a path is not a query. No variant repeats the path, which may hold anything.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// No query has this shape.
    #[error(
        "unknown path; the paths are /params, /validators, /commitment/BLOCK, /roots/BLOCK, /namespace/BLOCK/NS[/ROW], \
         /samples/BLOCK/ROW.COL,..., /blob/BLOCK/NS/COMMITMENT[/INDEX], /subtrees/BLOCK/INDEX/SHARES, \
         /rows/BLOCK[/ROW], /row/BLOCK/ROW, /tx/HASH, /txs/BLOCK[/INDEX], /history/BLOCK/FROM/TO, /range/FROM/TO/NS, \
         /fraud[/FROM/TO] and /header/BLOCK, each also under /json"
    )]
    UnknownPath,
    /// One part of the path is not what its position calls for.
    #[error("expected {0}")]
    Expected(&'static str),
    /// The namespace is refused.
    #[error(transparent)]
    Namespace(#[from] NamespaceError),
}

impl Query {
    /// The most cells in one `/samples` query.
    pub const MAX_CELLS: usize = 64;
    /// The longest path, in bytes.
    pub const MAX_PATH: usize = 1024;

    /// The one block that it asks about, if it names one.
    pub(crate) fn block(&self) -> Option<BlockRef> {
        match self {
            Self::Params | Self::Validators | Self::Tx(_) | Self::Range(..) | Self::Fraud(..) => None,
            Self::Commitment(block)
            | Self::Roots(block)
            | Self::Namespace(block, ..)
            | Self::Samples(block, _)
            | Self::Blob(block, ..)
            | Self::Subtrees(block, _)
            | Self::Rows(block, _)
            | Self::Row(block, _)
            | Self::Txs(block, _)
            | Self::History(block, ..)
            | Self::Header(block) => Some(*block),
        }
    }
}

fn number<T: FromStr>(text: &str, what: &'static str) -> Result<T, QueryError> {
    text.parse().ok().filter(|_| !text.starts_with('+')).ok_or(QueryError::Expected(what))
}

fn height(text: &str) -> Result<u64, QueryError> {
    number(text, "a height from 1 up").map(std::num::NonZeroU64::get)
}

fn heights(from: &str, to: &str) -> Result<(u64, u64), QueryError> {
    let (from, to) = (height(from)?, if to.eq_ignore_ascii_case("latest") { u64::MAX } else { height(to)? });
    if from <= to { Ok((from, to)) } else { Err(QueryError::Expected("FROM to be at most TO")) }
}

fn hash(text: &str) -> Result<Hash, QueryError> {
    text.parse().map_err(|_| QueryError::Expected("a hash of 64 hex digits"))
}

fn cells(text: &str) -> Result<Vec<Cell>, QueryError> {
    const CELLS: &str = "1 to 64 cells, each as ROW.COL, with commas between them";
    let cell = |text: &str| {
        let (row, col) = text.trim().split_once('.').ok_or(QueryError::Expected(CELLS))?;
        Ok(Cell { row: number(row, CELLS)?, col: number(col, CELLS)? })
    };
    if text.split(',').count() > Query::MAX_CELLS {
        return Err(QueryError::Expected(CELLS));
    }
    text.split(',').map(cell).collect()
}

impl FromStr for BlockRef {
    type Err = QueryError;

    fn from_str(text: &str) -> Result<Self, QueryError> {
        if text.eq_ignore_ascii_case("latest") {
            return Ok(Self::Latest);
        }
        let named = hash(text).map(Self::Hash).or_else(|_| height(text).map(Self::Height));
        named.map_err(|_| QueryError::Expected("a block: a height from 1 up, `latest`, or a header hash in hex"))
    }
}

impl fmt::Display for BlockRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Height(height) => height.fmt(f),
            Self::Latest => f.write_str("latest"),
            Self::Hash(hash) => hash.fmt(f),
        }
    }
}

impl FromStr for Query {
    type Err = QueryError;

    fn from_str(path: &str) -> Result<Self, QueryError> {
        if path.len() > Self::MAX_PATH {
            return Err(QueryError::Expected("a path of at most 1024 bytes"));
        }
        let row =
            |rest: &[&str]| rest.first().map_or(Ok(0), |text| number::<u16>(text, "a row number").map(usize::from));
        let parts: Vec<_> = path.trim_matches('/').split('/').collect();
        Ok(match parts[..] {
            ["params"] => Self::Params,
            ["validators"] => Self::Validators,
            ["commitment", block] => Self::Commitment(block.parse()?),
            ["roots", block] => Self::Roots(block.parse()?),
            ["namespace", block, namespace, ref rest @ ..] if rest.len() <= 1 => {
                Self::Namespace(block.parse()?, namespace.parse()?, row(rest)?)
            }
            ["samples", block, list] => Self::Samples(block.parse()?, cells(list)?),
            ["blob", block, namespace, commitment, ref rest @ ..] if rest.len() <= 1 => {
                let from = rest.first().map_or(Ok(0), |text| number(text, "a share index"))?;
                Self::Blob(block.parse()?, namespace.parse()?, hash(commitment)?, from)
            }
            ["subtrees", block, index, shares] => {
                let place = Place { index: number(index, "a share index")?, shares: number(shares, "a share count")? };
                Self::Subtrees(block.parse()?, place)
            }
            ["rows", block, ref rest @ ..] if rest.len() <= 1 => Self::Rows(block.parse()?, row(rest)?),
            ["row", block, index] => Self::Row(block.parse()?, number(index, "a row number")?),
            ["tx", tx] => Self::Tx(hash(tx)?),
            ["txs", block, ref rest @ ..] if rest.len() <= 1 => {
                Self::Txs(block.parse()?, rest.first().map_or(Ok(0), |text| number(text, "a transaction's index"))?)
            }
            ["history", block, from, to] => {
                let (from, to) = heights(from, to)?;
                Self::History(block.parse()?, from, to)
            }
            ["range", from, to, namespace] => {
                let (from, to) = heights(from, to)?;
                Self::Range(from, to, namespace.parse()?)
            }
            ["fraud"] => Self::Fraud(1, u64::MAX),
            ["fraud", from, to] => heights(from, to).map(|(from, to)| Self::Fraud(from, to))?,
            ["header", block] => Self::Header(block.parse()?),
            _ => return Err(QueryError::UnknownPath),
        })
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Params => write!(f, "/params"),
            Self::Validators => write!(f, "/validators"),
            Self::Commitment(block) => write!(f, "/commitment/{block}"),
            Self::Roots(block) => write!(f, "/roots/{block}"),
            Self::Namespace(block, namespace, row) => write!(f, "/namespace/{block}/{namespace}/{row}"),
            Self::Samples(block, cells) => {
                write!(f, "/samples/{block}/{}", cells.iter().map(Cell::to_string).collect::<Vec<_>>().join(","))
            }
            Self::Blob(block, namespace, commitment, from) => {
                write!(f, "/blob/{block}/{namespace}/{commitment}/{from}")
            }
            Self::Subtrees(block, place) => write!(f, "/subtrees/{block}/{}/{}", place.index, place.shares),
            Self::Rows(block, row) => write!(f, "/rows/{block}/{row}"),
            Self::Row(block, row) => write!(f, "/row/{block}/{row}"),
            Self::Tx(hash) => write!(f, "/tx/{hash}"),
            Self::Fraud(from, to) => write!(f, "/fraud/{from}/{to}"),
            Self::Header(block) => write!(f, "/header/{block}"),
            Self::Txs(block, from) => write!(f, "/txs/{block}/{from}"),
            Self::History(block, from, to) => write!(f, "/history/{block}/{from}/{to}"),
            Self::Range(from, to, namespace) => write!(f, "/range/{from}/{to}/{namespace}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_parse_back_from_how_they_are_written() {
        let hash = "ab".repeat(32);
        let paths = [
            "/params".into(),
            "/commitment/latest".into(),
            format!("/roots/{hash}"),
            "/namespace/7/myapp/3".into(),
            "/samples/7/0.1,1023.1023".into(),
            format!("/blob/7/myapp/{hash}/4"),
            "/subtrees/7/2/65".into(),
            "/rows/7/16".into(),
            "/row/7/255".into(),
            format!("/tx/{hash}"),
            "/txs/7/2".into(),
            "/fraud/1/9".into(),
            "/header/7".into(),
            "/history/9/1/8".into(),
            "/range/1/8/myapp".into(),
        ];
        for path in paths {
            assert_eq!(path.parse::<Query>().unwrap().to_string(), path);
        }
        assert_eq!(format!("tx/0x{}/", hash.to_uppercase()).parse(), Ok(Query::Tx(Hash([0xAB; 32]))));
    }

    #[test]
    fn bad_paths_are_refused() {
        let many = format!("/samples/1/{}", ["0.0"; 65].join(","));
        let parity = format!("/namespace/1/{}", Namespace::PARITY);
        let padding = format!("/namespace/1/{}", Namespace::TAIL_PADDING);
        let paths =
            ["", "/roots", "/roots/0", "/roots/-1", "/roots/1/2", "/samples/1/", "/samples/1/65536.0", "/range/2/1/ab"];
        for path in paths.into_iter().chain([&many[..], &parity, &padding, "/roots/18446744073709551616"]) {
            assert!(path.parse::<Query>().is_err(), "{path}");
        }
    }
}

//! Sizes and positions in a square.

use std::{fmt, ops::Range, str::FromStr};

use super::Hash;

/// The width k of the original square: a power of two from 1 to 512. The extended square is 2k wide.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "u64")]
pub struct Width(u16);

/// The number is not a square width.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("a square width is a power of two from 1 to 512")]
#[non_exhaustive]
pub struct WidthError;

impl Width {
    /// The width of an empty block.
    pub const MIN: Self = Self(1);
    /// The largest width that a chain allows unless its genesis says otherwise: 8 MiB of shares.
    pub const DEFAULT_MAX: Self = Self(128);
    /// The largest width that any chain can allow: 128 MiB of shares.
    pub const MAX: Self = Self(512);

    /// The width `k`.
    pub fn new(k: usize) -> Result<Self, WidthError> {
        if k.is_power_of_two() && k <= Self::MAX.get() { Ok(Self(k as u16)) } else { Err(WidthError) }
    }

    /// The smallest width with room for this many shares.
    pub(crate) fn holding(shares: usize) -> Result<Self, WidthError> {
        Self::new(side_for(shares))
    }

    /// k.
    pub const fn get(self) -> usize {
        self.0 as usize
    }

    /// 2k.
    pub const fn extended(self) -> usize {
        2 * self.get()
    }

    /// k²: the shares of the original square.
    pub const fn shares(self) -> usize {
        self.get() * self.get()
    }

    /// 4k²: the cells of the extended square.
    pub const fn cells(self) -> usize {
        4 * self.shares()
    }
}

/// The smallest power of two whose square is at least `shares`.
fn side_for(shares: usize) -> usize {
    (shares.saturating_sub(1).isqrt() + 1).next_power_of_two()
}

impl TryFrom<u64> for Width {
    type Error = WidthError;

    fn try_from(k: u64) -> Result<Self, WidthError> {
        Self::new(k.try_into().map_err(|_| WidthError)?)
    }
}

impl FromStr for Width {
    type Err = WidthError;

    fn from_str(text: &str) -> Result<Self, WidthError> {
        Self::new(text.parse().map_err(|_| WidthError)?)
    }
}

impl fmt::Display for Width {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a block commits to, and what every proof about its square is checked against.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SquareId {
    /// The width of the original square.
    pub width: Width,
    /// The root over all row and column roots.
    pub data_root: Hash,
}

/// Rows or columns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Axis {
    /// Left to right.
    Row,
    /// Top to bottom.
    Column,
}

impl Axis {
    pub(crate) fn crossing(self) -> Self {
        if self == Self::Row { Self::Column } else { Self::Row }
    }
}

/// A position in the extended square, written `ROW.COL`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct Cell {
    /// Counted from the top.
    pub row: u16,
    /// Counted from the left.
    pub col: u16,
}

impl Cell {
    /// The cell at `position` along row or column number `index`.
    pub(crate) fn on(axis: Axis, index: usize, position: usize) -> Self {
        let (row, col) = match axis {
            Axis::Row => (index, position),
            Axis::Column => (position, index),
        };
        Self { row: row as u16, col: col as u16 }
    }

    /// Which row or column the cell lies on, and how far along it.
    pub(crate) fn along(self, axis: Axis) -> (usize, usize) {
        match axis {
            Axis::Row => (self.row.into(), self.col.into()),
            Axis::Column => (self.col.into(), self.row.into()),
        }
    }

    /// Whether an extended square of this width has the cell.
    pub fn is_within(self, width: Width) -> bool {
        usize::from(self.row.max(self.col)) < width.extended()
    }

    /// Whether the cell is in the first quadrant.
    pub(crate) fn is_original(self, width: Width) -> bool {
        usize::from(self.row.max(self.col)) < width.get()
    }
}

/// `row << 16 | col`.
impl From<Cell> for u32 {
    fn from(cell: Cell) -> Self {
        Self::from(cell.row) << 16 | Self::from(cell.col)
    }
}

impl From<u32> for Cell {
    fn from(code: u32) -> Self {
        Self { row: (code >> 16) as u16, col: code as u16 }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.row, self.col)
    }
}

/// Where a blob lies in the original square, whose shares are counted row by row.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Place {
    /// The first share.
    pub index: u32,
    /// The number of shares.
    pub shares: u32,
}

/// A blob has at most about this many subtree roots under its commitment.
const SUBTREE_ROOT_THRESHOLD: usize = 64;

/// The width of a blob's subtrees. Its index is a multiple of this.
pub(crate) fn subtree_width(shares: usize) -> usize {
    match shares.div_ceil(SUBTREE_ROOT_THRESHOLD) {
        0 | 1 => 1,
        width => width.next_power_of_two().min(side_for(shares)),
    }
}

impl Place {
    pub(crate) fn new(index: usize, shares: usize) -> Self {
        Self { index: index as u32, shares: shares as u32 }
    }

    /// Whether a blob could lie here: not empty, aligned, and inside a square of this width.
    pub fn is_possible(self, width: Width) -> bool {
        self.shares > 0
            && u64::from(self.index) + u64::from(self.shares) <= width.shares() as u64
            && (self.index as usize).is_multiple_of(subtree_width(self.shares as usize))
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.index as usize..self.index as usize + self.shares as usize
    }

    /// The shares under each subtree root: full widths, then falling powers of two.
    pub(crate) fn subtrees(self) -> impl Iterator<Item = Range<usize>> {
        let full = subtree_width(self.shares as usize);
        let mut rest = self.range();
        std::iter::from_fn(move || {
            let size = full.min(1 << rest.len().checked_ilog2()?);
            rest.start += size;
            Some(rest.start - size..rest.start)
        })
    }
}

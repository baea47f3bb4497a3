//! Namespaces: 29 bytes that say which application a share belongs to, and their one spelling.

use std::{fmt, str::FromStr};

use super::hash::strip_hex_prefix;

pub(crate) const NAMESPACE_SIZE: usize = 29;
pub(crate) const ID_SIZE: usize = 10;
const ID_START: usize = NAMESPACE_SIZE - ID_SIZE;

/// A version byte and a 28-byte id. Parse one from text (`myapp`) or from `0x` hex.
///
/// Parsing yields only namespaces that users may post to: version 0, with a 10-byte id above 0xFF.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Namespace(pub(crate) [u8; NAMESPACE_SIZE]);

/// Why a namespace is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NamespaceError {
    /// Nothing was given.
    #[error("the namespace is empty")]
    Empty,
    /// The text is longer than an id.
    #[error(
        "a namespace is at most 10 bytes of text, and this one has {0}; shorten it, or give an id as 0x hex, which `lazyledger blob namespace NAME` derives"
    )]
    TooLong(usize),
    /// The text holds a character that would not survive every place where a namespace is typed.
    #[error("a namespace in text cannot hold {0:?}; leave it out, or give the id as 0x hex")]
    Character(char),
    /// What follows `0x` is not hex of a usable length.
    #[error("after 0x a namespace takes an even number of hex digits: up to 20 for an id, or 58 for all 29 bytes")]
    Hex,
    /// Not a version 0 namespace.
    #[error("a full namespace is 29 bytes, of which the first 19 are zero; padding and parity hold no blobs")]
    NotVersionZero,
    /// The id is one of the 256 lowest.
    #[error("namespace ids up to 0xff are reserved, which rules out names of one byte; use at least two")]
    Reserved,
}

impl Namespace {
    /// The namespace of every leaf outside the first quadrant.
    pub const PARITY: Self = Self([0xFF; NAMESPACE_SIZE]);

    /// The namespace of the shares that fill a square after its last blob.
    pub const TAIL_PADDING: Self = {
        let mut bytes = Self::PARITY.0;
        bytes[NAMESPACE_SIZE - 1] = 0xFE;
        Self(bytes)
    };

    /// The reserved namespace of validator changes.
    pub(crate) const VALIDATORS: Self = Self::version_zero(&[0, 0, 0, 0, 0, 0, 0, 0, 0, b'V']);

    /// The user namespace with this id, which is padded with zeros on the left to 10 bytes.
    pub fn from_id(id: &[u8]) -> Result<Self, NamespaceError> {
        if id.is_empty() {
            return Err(NamespaceError::Empty);
        }
        let start = ID_SIZE.checked_sub(id.len()).ok_or(NamespaceError::TooLong(id.len()))?;
        let mut padded = [0; ID_SIZE];
        padded[start..].copy_from_slice(id);
        Self::from_bytes(&Self::version_zero(&padded).0)
    }

    /// The user namespace with these 29 bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, NamespaceError> {
        let namespace = Self(bytes.try_into().map_err(|_| NamespaceError::NotVersionZero)?);
        match namespace.id() {
            None => Err(NamespaceError::NotVersionZero),
            Some([0, 0, 0, 0, 0, 0, 0, 0, 0, _]) => Err(NamespaceError::Reserved),
            Some(_) => Ok(namespace),
        }
    }

    /// All 29 bytes.
    pub fn as_bytes(&self) -> &[u8; NAMESPACE_SIZE] {
        &self.0
    }

    pub(crate) const fn version_zero(id: &[u8; ID_SIZE]) -> Self {
        let mut bytes = [0; NAMESPACE_SIZE];
        bytes.split_at_mut(ID_START).1.copy_from_slice(id);
        Self(bytes)
    }

    /// The id, if this is a version 0 namespace.
    pub(crate) fn id(&self) -> Option<&[u8; ID_SIZE]> {
        let (prefix, id) = self.0.split_last_chunk()?;
        (prefix == [0; ID_START]).then_some(id)
    }
}

impl FromStr for Namespace {
    type Err = NamespaceError;

    fn from_str(text: &str) -> Result<Self, NamespaceError> {
        if let Some(digits) = strip_hex_prefix(text) {
            let bytes = hex::decode(digits).map_err(|_| NamespaceError::Hex)?;
            return match bytes.len() {
                1..=ID_SIZE => Self::from_id(&bytes),
                NAMESPACE_SIZE => Self::from_bytes(&bytes),
                _ => Err(NamespaceError::Hex),
            };
        }
        // Block validity rests on this list, so it is spelled out and follows no Unicode table.
        let refused = |c: &char| matches!(c, '\0'..=' ' | '/' | '=' | '\u{7F}'..='\u{A0}' | '\u{FEFF}' | '\u{FFFD}');
        match text.chars().find(refused) {
            Some(character) => Err(NamespaceError::Character(character)),
            None => Self::from_id(text.as_bytes()),
        }
    }
}

/// Text where that is safe in any path, URL or terminal, and hex otherwise. Either parses back.
impl fmt::Display for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(id) = self.id() else {
            return write!(f, "0x{}", hex::encode(self.0));
        };
        let name = String::from_utf8_lossy(id);
        let name = name.trim_start_matches('\0');
        let plain = name.len() > 1
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
            && strip_hex_prefix(name).is_none();
        if plain { f.write_str(name) } else { write!(f, "0x{}", hex::encode(id)) }
    }
}

impl fmt::Debug for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl serde::Serialize for Namespace {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Namespace {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_names_the_same_namespace() {
        let full = format!("0x{}6d79617070", "00".repeat(24));
        for text in ["myapp", "0x6d79617070", "0X6D79617070", "0x00000000006d79617070", &full] {
            assert_eq!(text.parse::<Namespace>().unwrap().to_string(), "myapp");
        }
    }

    #[test]
    fn what_is_printed_parses_back() {
        for id in [&b"0xab"[..], b"..", b"a b", b"<b>", b"a\0b", "é".as_bytes(), &[0xFF; 10], b"-x"] {
            let namespace = Namespace::from_id(id).unwrap();
            assert!(namespace.to_string().starts_with("0x"));
            assert_eq!(namespace.to_string().parse(), Ok(namespace));
        }
    }

    #[test]
    fn nothing_is_truncated_or_guessed() {
        use NamespaceError::*;
        let parity = Namespace::PARITY.to_string();
        let cases = [
            ("", Empty),
            ("elevenbytes", TooLong(11)),
            ("a", Reserved),
            ("0x00ff", Reserved),
            ("0x", Hex),
            ("0x123", Hex),
            ("0x0102030405060708090a0b", Hex),
            ("my app", Character(' ')),
            ("myapp\r", Character('\r')),
            ("\u{FEFF}myapp", Character('\u{FEFF}')),
            ("a/b", Character('/')),
            (&parity, NotVersionZero),
        ];
        for (text, error) in cases {
            assert_eq!(text.parse::<Namespace>(), Err(error), "{text:?}");
        }
    }
}

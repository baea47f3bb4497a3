use rand::Rng;

use super::*;
use crate::da::testing::{blob, rng};

fn parse(bytes: &[u8]) -> Result<Transaction, TransactionError> {
    Transaction::parse(&Bytes::copy_from_slice(bytes), &Limits::default())
}

fn with_everything() -> Transaction {
    let blobs = vec![blob(2, 3), blob(1, 200)];
    Transaction { blobs, salt: Bytes::from_static(b"salt"), last_height: Some(300), fee: Some(blob(3, 9)) }
}

#[test]
fn text_is_split_at_the_first_equals_sign() {
    let blobs = parse(b"myapp=a=b\xFF\r\n").unwrap().blobs;
    assert_eq!(blobs, [Blob::new("myapp".parse().unwrap(), &b"a=b\xFF\r\n"[..]).unwrap()]);
    assert_eq!(parse(b"0x6d79617070=a=b\xFF\r\n").unwrap().blobs, blobs);
}

#[test]
fn the_protobuf_form_round_trips_and_its_bytes_are_pinned() {
    assert_eq!(parse(&with_everything().to_bytes()), Ok(with_everything()));
    let mut small = Transaction::new(vec![Blob::new("ab".parse().unwrap(), &b"hi"[..]).unwrap()]);
    small.last_height = Some(5);
    assert_eq!(hex::encode(small.to_bytes()), format!("c10a230a1d{}6162120268691805", "00".repeat(27)));
}

#[test]
fn unknown_fields_nesting_and_other_encodings_are_refused() {
    let plain = Transaction::new(vec![blob(1, 3)]).to_bytes();
    let field = &plain[1..];
    let nested = [&[0x0A, field.len() as u8 + 2, 0x0A, field.len() as u8], field].concat();
    let inner_unknown = [&[0x0A, field[1] + 2], &field[2..], &[0x18, 1]].concat();
    let long_length = [&[0x0A, field[1] | 0x80, 0], &field[2..]].concat();
    let cases: [(&str, &[&[u8]]); 10] = [
        ("unknown field", &[field, &[0x28, 1]]),
        ("unknown field in a blob", &[&inner_unknown]),
        ("fields out of order", &[&[0x18, 1], field]),
        ("field given twice", &[field, &[0x18, 1, 0x18, 1]]),
        ("default value spelled out", &[field, &[0x18, 0]]),
        ("empty salt spelled out", &[field, &[0x12, 0]]),
        ("padded varint", &[field, &[0x18, 0x81, 0]]),
        ("padded length", &[&long_length]),
        ("group", &[field, &[0x2B, 0x2C]]),
        ("length past the end", &[field, &[0x12, 0xFF, 0xFF, 0xFF, 0xFF, 0x0F]]),
    ];
    for (name, parts) in cases {
        assert_eq!(parse(&[&[MARKER][..], &parts.concat()].concat()), Err(TransactionError::NotCanonical), "{name}");
    }
    assert!(parse(&[&[MARKER][..], &nested].concat()).is_err());
}

#[test]
fn whatever_parses_is_its_own_only_encoding() {
    let (honest, mut rng, mut parsed) = (with_everything().to_bytes(), rng(1), 0);
    for _ in 0..20_000 {
        let mut bytes = honest.to_vec();
        let at = rng.gen_range(1..bytes.len());
        match rng.gen_range(0..4) {
            0 => bytes[at] = rng.r#gen(),
            1 => bytes.insert(at, rng.r#gen()),
            2 => _ = bytes.remove(at),
            _ => bytes.truncate(at),
        }
        if let Ok(transaction) = parse(&bytes) {
            assert_eq!(transaction.to_bytes(), bytes);
            parsed += 1;
        }
    }
    assert!(parsed > 1_000);
}

//! Requests over the size limit. A client shows an error's text only if it comes with the request's id.

use serde_json::Value;

use super::{TOO_LARGE, failure, refusal};
use crate::http::MAX_BODY;

/// So much of a request is read before it is refused: a client that is cut off while sending never sees the answer.
pub(super) const MAX_SKIMMED: usize = 32 << 20;
const MAX_KEPT: usize = 16 << 10;

/// The JSON read so far, with a 0 in place of each list or object inside a call. The id may come before them or after.
#[derive(Default)]
pub(super) struct Skim {
    kept: Vec<u8>,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Skim {
    pub(super) fn read(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.step(byte);
        }
    }

    fn is_batch(&self) -> bool {
        self.kept.first() == Some(&b'[')
    }

    fn step(&mut self, byte: u8) {
        let before = self.depth;
        match (self.in_string, byte) {
            (true, b'"') => self.in_string = self.is_escaped,
            (false, b'"') => self.in_string = true,
            (false, b'{' | b'[') => self.depth += 1,
            (false, b'}' | b']') => self.depth = self.depth.saturating_sub(1),
            (false, b' ' | b'\t' | b'\r' | b'\n') => return,
            _ => {}
        }
        self.is_escaped = byte == b'\\' && !self.is_escaped;
        // A batch's calls are one level further in.
        let level = if self.is_batch() { 2 } else { 1 };
        if before <= level && self.kept.len() < MAX_KEPT {
            self.kept.push(if self.depth > level { b'0' } else { byte });
        }
    }

    /// An error for each call whose id has been seen.
    pub(super) fn refuse(mut self) -> Value {
        if self.depth > 0 {
            self.kept.extend(if self.is_batch() { &b"}]"[..] } else { b"}" });
        }
        let error = failure(format!("{TOO_LARGE} (a request has at most {MAX_BODY} bytes)"));
        match serde_json::from_slice(&self.kept).unwrap_or_default() {
            Value::Array(calls) if !calls.is_empty() => calls.iter().map(|call| refusal(&call["id"], &error)).collect(),
            call => refusal(&call["id"], &error),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_id_is_found_wherever_it_stands_and_nothing_else_is_taken_for_it() {
        let cases = [
            (r#"{"id":7,"params":[{"id":8}]}"#, json!(7)),
            (r#" { "params" : [ "]\"}", "\\", {"id":8} ], "id" : "a b\"" } "#, json!("a b\"")),
            (r#"{"id":7,"params":[[{"data":"cut off"#, json!(7)),
            (r#"{"params":[[{"id":8,"data":"cut off"#, json!(null)),
            (r#"[{"params":[[]],"id":1},{"id":2,"params":["cut off"#, json!([1, 2])),
            ("]]}}junk", json!(null)),
            ("[]", json!(null)),
        ];
        for (text, expected) in cases {
            let mut skim = Skim::default();
            text.as_bytes().chunks(3).for_each(|chunk| skim.read(chunk));
            let ids = match skim.refuse() {
                Value::Array(answers) => answers.iter().map(|answer| answer["id"].clone()).collect(),
                answer => answer["id"].clone(),
            };
            assert_eq!(ids, expected, "{text}");
        }
    }
}

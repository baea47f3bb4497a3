//! What crosses to JavaScript and back: JSON, in which `{"$bytes": n}` stands for attachment n.

use bytes::Bytes;
use js_sys::{Array, Uint8Array};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};
use wasm_bindgen::JsValue;

use crate::{
    client::error::{ClientError, Result},
    light::text::tame,
};

#[derive(Clone, Copy, Deserialize)]
#[serde(expecting = "a Uint8Array")]
pub(super) struct Attachment {
    #[serde(rename = "$bytes")]
    number: usize,
}

#[derive(Default)]
pub(super) struct Letter {
    json: String,
    attachments: Vec<Bytes>,
}

impl Letter {
    pub(super) fn new(value: Value) -> Self {
        Self::default().saying(value)
    }

    pub(super) fn saying(self, value: Value) -> Self {
        Self { json: value.to_string(), ..self }
    }

    pub(super) fn attach(&mut self, bytes: impl Into<Bytes>) -> Value {
        self.attachments.push(bytes.into());
        json!({ "$bytes": self.attachments.len() - 1 })
    }

    pub(super) fn received(json: String, attachments: &[Uint8Array]) -> Self {
        Self { json, attachments: attachments.iter().map(|bytes| bytes.to_vec().into()).collect() }
    }

    /// Whether it is a failure, the JSON, and the attachments.
    pub(super) fn sent(outcome: std::result::Result<Self, Value>) -> JsValue {
        let (has_failed, letter) =
            (outcome.is_err(), outcome.unwrap_or_else(|failure| Self::default().saying(failure)));
        let attachments: Array = letter.attachments.iter().map(|bytes| Uint8Array::from(&bytes[..])).collect();
        Array::of3(&has_failed.into(), &letter.json.into(), &attachments).into()
    }

    /// Its named arguments.
    pub(super) fn open(&self) -> Result<Fields<'_>> {
        Ok(Fields { values: serde_json::from_str(&self.json).map_err(input)?, letter: self })
    }
}

pub(super) fn input(cause: impl std::fmt::Display) -> ClientError {
    ClientError::Input(tame(cause))
}

/// Arguments, taken one by one, so that an error names its field and any that is left over is a mistake.
pub(super) struct Fields<'a> {
    values: serde_json::Map<String, Value>,
    letter: &'a Letter,
}

impl Fields<'_> {
    pub(super) fn optional<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        let value = self.values.remove(name).filter(|value| !value.is_null());
        value.map(T::deserialize).transpose().map_err(|error| input(format!("{name}: {error}")))
    }

    pub(super) fn required<T: DeserializeOwned>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| input(format!("{name} is missing")))
    }

    pub(super) fn optional_bytes(&mut self, name: &str) -> Result<Option<Bytes>> {
        let attachment = self.optional::<Attachment>(name)?;
        Ok(attachment.and_then(|attachment| self.letter.attachments.get(attachment.number)).cloned())
    }

    pub(super) fn bytes(&mut self, name: &str) -> Result<Bytes> {
        self.optional_bytes(name)?.ok_or_else(|| input(format!("{name} is missing")))
    }

    pub(super) fn object(&mut self, name: &str) -> Result<Option<Self>> {
        Ok(self.optional(name)?.map(|values| Self { values, letter: self.letter }))
    }

    pub(super) fn objects(&mut self, name: &str) -> Result<Vec<Self>> {
        let all: Vec<_> = self.optional(name)?.unwrap_or_default();
        Ok(all.into_iter().map(|values| Self { values, letter: self.letter }).collect())
    }

    pub(super) fn close(self) -> Result<()> {
        self.values.keys().next().map_or(Ok(()), |name| Err(input(format!("there is no option {name:?}"))))
    }
}

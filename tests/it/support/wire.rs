//! Query values, read by `docs/lazyledger.proto` and not by the crate's own code.

use std::sync::LazyLock;

use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, Value};

static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let files = protox::compile(["lazyledger.proto"], [concat!(env!("CARGO_MANIFEST_DIR"), "/docs")]).unwrap();
    DescriptorPool::from_file_descriptor_set(files).unwrap()
});

pub fn decode(name: &str, bytes: &[u8]) -> DynamicMessage {
    DynamicMessage::decode(POOL.get_message_by_name(&format!("lazyledger.v1.{name}")).expect(name), bytes).unwrap()
}

/// The message with these fields.
pub fn message<const N: usize>(name: &str, fields: [(&str, Value); N]) -> DynamicMessage {
    let mut message = decode(name, &[]);
    for (field, value) in fields {
        message.set_field_by_name(field, value);
    }
    message
}

pub fn bytes(bytes: impl AsRef<[u8]>) -> Value {
    Value::Bytes(bytes.as_ref().to_vec().into())
}

/// Changes the field at `path`, such as `shares.bodies`.
pub fn edit(name: &str, bytes: &mut Vec<u8>, path: &str, change: impl FnOnce(&mut Value)) {
    let mut root = Value::Message(decode(name, bytes));
    change(
        path.split('.')
            .fold(&mut root, |value, field| value.as_message_mut().unwrap().get_field_by_name_mut(field).expect(field)),
    );
    *bytes = root.as_message().unwrap().encode_to_vec();
}

pub fn edit_bytes(name: &str, bytes: &mut Vec<u8>, path: &str, change: impl FnOnce(&mut Vec<u8>)) {
    edit(name, bytes, path, |value| {
        let mut field = value.as_bytes().unwrap().to_vec();
        change(&mut field);
        *value = Value::Bytes(field.into());
    });
}

pub fn has_unknown_fields(message: &DynamicMessage) -> bool {
    let nested = |value: &Value| match value {
        Value::List(items) => items.iter().filter_map(Value::as_message).any(has_unknown_fields),
        value => value.as_message().is_some_and(has_unknown_fields),
    };
    message.unknown_fields().next().is_some() || message.fields().any(|(_, value)| nested(value))
}

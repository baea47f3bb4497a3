//! Waiting for JavaScript.

use js_sys::Promise;
use send_wrapper::SendWrapper;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;

pub(super) fn message(thrown: JsValue) -> String {
    thrown.dyn_into::<js_sys::Error>().map_or_else(|_| "an unknown failure".into(), |error| error.message().into())
}

/// What `read` makes of the promise's value. The future is `Send`, as the client's must be: there is only one thread.
pub(super) fn settled<T>(
    promise: Promise,
    read: impl FnOnce(JsValue) -> T,
) -> impl Future<Output = Result<T, String>> + Send {
    SendWrapper::new(async { JsFuture::from(promise).await.map(read).map_err(message) })
}

//! The WebAssembly module of the npm package: the client's own reads, submits and rules, called from JavaScript.
//!
//! `package/` is the rest of it. That carries calls to a worker, makes requests and stores files, and checks nothing.

mod calls;
mod following;
mod letter;
mod session;
mod settings;
mod shapes;
mod stored;

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use futures::{
    StreamExt,
    future::{AbortHandle, abortable},
    stream::LocalBoxStream,
};
use js_sys::Promise;
use wasm_bindgen::{JsValue, prelude::wasm_bindgen};
use wasm_bindgen_futures::future_to_promise;

use crate::client::error::{ClientError, Result};
use letter::Letter;
use session::Session;

/// A call that is under way. Its answers are gone while the next is awaited.
struct Job {
    answers: Option<LocalBoxStream<'static, Result<Letter>>>,
    awaited: Option<AbortHandle>,
}

/// One for each worker. The first call to it is `connect`.
#[wasm_bindgen]
#[derive(Default)]
pub struct Core {
    session: Rc<RefCell<Option<Rc<Session>>>>,
    jobs: Rc<RefCell<BTreeMap<u32, Job>>>,
}

#[wasm_bindgen]
impl Core {
    /// Not yet connected.
    #[wasm_bindgen(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    /// Nothing happens until [`Self::next`].
    pub fn start(&self, id: u32, method: &str, json: String, attachments: Vec<js_sys::Uint8Array>) {
        let (letter, slot) = (Letter::received(json, &attachments), self.session.clone());
        let answers = match (method, self.session.borrow().clone()) {
            ("anchor", _) => calls::once(async move { settings::anchor(&letter) }),
            ("connect", _) => calls::once(async move {
                let session = Session::open(&letter).await?;
                Ok(Letter::new(slot.borrow_mut().insert(session).client.chain_id().into()))
            }),
            (_, Some(session)) => calls::start(session, method, letter),
            (_, None) => calls::once(async { Err(ClientError::Input("the client is not connected".into())) }),
        };
        self.jobs.borrow_mut().insert(id, Job { answers: Some(answers), awaited: None });
    }

    /// The call's next answer or its failure, as JSON and attachments. `undefined` once it has ended.
    pub fn next(&self, id: u32) -> Promise {
        let jobs = self.jobs.clone();
        let next = self.jobs.borrow_mut().get_mut(&id).and_then(|job| {
            let (next, awaited) = abortable(job.answers.take()?.into_future());
            job.awaited = Some(awaited);
            Some(next)
        });
        future_to_promise(async move {
            let Some(next) = next else { return Ok(JsValue::UNDEFINED) };
            let Ok((Some(answer), rest)) = next.await else { return Ok(JsValue::UNDEFINED) };
            if let Some(job) = jobs.borrow_mut().get_mut(&id) {
                job.answers = Some(rest);
            }
            Ok(Letter::sent(answer.map_err(|error| shapes::of_error(&error))))
        })
    }

    /// Stops a call, or forgets one that has ended.
    pub fn end(&self, id: u32) {
        if let Some(Job { awaited: Some(awaited), .. }) = self.jobs.borrow_mut().remove(&id) {
            awaited.abort();
        }
    }
}

//! A namespace as server-sent events. An event's id is the last height that the reader then has.

use std::convert::Infallible;

use axum::{
    extract::{Path, State},
    http::HeaderMap,
    response::sse::{Event, KeepAlive, Sse},
};
use futures::{Stream, StreamExt};
use serde_json::json;

use super::{
    Api,
    api::{Parameters, flag, namespace, only},
    error::{Result, bad_request, busy},
};
use crate::client::StreamEvent;

pub(super) async fn events(
    State(api): State<Api>,
    Path(name): Path<String>,
    parameters: Parameters,
    headers: HeaderMap,
) -> Result<Sse<impl Stream<Item = std::result::Result<Event, Infallible>>>> {
    let [from, empty] = only(&parameters, ["from", "empty"])?;
    let with_empty = flag(empty, "empty")?.unwrap_or(true);
    // A reconnecting browser repeats its URL, so the header goes first.
    let from = match (headers.get("last-event-id"), from) {
        (Some(id), _) => id
            .to_str()
            .ok()
            .and_then(|id| id.trim().parse::<u64>().ok()?.checked_add(1))
            .ok_or_else(|| bad_request("Last-Event-ID is a height"))?,
        (None, Some(from)) => api.height(from)?,
        (None, None) => api.sampler.status().accepted_height + 1,
    };
    let open = api.streams.clone().try_acquire_owned().map_err(|_| busy("streams"))?;
    let event = move |event| {
        let _held = &open;
        let (name, id, data) = match event {
            StreamEvent::Block(block) if block.blobs.is_empty() && !with_empty => return None,
            StreamEvent::Block(block) => ("block", block.height, json!(block)),
            StreamEvent::Undo { height, reason } => ("undo", height - 1, json!({ "height": height, "reason": reason })),
        };
        Some(Ok(Event::default().event(name).id(id.to_string()).data(data.to_string())))
    };
    let events = api.sampler.stream(namespace(&name)?, from)?.map(event).filter_map(std::future::ready);
    Ok(Sse::new(events).keep_alive(KeepAlive::default()))
}

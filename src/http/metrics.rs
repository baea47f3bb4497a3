//! Prometheus metrics and health, read afresh at each request.

use axum::{
    Json,
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use prometheus_client::{
    metrics::{counter::ConstCounter, gauge::ConstGauge},
    registry::Registry,
};
use serde_json::Value;

use super::Api;

/// A name, its help text, and its value.
pub(crate) type Figure = (&'static str, &'static str, u64);

pub(crate) fn page(prefix: &str, gauges: &[Figure], counters: &[Figure]) -> Response {
    let (mut registry, mut text) = (Registry::with_prefix(prefix), String::new());
    gauges.iter().for_each(|&(name, help, value)| registry.register(name, help, ConstGauge::new(value as i64)));
    counters.iter().for_each(|&(name, help, value)| registry.register(name, help, ConstCounter::new(value)));
    // Writing to a string cannot fail.
    _ = prometheus_client::encoding::text::encode(&mut text, &registry);
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response()
}

/// The figures, with the fields of an error too if something is wrong.
pub(super) fn health(ailment: Option<String>, mut figures: Value) -> Response {
    figures["healthy"] = ailment.is_none().into();
    let Some(message) = ailment else { return Json(figures).into_response() };
    (figures["error"], figures["message"]) = ("unhealthy".into(), message.into());
    (StatusCode::SERVICE_UNAVAILABLE, Json(figures)).into_response()
}

pub(super) async fn of_sampler(State(api): State<Api>) -> Response {
    let ((status, ailment), servers) = (api.sampler.examine().await, api.sampler.client().view().servers.report());
    let gauges = [
        ("head_height", "The newest verified header", status.head_height),
        ("head_age_seconds", "The time since the head's, or 0 with no head", status.head_age_seconds.unwrap_or(0)),
        ("healthy", "1 while /v1/health answers 200", ailment.is_none().into()),
        ("catching_up", "1 while more than 64 heights are pending", status.catching_up.into()),
        ("pruned_blocks", "Heights that no server keeps", status.pruned),
        ("accepted_height", "Every block up to this one is available", status.accepted_height),
        ("pending_blocks", "Heights with no verdict yet", status.pending),
        ("unavailable_blocks", "Blocks whose samples were withheld", status.unavailable),
        ("invalid_from_height", "The first height that is proved fraudulent, or 0", status.invalid_from.unwrap_or(0)),
        ("following", "1 while a server gives verified headers", status.problem.is_none().into()),
        (
            "dropped_servers",
            "Servers that were caught lying",
            servers.iter().filter(|(_, dropped)| *dropped).count() as u64,
        ),
        (
            "one_of",
            "The honest samplers that it counts on, or 0 if it draws no rows",
            status.one_of.map_or(0, |n| n.get().into()),
        ),
        ("rows_held", "Whole rows that it keeps", status.rows_held),
        ("row_bytes_held", "Bytes of their shares", status.row_bytes_held),
        ("peers", "Connected peers", status.peers as u64),
        (
            "open_streams",
            "Event streams that are being read",
            (super::MAX_STREAMS - api.streams.available_permits()) as u64,
        ),
    ];
    page(
        "lazyledger_sampler",
        &gauges,
        &[("downloaded_bytes", "Bytes of query values received", status.bytes_downloaded)],
    )
}

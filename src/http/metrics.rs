//! Prometheus metrics, read afresh at each scrape.

use axum::{
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use prometheus_client::{
    metrics::{counter::ConstCounter, gauge::ConstGauge},
    registry::Registry,
};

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

pub(super) async fn of_sampler(State(api): State<Api>) -> Response {
    let (status, servers) = (api.sampler.status(), api.sampler.client().view().servers.report());
    let gauges = [
        ("head_height", "The newest verified header", status.head_height),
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

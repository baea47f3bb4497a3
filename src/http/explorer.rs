//! The explorer's files, from the binary. They hold no data, so they need no token.

use axum::{
    Router,
    extract::Request,
    http::header,
    middleware::Next,
    response::{IntoResponse, Response},
    routing::get,
};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

fn file(media: &'static str, text: &'static str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, text).into_response()
}

/// `GET /` is the page, unless it asks for a WebSocket.
pub(super) async fn page(request: Request, socket: Next) -> Response {
    match request.headers().get(header::UPGRADE) {
        Some(protocol) if protocol.as_bytes().eq_ignore_ascii_case(b"websocket") => socket.run(request).await,
        _ => file("text/html; charset=utf-8", include_str!("explorer/index.html")),
    }
}

pub(super) fn routes() -> Router {
    let script = |text| get(async move || file("text/javascript; charset=utf-8", text));
    Router::new()
        .route("/explorer/style.css", get(async || file("text/css; charset=utf-8", include_str!("explorer/style.css"))))
        .route("/explorer/main.js", script(include_str!("explorer/main.js")))
        .route("/explorer/api.js", script(include_str!("explorer/api.js")))
        .route("/explorer/apps.js", script(include_str!("explorer/apps.js")))
        .route("/explorer/blobs.js", script(include_str!("explorer/blobs.js")))
        .route("/explorer/dom.js", script(include_str!("explorer/dom.js")))
        .route("/explorer/start.js", script(include_str!("explorer/start.js")))
        .route("/explorer/square.js", script(include_str!("explorer/square.js")))
}

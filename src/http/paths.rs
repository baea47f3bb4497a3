//! Paths that are not quite a route's.
//!
//! 404 means a proved absence, and the OP Stack's client reads nothing but the status. So no mistake in a URL gets one.

use axum::{
    Router,
    extract::Request,
    http::{StatusCode, Uri},
    middleware,
};

use super::error::ApiError;

pub(super) fn no_route(advice: &str) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, "no_route", format!("no such route; {advice}"))
}

/// Lets a path begin and end with any number of slashes, as it does when a base URL ends with one.
///
/// Those in the middle stay. There a part is missing, and `/v1/namespaces//stream` must not read the namespace "stream".
pub(super) fn forgiving_slashes(router: Router) -> Router {
    // A layer runs after its own router has chosen the route, so it goes on an outer one.
    Router::new().fallback_service(router).layer(middleware::map_request(async |mut request: Request| {
        if let Some(uri) = trimmed(request.uri()) {
            *request.uri_mut() = uri;
        }
        request
    }))
}

fn trimmed(uri: &Uri) -> Option<Uri> {
    let path = uri.path().trim_matches('/');
    match uri.query() {
        Some(query) => format!("/{path}?{query}").parse().ok(),
        None => format!("/{path}").parse().ok(),
    }
}

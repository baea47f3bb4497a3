//! Who may ask: the token's holder if there is a token, and never a web page of another origin.

use std::{net::IpAddr, time::Duration};

use axum::{
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use subtle::ConstantTimeEq;

use super::{
    Api,
    error::{ApiError, Result, busy},
};
use crate::da::Hash;

/// Covers a slow upload and a submit's wait. A stream's body is not bound by it.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(180);

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// A client that takes nothing but a URL sends the password in it as Basic. The user's name is ignored.
fn token_in(authorization: &str) -> Option<Vec<u8>> {
    let (scheme, credentials) = authorization.split_once(' ')?;
    match &scheme.to_ascii_lowercase()[..] {
        "bearer" => Some(credentials.trim().into()),
        "basic" => {
            let pair = BASE64_STANDARD.decode(credentials.trim()).ok()?;
            pair.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from)
        }
        _ => None,
    }
}

fn check(api: &Api, request: &Request) -> Result<()> {
    let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
    let forbidden = |message| Err(ApiError::new(StatusCode::FORBIDDEN, "forbidden", message));
    let host = text(header::HOST);
    if text(header::ORIGIN)
        .is_some_and(|origin| origin.split_once("://").is_none_or(|(_, theirs)| Some(theirs) != host))
    {
        return forbidden("a web page of another origin may not use this sampler");
    }
    let Some(token) = &api.options.token else {
        // A page can point a name of its own at this machine, and would then pass as the same origin.
        return if host.is_none_or(is_loopback) {
            Ok(())
        } else {
            forbidden("with no token set, the Host must be localhost or a loopback address")
        };
    };
    let given = text(header::AUTHORIZATION).and_then(token_in);
    if given.is_some_and(|given| Hash::of(&given).0.ct_eq(&Hash::of(token.as_bytes()).0).into()) {
        return Ok(());
    }
    let advice = "send the header `Authorization: Bearer TOKEN`, or the token as a Basic password";
    Err(ApiError::new(StatusCode::UNAUTHORIZED, "unauthorized", advice))
}

/// These give only what a reader can check, and post nothing.
fn is_public(api: &Api, request: &Request) -> bool {
    let route = request.uri().path().strip_prefix("/v1/apps/").and_then(|rest| rest.split_once('/'));
    api.options.public_apps && matches!(route, Some((_, "entry" | "entries" | "attestations")))
}

pub(super) async fn guard(State(api): State<Api>, request: Request, next: Next) -> Response {
    let is_public = is_public(&api, &request);
    let answer = async {
        if !is_public {
            check(&api, &request)?;
        }
        let _open = api.requests.try_acquire().map_err(|_| busy("requests"))?;
        let too_slow =
            |_| ApiError::new(StatusCode::GATEWAY_TIMEOUT, "timeout", "the request took more than three minutes");
        tokio::time::timeout(REQUEST_TIMEOUT, next.run(request)).await.map_err(too_slow)
    };
    let mut response = answer.await.into_response();
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if is_public {
        response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        // Basic is not offered: a browser would remember the password, and send it on other pages' requests.
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

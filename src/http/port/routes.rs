//! The routes, as `docs/data-port.json` describes them.

use std::{
    convert::Infallible,
    net::IpAddr,
    sync::{Arc, Once},
    time::Duration,
};

use axum::{
    body::Body,
    http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode, header},
};
use futures::StreamExt;
use hyper::body::Incoming;

use super::{
    accounts::Lane,
    answer::{self, Answer, BINARY, JSON, Refusal, set},
    callers::{Caller, FORWARDED_FOR, is_trusted},
    gate::{Gate, Pass},
    health::Health,
    work::Work,
};
use crate::{chain::QueryCode, port::Port};

const OPENAPI: &str = include_str!("../../../docs/data-port.json");
/// A caller that is over a limit waits this long to hear so, which bounds what its refusals cost.
const REFUSAL_DELAY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Read,
    Stream,
    Post,
    Gift,
    Health,
    Description,
}

/// A name in braces stands for the rest of the path.
const ROUTES: [(&str, Route); 9] = [
    ("/v1/query/{path}", Route::Read),
    ("/v1/query/json/{path}", Route::Read),
    ("/v1/blocks/{height}", Route::Read),
    ("/v1/standing", Route::Read),
    ("/v1/stream", Route::Stream),
    ("/v1/transactions", Route::Post),
    ("/v1/shares", Route::Gift),
    ("/health", Route::Health),
    ("/openapi.json", Route::Description),
];

impl Route {
    fn of(path: &str) -> Result<Self, Refusal> {
        let fits =
            |pattern: &str| pattern.split_once('{').map_or(path == pattern, |(start, _)| path.starts_with(start));
        if let Some(&(_, route)) = ROUTES.iter().find(|(pattern, _)| fits(pattern)) {
            return Ok(route);
        }
        let routes = ROUTES.map(|(pattern, route)| format!("{} {pattern}", route.method())).join(", ");
        Err(Refusal::bad(format!("no such route; this is a node's data port, which has {routes}")))
    }

    fn method(self) -> &'static str {
        if matches!(self, Self::Post | Self::Gift) { "POST" } else { "GET" }
    }
}

/// Decoded, and with one slash at its start and none at its end, whatever the caller's base URL had.
fn plain_path(sent: &str) -> Result<String, Refusal> {
    let bad = || Refusal::bad("the path has a bad % escape, or is not UTF-8");
    let mut parts = sent.trim_matches('/').split('%');
    let mut bytes = [b"/", parts.next().unwrap_or_default().as_bytes()].concat();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2).ok_or_else(bad)?;
        bytes.extend(hex::decode(digits).map_err(|_| bad())?);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8(bytes).map_err(|_| bad())
}

/// Other parameters are left alone, since a proxy in front may take its key in one.
fn wants_roots(query: Option<&str>) -> Result<bool, Refusal> {
    let mut parameters = query.unwrap_or_default().split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    match parameters.find(|&(name, _)| name == "roots") {
        None | Some((_, "false" | "0")) => Ok(false),
        Some((_, "" | "true" | "1")) => Ok(true),
        Some(_) => Err(Refusal::bad("roots takes no value, or true or false")),
    }
}

/// Such a page is served by its reader's own machine, which could post without a browser too.
fn is_on_loopback(origin: &HeaderValue) -> bool {
    let url = origin.to_str().ok().and_then(|origin| reqwest::Url::parse(origin).ok());
    url.is_some_and(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")))
}

fn preflight(route: Route) -> Answer {
    let mut answer = answer::new(None, BINARY, Body::empty());
    *answer.status_mut() = StatusCode::NO_CONTENT;
    set(&mut answer, header::ACCESS_CONTROL_ALLOW_METHODS, route.method());
    set(&mut answer, header::ACCESS_CONTROL_ALLOW_HEADERS, "*");
    set(&mut answer, header::ACCESS_CONTROL_MAX_AGE, "3600");
    answer
}

fn wrong_method(route: Route) -> Answer {
    let refusal = Refusal::bad(format!("this route takes {}", route.method()));
    let mut answer = refusal.with_status(StatusCode::METHOD_NOT_ALLOWED).into_answer();
    set(&mut answer, header::ALLOW, if route.method() == "POST" { "POST, OPTIONS" } else { "GET, HEAD, OPTIONS" });
    answer
}

pub(super) struct Site {
    pub(super) gate: Arc<Gate>,
    work: Work,
    health: Health,
    unknown_proxy: Once,
}

impl Site {
    pub(super) fn new(work: Work, health: Health, gate: Arc<Gate>) -> Self {
        Self { gate, work, health, unknown_proxy: Once::new() }
    }

    pub(super) async fn answer(self: Arc<Self>, peer: IpAddr, request: Request<Incoming>) -> Answer {
        self.gate.counters.requests.add(1);
        match self.route(self.caller(peer, request.headers()), request).await {
            Ok(answer) => answer,
            Err(refusal) => {
                if refusal.code == QueryCode::Busy {
                    tokio::time::sleep(REFUSAL_DELAY).await;
                }
                refusal.into_answer()
            }
        }
    }

    fn caller(&self, peer: IpAddr, headers: &HeaderMap) -> Caller {
        let proxies = &self.gate.options.trusted_proxies;
        if peer.is_loopback() && headers.contains_key(FORWARDED_FOR) && !is_trusted(peer, proxies) {
            self.unknown_proxy.call_once(|| {
                tracing::warn!("all callers of the proxy at {peer} count as one; add it to data.trusted_proxies");
            });
        }
        Caller::of_request(peer, headers, proxies)
    }

    /// A page may post plain text without asking first, so CORS alone would not stop it.
    fn check_origin(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let Some(origin) = headers.get(header::ORIGIN) else { return Ok(()) };
        if is_on_loopback(origin)
            || self.gate.options.post_origins.iter().any(|allowed| allowed.admits(origin.as_bytes()))
        {
            return Ok(());
        }
        let message = "web pages of this origin may not post here; the node's data.post_origins lists those that may";
        Err(Refusal::bad(message).with_status(StatusCode::FORBIDDEN))
    }

    /// The route, and the path after `/v1/`.
    fn read_head(&self, request: &Request<Incoming>) -> Result<(Route, String), Refusal> {
        let path = plain_path(request.uri().path())?;
        let route = Route::of(&path)?;
        if route == Route::Post && [Method::POST, Method::OPTIONS].contains(request.method()) {
            self.check_origin(request.headers())?;
        }
        Ok((route, path.strip_prefix("/v1/").unwrap_or_default().into()))
    }

    /// Bad requests count too, as small ones.
    async fn route(&self, caller: Caller, request: Request<Incoming>) -> Result<Answer, Refusal> {
        let admit = |lane| self.gate.admit(caller, lane);
        let (route, path) = match self.read_head(&request) {
            Ok(head) => head,
            Err(refusal) => {
                admit(Lane::Small)?;
                return Err(refusal);
            }
        };
        let method = if request.method() == Method::HEAD { "GET" } else { request.method().as_str() };
        if method != route.method() {
            admit(Lane::Small)?;
            return Ok(if method == "OPTIONS" { preflight(route) } else { wrong_method(route) });
        }
        match route {
            Route::Read if Port::is_small(&path) => {
                let pass = admit(Lane::Small)?;
                Ok(answer::of_reply(self.work.port.get(&path).await, pass))
            }
            Route::Read => self.work.get_large(path, self.gate.admit_paced(caller, Lane::Large).await?).await,
            Route::Post => {
                let pass = self.gate.admit_paced(caller, Lane::Posts).await?;
                self.work.post(Body::new(request.into_body()), pass).await
            }
            Route::Gift => {
                let pass = self.gate.admit_paced(caller, Lane::Posts).await?;
                self.work.take_gift(Body::new(request.into_body()), pass).await
            }
            Route::Stream => Ok(self.stream(admit(Lane::Streams)?, wants_roots(request.uri().query())?)),
            Route::Health => {
                let _pass = admit(Lane::Small)?;
                Ok(self.health.answer().await)
            }
            Route::Description => Ok(answer::new(None, JSON, answer::held(OPENAPI.into(), admit(Lane::Small)?))),
        }
    }

    fn stream(&self, mut pass: Pass, with_roots: bool) -> Answer {
        let frames = self.work.port.frames(with_roots).map(move |frame| {
            pass.hold_instead(frame.len());
            Ok::<_, Infallible>(frame)
        });
        let mut answer = answer::new(None, BINARY, Body::from_stream(frames));
        set(&mut answer, HeaderName::from_static("x-accel-buffering"), "no");
        answer
    }
}

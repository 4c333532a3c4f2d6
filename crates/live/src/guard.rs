//! Who may use the page. Whoever can may change a transmitter's gain.
//!
//! Other users of the machine can reach its loopback interface, and so can any site that the user's
//! browser opens. The token keeps both out. The checks of origin and host name also refuse a site
//! that has learnt the token, or has pointed a name of its own at 127.0.0.1.

use std::fmt;

use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::http::header::{self, HeaderMap, HeaderValue};
use axum::http::uri::Authority;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use subtle::ConstantTimeEq;

const HEADERS: [(header::HeaderName, &str); 4] = [
    (header::CACHE_CONTROL, "no-store"),
    (header::CONTENT_SECURITY_POLICY, "frame-ancestors 'none'"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
];

#[derive(Clone)]
pub(crate) struct Token(String);

impl Token {
    pub(crate) fn new() -> Result<Self, getrandom::Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map(|()| Self(hex::encode(bytes)))
    }

    fn is_in(&self, request: &Request) -> bool {
        #[derive(Deserialize)]
        struct Given {
            token: String,
        }
        let given = Query::<Given>::try_from_uri(request.uri());
        given.is_ok_and(|given| given.token.as_bytes().ct_eq(self.0.as_bytes()).into())
    }
}

impl fmt::Display for Token {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// Any port will do, since `ssh -L` may give the page another.
fn is_own_origin(headers: &HeaderMap) -> bool {
    let Some(host) = headers.get(header::HOST).and_then(|host| host.to_str().ok()) else {
        return false;
    };
    let is_loopback = |it: Authority| ["127.0.0.1", "localhost"].contains(&it.host());
    host.parse().is_ok_and(is_loopback)
        && !host.contains('@')
        && headers.get_all(header::ORIGIN).iter().all(|origin| *origin == format!("http://{host}"))
}

pub(crate) async fn check(State(token): State<Token>, request: Request, next: Next) -> Response {
    let mut response = if !is_own_origin(request.headers()) {
        (StatusCode::FORBIDDEN, "This page answers only to 127.0.0.1, and only to itself.")
            .into_response()
    } else if !token.is_in(&request) {
        (StatusCode::FORBIDDEN, "Open the whole address that hoplab printed, with its token.")
            .into_response()
    } else {
        next.run(request).await
    };
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

//! Who gets in, and how large and slow a request may be.

use std::net::{IpAddr, SocketAddr};

use axum::{
    body::Body,
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, StatusCode, header, uri::Authority},
    middleware::Next,
    response::Response,
};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use muster_bodies::McId;

use crate::{
    Settings, Token,
    problem::{Problem, Result},
    server::Server,
};

/// What a user's token opens.
const OWN_HISTORY: [&str; 2] = ["/api/v1/messages", "/api/v1/dispositions"];

/// Who sent a request. Every guarded handler can extract it as an `Extension`.
#[derive(Clone, Debug)]
pub(crate) enum Caller {
    Operator,
    User(McId),
}

/// Lets a request through with its [`Caller`] and its whole body, or refuses it.
pub(crate) async fn admit(
    State(server): State<Server>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let (mut head, body) = request.into_parts();
    check_origin(&head.headers)?;
    let caller = identify(&server.settings, server.address, &head.headers)?;
    let is_own_history = OWN_HISTORY.iter().any(|start| head.uri.path().starts_with(start));
    if matches!(caller, Caller::User(_)) && !is_own_history {
        return Err(forbidden("a user's token opens only /messages and /dispositions"));
    }
    head.extensions.insert(caller);
    let mut response = next.run(Request::from_parts(head, receive(&server, body).await?)).await;
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    Ok(response)
}

/// A browser names the page behind a request in one of these two headers, and no script can stop it.
fn check_origin(headers: &HeaderMap) -> Result<()> {
    let is_own = |origin: &HeaderValue| {
        // A proxy in front may have taken off TLS, so the scheme is not compared.
        let page = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
        page.zip(host(headers)).is_some_and(|((_, page), host)| page.eq_ignore_ascii_case(host))
    };
    let is_direct = |site: &HeaderValue| site == "same-origin" || site == "none";
    if headers.get_all(header::ORIGIN).iter().all(is_own)
        && headers.get_all("sec-fetch-site").iter().all(is_direct)
    {
        return Ok(());
    }
    Err(forbidden("the request comes from a page of another origin"))
}

fn identify(settings: &Settings, port: SocketAddr, headers: &HeaderMap) -> Result<Caller> {
    let Some(operators) = &settings.token else {
        return match (
            port.ip().to_canonical().is_loopback(),
            host(headers).is_some_and(is_loopback),
        ) {
            (false, _) => {
                Err(forbidden("the API needs admin.token, as admin.listen is not loopback"))
            }
            (true, false) => {
                Err(forbidden("without admin.token, Host must be localhost or a loopback address"))
            }
            (true, true) => Ok(Caller::Operator),
        };
    };
    let unauthorized = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
    let shown = bearer(headers).ok_or_else(|| unauthorized("send Authorization: Bearer TOKEN"))?;
    if shown == *operators {
        return Ok(Caller::Operator);
    }
    let user = settings.user_tokens.iter().find(|(_, token)| *token == shown);
    user.map(|(user, _)| Caller::User(user.clone()))
        .ok_or_else(|| unauthorized("the token is wrong"))
}

async fn receive(server: &Server, body: Body) -> Result<Body> {
    let (limit, timeout) = (server.settings.max_body_size, server.settings.timeout);
    match tokio::time::timeout(timeout, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes().into()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format_args!("a body has at most {limit} bytes (admin.max_body_size)"),
        )),
        Ok(Err(error)) => Err(Problem::invalid("the body", error)),
        Err(_) => Err(Problem::new(
            StatusCode::REQUEST_TIMEOUT,
            format_args!("the body took more than {timeout:?} (admin.timeout)"),
        )),
    }
}

fn host(headers: &HeaderMap) -> Option<&str> {
    headers.get(header::HOST)?.to_str().ok()
}

/// Any other name may be one that a foreign page has pointed at this machine.
fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

fn bearer(headers: &HeaderMap) -> Option<Token> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    token.trim().parse().ok().filter(|_| scheme.eq_ignore_ascii_case("bearer"))
}

fn forbidden(detail: &str) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, detail)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_loopback_only_a_token_opens_the_api() {
        let headers = HeaderMap::from_iter([
            (header::HOST, HeaderValue::from_static("localhost")),
            (header::AUTHORIZATION, HeaderValue::from_static("bearer sesame")),
        ]);
        let with_token = Settings { token: "sesame".parse().ok(), ..Settings::default() };
        for port in ["0.0.0.0:8080", "[::]:8080", "192.0.2.7:8080"].map(|it| it.parse().unwrap()) {
            let refusal =
                serde_json::json!(identify(&Settings::default(), port, &headers).unwrap_err());
            assert_eq!(refusal["status"], 403);
            assert!(refusal["detail"].as_str().unwrap().contains("needs admin.token"));
            assert!(matches!(identify(&with_token, port, &headers), Ok(Caller::Operator)));
        }
    }
}

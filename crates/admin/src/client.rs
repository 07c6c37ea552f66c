//! Asks a running server's API, for the subcommands.

use std::{error::Error, path::PathBuf, time::Duration};

use axum::http::{Request, StatusCode, Uri, header};
use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use muster_net::tls::{self, Tls};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::{net::TcpStream, time::timeout};

use crate::{api::BASE, patient::Stream};

const PATIENCE: Duration = Duration::from_secs(60);
const MAX_ANSWER: usize = 256 * 1024 * 1024;

/// The way to one server's API.
pub struct Client {
    server: Uri,
    token: Option<String>,
    tls: Option<Tls>,
}

/// Why there is no answer.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum ClientError {
    #[error("expected a server such as http://127.0.0.1:8080, not {0:?}")]
    Address(String),
    #[error("an https server is verified by --ca, which is missing")]
    NoAuthority,
    #[error(transparent)]
    Authority(#[from] tls::LoadError),
    #[error("no answer from {0}: {1}")]
    Unreachable(Uri, Box<dyn Error + Send + Sync>),
    #[error("{1} ({0})")]
    Refused(StatusCode, String),
}

impl Client {
    /// A client of the server at this URL. For https, `authority` is the PEM file that vouches for it.
    pub fn new(
        server: &str,
        token: Option<String>,
        authority: Option<PathBuf>,
    ) -> Result<Self, ClientError> {
        let url = if server.contains("://") { server.into() } else { format!("http://{server}") };
        let uri = url.parse::<Uri>().map_err(|_| ClientError::Address(server.into()))?;
        let tls = match uri.scheme_str() {
            Some("http") => None,
            Some("https") => {
                let authorities = vec![authority.ok_or(ClientError::NoAuthority)?];
                Some(Tls::load(tls::Settings { authorities, ..tls::Settings::default() })?)
            }
            _ => return Err(ClientError::Address(server.into())),
        };
        Ok(Self { server: uri, token, tls })
    }

    /// Gets `path` below `/api/v1`, with those of the parameters that have a value.
    pub async fn get(
        &self,
        path: &str,
        parameters: &[(&str, Option<&str>)],
    ) -> Result<Value, ClientError> {
        let pair =
            |(name, value): &(&str, Option<&str>)| Some(format!("{name}={}", segment((*value)?)));
        let query = parameters.iter().filter_map(pair).collect::<Vec<_>>().join("&");
        let target = format!("{}{BASE}{path}?{query}", self.server.path().trim_end_matches('/'));
        let answer = timeout(PATIENCE, self.exchange(target)).await;
        let (status, body) = (answer.unwrap_or_else(|late| Err(late.into())))
            .map_err(|cause| ClientError::Unreachable(self.server.clone(), cause))?;
        match serde_json::from_slice::<Value>(&body) {
            Ok(json) if status.is_success() => Ok(json),
            other => {
                let problem = other.unwrap_or_default();
                let detail = problem["detail"].as_str().unwrap_or("this is not Muster's API");
                Err(ClientError::Refused(status, detail.into()))
            }
        }
    }

    async fn exchange(
        &self,
        target: String,
    ) -> Result<(StatusCode, Bytes), Box<dyn Error + Send + Sync>> {
        let authority = self.server.authority().ok_or("there is no host")?;
        let port = authority.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((authority.host().trim_matches(['[', ']']), port)).await?;
        let stream: Box<dyn Stream> = match &self.tls {
            Some(tls) => Box::new(tls.connect(stream, authority.host()).await?.0),
            None => Box::new(stream),
        };
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let mut request = Request::get(target).header(header::HOST, authority.as_str());
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let (head, body) =
            sender.send_request(request.body(Empty::<Bytes>::new())?).await?.into_parts();
        Ok((head.status, Limited::new(body, MAX_ANSWER).collect().await?.to_bytes()))
    }
}

/// The token stays out of logs.
impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Client").field(&self.server).finish()
    }
}

/// `text` as one segment of a path, or one value in a query.
pub fn segment(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~')
        .remove(b':')
        .remove(b'@');
    utf8_percent_encode(text, ESCAPED).to_string()
}

//! Fetching from the origin. Every body is charged to the budget before it is read.

use std::time::Duration;

use anyhow::{Context, ensure};
use bytes::Bytes;
use dysect::{Budget, vmem::Buffer};
use headers::{Connection, HeaderMapExt, TransferEncoding};
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::http::uri::Authority;
use hyper::{Request, Response, Uri, Version, header};
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;

use crate::codings;
use crate::page::{self, Page};
use crate::rules;
use crate::server::{BUFFER_BYTES, CONNECTION_BYTES, SOCKET_BYTES};

/// Idle connections to the origin are not charged, so only this many are kept.
const IDLE_CONNECTIONS: usize = 16;

/// Why there is no page.
#[derive(Clone, Copy)]
pub enum Failure {
    NoRoom,
    BadOrigin,
    BadCoding,
    Timeout,
}

impl From<dysect::Error> for Failure {
    fn from(_: dysect::Error) -> Self {
        Self::NoRoom
    }
}

/// Whom a fetch is for.
#[derive(Clone, Copy)]
pub enum Audience {
    /// The request has no credentials, so its connection may be used again.
    Everyone,
    /// The request gets a connection of its own. NTLM and Negotiate authenticate a connection, so
    /// the next request on it would be answered as this user.
    OneClient,
}

/// Reads the value of `--origin`.
pub fn parse(text: &str) -> anyhow::Result<Authority> {
    const FORM: &str = "expected http://HOST or http://HOST:PORT, with no user, path or query";
    let rest = text.strip_prefix("http://").context(FORM)?;
    let authority: Authority = rest.trim_end_matches('/').parse().ok().context(FORM)?;
    let has_valid_port = authority.port().is_some() || authority == authority.host();
    ensure!(has_valid_port && !authority.host().is_empty() && !rest.contains('@'), FORM);
    Ok(authority)
}

pub struct Origin {
    authority: Authority,
    pooled: Client<HttpConnector, Incoming>,
    unpooled: Client<HttpConnector, Incoming>,
    timeout: Duration,
    budget: Budget,
}

impl Origin {
    pub fn new(authority: Authority, timeout: Duration, budget: Budget) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        connector.set_send_buffer_size(Some(SOCKET_BYTES));
        connector.set_recv_buffer_size(Some(SOCKET_BYTES));
        let mut builder = Client::builder(TokioExecutor::new());
        builder.http1_max_buf_size(BUFFER_BYTES);
        let pooled = builder.pool_max_idle_per_host(IDLE_CONNECTIONS).build(connector.clone());
        let unpooled = builder.pool_max_idle_per_host(0).build(connector);
        Self { authority, pooled, unpooled, timeout, budget }
    }

    /// The URL of the path and query of `target` at the origin. Any host in `target` is ignored.
    pub fn url(&self, target: &Uri) -> Option<Uri> {
        let path = target.path_and_query().filter(|path| path.path().starts_with('/'))?;
        let url = Uri::builder().scheme("http").authority(self.authority.clone());
        url.path_and_query(path.clone()).build().ok()
    }

    /// Fetches a whole page. `inspect` sees its head as the origin sent it, even if the body fails.
    pub async fn fetch(
        &self,
        mut request: Request<Incoming>,
        audience: Audience,
        inspect: impl FnOnce(&Response<Incoming>),
    ) -> Result<Page, Failure> {
        let _connection = self.budget.try_charge(CONNECTION_BYTES)?;
        *request.uri_mut() = self.url(request.uri()).ok_or(Failure::BadOrigin)?;
        *request.version_mut() = Version::HTTP_11;
        request.headers_mut().remove(header::HOST);
        rules::strip_hop_by_hop(request.headers_mut());
        // Unless it is told to chunk it, hyper drops a body of unknown length from a GET or a HEAD.
        if request.body().size_hint().exact().is_none() {
            request.headers_mut().typed_insert(TransferEncoding::chunked());
        }
        let client = match audience {
            Audience::Everyone => &self.pooled,
            Audience::OneClient => {
                request.headers_mut().typed_insert(Connection::close());
                &self.unpooled
            }
        };
        let fetch = async {
            let response = client.request(request).await.or(Err(Failure::BadOrigin))?;
            inspect(&response);
            if codings::has_other_transfer_coding(response.headers()) {
                return Err(Failure::BadCoding);
            }
            let (mut head, body) = response.into_parts();
            head.version = Version::HTTP_11;
            rules::strip_hop_by_hop(&mut head.headers);
            Ok(Page::from_parts(head, self.read(body).await?))
        };
        tokio::time::timeout(self.timeout, fetch).await.unwrap_or(Err(Failure::Timeout))
    }

    async fn read(&self, mut body: Incoming) -> Result<Bytes, Failure> {
        let announced = usize::try_from(body.size_hint().lower()).or(Err(Failure::NoRoom))?;
        let (mut buffer, mut charge) =
            (BodyBuffer(Buffer::new()), self.budget.try_charge(announced)?);
        buffer.0.resize(announced).or(Err(Failure::NoRoom))?;
        let mut len = 0;
        while let Some(frame) = body.frame().await {
            let Ok(data) = frame.or(Err(Failure::BadOrigin))?.into_data() else { continue };
            let end = len + data.len();
            if end > charge.bytes() {
                charge.resize(end)?;
                buffer.0.resize(end).or(Err(Failure::NoRoom))?;
            }
            buffer.0.as_mut_slice()[len..end].copy_from_slice(&data);
            len = end;
        }
        Ok(page::charged(buffer, charge).slice(..len))
    }
}

/// Memory that grows with no copy, and returns to the system when it is dropped. A freed `Vec` may
/// stay resident in the allocator after its charge has ended, and a burst of those passes the limit.
struct BodyBuffer(Buffer);

impl AsRef<[u8]> for BodyBuffer {
    fn as_ref(&self) -> &[u8] {
        self.0.as_slice()
    }
}

//! The mock origin.
//!
//! `/body/ID/LENGTH` gives bytes that a test can check. Any other path gives `fetch N`, where `N`
//! counts the origin's requests, so a test can tell which fetch a client has seen. The header
//! `X-Connection` numbers the connection that the request came on.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock, Mutex};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::server::conn::http1;
use hyper::{Request, Response, body::Incoming, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

pub type Headers = &'static [(&'static str, &'static str)];

pub const PAST: &str = "Thu, 01 Jan 1998 00:00:00 GMT";
pub const FUTURE: &str = "Fri, 01 Jan 9999 00:00:00 GMT";

/// The body of `/body/ID/LENGTH`. Each ID starts at another place in the same noise.
pub fn body(id: usize, length: usize) -> &'static [u8] {
    static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut noise = vec![0; 48 << 20];
        fastrand::Rng::with_seed(1).fill(&mut noise[..4 << 20]);
        noise
    });
    &NOISE[id..][..length]
}

struct State {
    requests: Mutex<Vec<Request<Bytes>>>,
    answer: Mutex<(u16, Headers)>,
    is_held: watch::Sender<bool>,
}

pub struct Origin {
    pub address: SocketAddr,
    state: Arc<State>,
    server: JoinHandle<()>,
}

impl Origin {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let state = Arc::new(State {
            requests: Mutex::default(),
            answer: Mutex::new((200, &[])),
            is_held: watch::Sender::new(false),
        });
        let address = listener.local_addr().unwrap();
        Self { address, server: tokio::spawn(serve(listener, state.clone())), state }
    }

    /// Sets the status and the headers of the answers to later requests.
    pub fn answer_with(&self, status: u16, headers: Headers) {
        *self.state.answer.lock().unwrap() = (status, headers);
    }

    /// While the origin is held, it takes requests and answers none.
    pub fn hold(&self, is_held: bool) {
        self.state.is_held.send_replace(is_held);
    }

    /// Closes the listener and every connection.
    pub async fn stop(&mut self) {
        self.server.abort();
        _ = (&mut self.server).await;
    }

    pub fn fetches(&self) -> usize {
        self.state.requests.lock().unwrap().len()
    }

    pub fn last_request(&self) -> Request<Bytes> {
        self.state.requests.lock().unwrap().last().unwrap().clone()
    }
}

async fn serve(listener: TcpListener, state: Arc<State>) {
    let mut connections = JoinSet::new();
    loop {
        let (stream, _) = listener.accept().await.unwrap();
        let state = state.clone();
        // No task is ever taken from the set, so its length numbers the connections.
        let connection = connections.len();
        let service = service_fn(move |request| answer(state.clone(), connection, request));
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(
    state: Arc<State>,
    connection: usize,
    request: Request<Incoming>,
) -> Result<Response<Full<Bytes>>, Infallible> {
    let (head, upload) = request.into_parts();
    let (url, upload) = (head.uri.clone(), upload.collect().await.unwrap().to_bytes());
    let (status, headers) = *state.answer.lock().unwrap();
    let fetch = {
        let mut requests = state.requests.lock().unwrap();
        requests.push(Request::from_parts(head, upload));
        requests.len()
    };
    state.is_held.subscribe().wait_for(|is_held| !is_held).await.unwrap();

    let mut response = Response::builder().status(status).header("x-connection", connection);
    for &(name, value) in headers {
        response = response.header(name, value.as_bytes());
    }
    if url.query() == Some("chunked") {
        response = response.header("transfer-encoding", "chunked");
    }
    let bytes = match url.path().strip_prefix("/body/").and_then(|rest| rest.split_once('/')) {
        Some((id, length)) => body(id.parse().unwrap(), length.parse().unwrap()).into(),
        None => Bytes::from(format!("fetch {fetch}")),
    };
    Ok(response.body(Full::new(bytes)).unwrap())
}

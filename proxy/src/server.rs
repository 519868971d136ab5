//! Accepting connections. Each has buffers of a fixed size, and is either charged or one of a few.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::{Request, body::Incoming, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;

use crate::admin;
use crate::origin::Failure;
use crate::page::Page;
use crate::proxy::Proxy;

/// The most that hyper buffers in each direction, and so the longest head of a message.
pub const BUFFER_BYTES: usize = 32 << 10;

/// Linux doubles this size of a socket's buffer. Left alone it grows one to megabytes, which a
/// container counts. A larger one would be faster for distant clients.
pub const SOCKET_BYTES: usize = 64 << 10;

/// The charge for a connection: hyper's buffers, and the socket's in the direction that is busy.
pub const CONNECTION_BYTES: usize = 2 * BUFFER_BYTES + 2 * SOCKET_BYTES;

/// Each listener serves this many connections with no charge. Others wait in the kernel's backlog.
const UNCHARGED_CONNECTIONS: usize = 16;
const BACKLOG: u32 = 1024;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit these settings.
    socket.set_nodelay(true)?;
    socket.set_send_buffer_size(SOCKET_BYTES as u32)?;
    socket.set_recv_buffer_size(SOCKET_BYTES as u32)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub async fn serve_clients(listener: TcpListener, proxy: &Arc<Proxy>) {
    let uncharged = Arc::new(Semaphore::new(UNCHARGED_CONNECTIONS));
    loop {
        let (stream, proxy) = (accept(&listener).await, proxy.clone());
        if let Ok(charge) = proxy.budget.try_charge(CONNECTION_BYTES) {
            tokio::spawn(async move {
                converse(stream, true, |request| proxy.answer(request)).await;
                drop(charge);
            });
        } else {
            let permit = uncharged.clone().acquire_owned().await;
            tokio::spawn(async move {
                converse(stream, false, |_| async { proxy.explain(Failure::NoRoom) }).await;
                drop(permit);
            });
        }
    }
}

/// These connections are not charged, since metrics matter most when there is no room.
pub async fn serve_admins(listener: TcpListener, proxy: &Arc<Proxy>) {
    let uncharged = Arc::new(Semaphore::new(UNCHARGED_CONNECTIONS));
    loop {
        let permit = uncharged.clone().acquire_owned().await;
        let (stream, proxy) = (accept(&listener).await, proxy.clone());
        tokio::spawn(async move {
            converse(stream, false, |request| admin::answer(proxy.clone(), request)).await;
            drop(permit);
        });
    }
}

async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return stream,
            Err(error) => eprintln!("cannot accept a connection: {error}"),
        }
        // The usual cause is a lack of file descriptors, which lasts until a connection ends.
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

async fn converse<F: Future<Output = Page>>(
    stream: TcpStream,
    keep_alive: bool,
    answer: impl Fn(Request<Incoming>) -> F,
) {
    let service = service_fn(|request| {
        let page = answer(request);
        async { Ok::<_, Infallible>(page.await.map(Full::new)) }
    });
    // With a timer, hyper closes a connection that sends no request for 30 seconds. An error here
    // concerns only this client, and hyper has told it what it could.
    _ = http1::Builder::new()
        .timer(TokioTimer::new())
        .keep_alive(keep_alive)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(TokioIo::new(stream), service)
        .await;
}

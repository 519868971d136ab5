//! A client that sends any text as its request, and can read slowly.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use crate::PATIENCE;

const SOCKET_BYTES: u32 = 8 << 10;

/// A response whose head has arrived. The proxy holds most of a large body until it is read.
pub struct Reply {
    pub status: u16,
    head: String,
    stream: BufReader<TcpStream>,
}

/// Sends `line`, such as `GET /`, with `headers` that each end in CRLF.
pub async fn send(to: SocketAddr, line: &str, headers: &str, body: &str) -> Reply {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(SOCKET_BYTES).unwrap();
    let mut stream = BufReader::new(socket.connect(to).await.unwrap());
    let request =
        format!("{line} HTTP/1.1\r\nHost: {to}\r\nConnection: close\r\n{headers}\r\n{body}");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let read = timeout(PATIENCE, stream.read_line(&mut head)).await.unwrap().unwrap();
        assert!(read > 0, "{line}: the connection ended after {head:?}");
    }
    Reply { status: head[9..12].parse().unwrap(), head, stream }
}

pub async fn get(from: SocketAddr, path: impl AsRef<str>) -> Reply {
    send(from, &format!("GET {}", path.as_ref()), "", "").await
}

impl Reply {
    pub fn header(&self, name: &str) -> Vec<&str> {
        self.head.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
    }

    /// Reads the body, with a `pause` after each 64 KiB.
    pub async fn bytes(mut self, pause: Duration) -> Vec<u8> {
        let mut body = Vec::new();
        loop {
            let mut piece = (&mut self.stream).take(64 << 10);
            if timeout(PATIENCE, piece.read_to_end(&mut body)).await.unwrap().unwrap() < 64 << 10 {
                return body;
            }
            sleep(pause).await;
        }
    }

    pub async fn text(self) -> String {
        String::from_utf8(self.bytes(Duration::ZERO).await).unwrap()
    }
}

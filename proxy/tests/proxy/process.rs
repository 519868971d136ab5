//! The proxy's process.

use std::io::{self, BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tokio::task::JoinSet;

use crate::client::{Reply, get};
use crate::origin::Origin;
use crate::until;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_dysect-proxy");

pub struct Proxy {
    pub address: SocketAddr,
    pub admin: SocketAddr,
    child: Child,
}

impl Proxy {
    /// Starts a proxy with 256 MiB, a long timeout and pages that stay fresh, unless `flags` differ.
    pub fn start(origin: &Origin, flags: &[&str]) -> Self {
        let mut command = Command::new(PROGRAM);
        command.args(["--origin", &format!("http://{}", origin.address)]).args(flags);
        command.args(["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"]);
        for default in [["--memory", "256MiB"], ["--timeout", "5m"], ["--refresh-after", "1h"]] {
            if !flags.contains(&default[0]) {
                command.args(default);
            }
        }
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let [address, admin] = ["proxy http://", "admin http://"].map(|label| {
            let Some(line) = lines.next() else {
                panic!("no start: {:?}", io::read_to_string(child.stderr.take().unwrap()));
            };
            line.unwrap().strip_prefix(label).unwrap().parse().unwrap()
        });
        Self { address, admin, child }
    }

    pub async fn text(&self, path: &str) -> String {
        get(self.address, path).await.text().await
    }

    pub async fn metric(&self, name: &str) -> usize {
        let (metrics, start) =
            (get(self.admin, "/metrics").await.text().await, format!("proxy_{name} "));
        metrics.lines().find_map(|line| line.strip_prefix(&start)).unwrap().parse().unwrap()
    }

    /// Has `clients` miss `path`, and returns once all of them wait for the origin, which is held.
    pub async fn crowd(&self, origin: &Origin, path: &str, clients: usize) -> JoinSet<Reply> {
        origin.hold(true);
        let (misses, fetches) = (self.metric("cache_misses_total").await, origin.fetches());
        let crowd = (0..clients).map(|_| get(self.address, path.to_owned())).collect();
        until("all clients have missed", async || {
            self.metric("cache_misses_total").await == misses + clients
                && origin.fetches() > fetches
        })
        .await;
        crowd
    }

    /// The highest resident size so far, as the kernel has seen it.
    pub fn peak_bytes(&self) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse::<usize>().unwrap() << 10
    }

    /// Ends the proxy in order, and returns its messages.
    pub fn stop(mut self, signal: Signal) -> String {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        let messages = io::read_to_string(self.child.stderr.take().unwrap()).unwrap();
        assert!(self.child.wait().unwrap().success(), "{messages}");
        messages
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

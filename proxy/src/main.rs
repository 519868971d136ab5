//! A caching HTTP proxy that stays under one memory limit. It is an example, and not a full HTTP
//! cache: `docs/proxy.md` says what it leaves out.

mod admin;
mod codings;
mod freshness;
mod origin;
mod page;
mod proxy;
mod rules;
mod server;

use std::alloc::System;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use dysect::{Budget, Cache, Metered, SnapshotErrorKind, vmem::ByteSize};
use hyper::header::HeaderName;
use hyper::http::uri::Authority;
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};

use crate::origin::Origin;
use crate::page::{Page, PageCodec};
use crate::proxy::Proxy;

#[global_allocator]
static HEAP: Metered<System> = Metered::new(System);

/// The number is fixed, since each thread costs the cache room for one body.
const THREADS: usize = 4;

/// A body is stored only if it takes at most this share of the limit.
const BODY_SHARE: usize = 64;

/// An example of a caching HTTP proxy that stays under one memory limit.
#[derive(Parser)]
struct Options {
    /// The only server that the proxy contacts, such as http://127.0.0.1:8000
    #[arg(long, value_name = "URL", value_parser = origin::parse)]
    origin: Authority,
    /// The limit for the whole process, such as 256M. A container's limit holds if it is lower
    #[arg(long, value_name = "SIZE")]
    memory: ByteSize,
    /// Where clients connect
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Where metrics and purging are served, with no authentication
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8081")]
    admin: SocketAddr,
    /// The age at which a page is fetched again
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = parse_time)]
    refresh_after: Duration,
    /// The age at which a page is no longer served, even if the origin is down
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = parse_time)]
    expire_after: Duration,
    /// How long one fetch from the origin may take
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_time)]
    timeout: Duration,
    /// A request header that no page depends on, such as X-Request-Id. It can be repeated
    #[arg(long, value_name = "NAME")]
    anonymous_header: Vec<HeaderName>,
    /// A file that the cache is loaded from at the start, and saved to on SIGTERM or SIGINT
    #[arg(long, value_name = "FILE")]
    snapshot: Option<PathBuf>,
}

fn parse_time(text: &str) -> Result<Duration> {
    let time = humantime::parse_duration(text)?;
    ensure!(!time.is_zero(), "the time must be more than zero");
    Ok(time)
}

fn main() -> ExitCode {
    let Err(error) = run(&Options::parse()) else { return ExitCode::SUCCESS };
    eprintln!("dysect-proxy: {error:#}");
    ExitCode::FAILURE
}

fn run(options: &Options) -> Result<()> {
    let budget = budget(options.memory).context("cannot keep to --memory")?;
    // Storing a body copies it to the heap, and the allocator keeps that memory for the thread's
    // next copy. So the copies have one charge that never ends.
    let largest_body = budget.limit() / BODY_SHARE;
    let _copies = budget.try_charge(THREADS * largest_body).context("--memory is too low")?;
    let longest = options.expire_after;
    let pages = Cache::builder()
        .budget(budget.clone())
        .codec(PageCodec)
        .refresh_after(options.refresh_after)
        .time_to_live(longest)
        .expire_after(move |page| Some(page::time_left(page)).filter(|&left| left < longest))
        .build()
        .context("--memory is too low")?;
    if let Some(path) = &options.snapshot {
        load(&pages, path)?;
    }
    let origin = Origin::new(options.origin.clone(), options.timeout, budget.clone());
    let proxy = Arc::new(Proxy {
        pages,
        origin,
        budget,
        largest_body,
        anonymous_headers: options.anonymous_header.clone(),
        counters: Default::default(),
    });

    let runtime = Builder::new_multi_thread().worker_threads(THREADS).enable_all().build()?;
    runtime.block_on(serve_until_signal(options, &proxy))?;
    // This closes every connection, so the save has room and no purge can come after it.
    drop(runtime);

    if let Some(path) = &options.snapshot {
        let saved = proxy.pages.save(path).context("cannot save --snapshot")?;
        eprintln!("saved {saved} pages");
    }
    Ok(())
}

/// `for_container` ignores its argument wherever it sees a limit. A higher limit than ours belongs
/// to a container that we share with others, so then only this process is measured.
fn budget(memory: ByteSize) -> Result<Budget> {
    let limit = usize::try_from(memory.0)?;
    let budget = Budget::for_container(limit)?;
    if budget.limit() <= limit {
        return Ok(budget);
    }
    drop(budget);
    Ok(Budget::for_process(limit)?)
}

fn load(pages: &Cache<String, Page>, path: &Path) -> Result<()> {
    match pages.load(path) {
        Ok(loaded) => eprintln!("loaded {loaded} pages"),
        Err(error) if error.kind() == SnapshotErrorKind::NotFound => {}
        Err(error) if error.kind() == SnapshotErrorKind::Corrupt => {
            eprintln!("starting with an empty cache: {error}");
            pages.clear();
        }
        Err(error) => return Err(error).context("cannot load --snapshot"),
    }
    Ok(())
}

/// After a crash, the old snapshot would bring back pages that were purged or made private since.
fn empty_snapshot(path: &Path) -> Result<()> {
    let no_pages = Cache::<String, Page>::builder().limit(1 << 20).codec(PageCodec).build()?;
    no_pages.save(path)?;
    Ok(())
}

async fn serve_until_signal(options: &Options, proxy: &Arc<Proxy>) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let bind = |at| server::bind(at).with_context(|| format!("cannot listen on {at}"));
    let clients = bind(options.listen)?;
    let admins = bind(options.admin)?;
    // This comes last, so that a start that fails leaves the snapshot as it was.
    if let Some(path) = &options.snapshot {
        empty_snapshot(path).context("cannot write --snapshot")?;
    }
    println!("proxy http://{}\nadmin http://{}", clients.local_addr()?, admins.local_addr()?);
    tokio::select! {
        () = server::serve_clients(clients, proxy) => {}
        () = server::serve_admins(admins, proxy) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    Ok(())
}

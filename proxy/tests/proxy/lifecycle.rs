//! Starting, stopping and restarting.

use std::fs;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;

use crate::client::{get, send};
use crate::origin::{Origin, body};
use crate::process::{PROGRAM, Proxy};

#[tokio::test]
async fn a_restart_is_warm_after_either_signal_but_only_for_the_same_origin() {
    let (origin, folder) = (Origin::start().await, tempfile::tempdir().unwrap());
    let path = folder.path().join("pages");
    let flags = ["--snapshot", path.to_str().unwrap()];
    let runs =
        [(Signal::TERM, "saved 2 pages\n"), (Signal::INT, "loaded 2 pages\nsaved 2 pages\n")];
    for (signal, messages) in runs {
        let proxy = Proxy::start(&origin, &flags);
        assert_eq!(proxy.text("/").await, "fetch 1");
        let large = get(proxy.address, "/body/7/500000").await.bytes(Duration::ZERO).await;
        assert!(large == body(7, 500_000));
        assert_eq!((proxy.stop(signal).as_str(), origin.fetches()), (messages, 2));
    }
    let other = Origin::start().await;
    Proxy::start(&other, &flags).text("/").await;
    assert_eq!(other.fetches(), 1);
}

#[tokio::test]
async fn a_damaged_snapshot_gives_a_message_and_a_cold_start() {
    let (origin, folder) = (Origin::start().await, tempfile::tempdir().unwrap());
    let path = folder.path().join("pages");
    let start = || Proxy::start(&origin, &["--snapshot", path.to_str().unwrap()]);
    let proxy = start();
    proxy.text("/").await;
    proxy.stop(Signal::TERM);
    let whole = fs::read(&path).unwrap();
    fs::write(&path, &whole[..whole.len() - 1]).unwrap();

    let proxy = start();
    assert_eq!(proxy.text("/").await, "fetch 2");
    assert!(proxy.stop(Signal::TERM).starts_with("starting with an empty cache: "));
}

#[tokio::test]
async fn a_crash_brings_back_no_purged_page() {
    let origin = Origin::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pages");
    let flags = ["--snapshot", path.to_str().unwrap()];
    let first = Proxy::start(&origin, &flags);
    first.text("/").await;
    first.stop(Signal::TERM);

    let second = Proxy::start(&origin, &flags);
    assert_eq!(send(second.admin, "DELETE /pages/", "", "").await.text().await, "purged 1\n");
    // Dropping it kills the process, which then saves nothing.
    drop(second);
    assert_eq!(Proxy::start(&origin, &flags).text("/").await, "fetch 2");
}

#[tokio::test]
async fn a_bad_flag_is_named_in_the_error() {
    let origin = Origin::start().await;
    let (url, taken) = (format!("http://{}", origin.address), origin.address.to_string());
    let folder = tempfile::tempdir().unwrap();
    for (flag, value, complaint) in [
        ("--origin", "https://127.0.0.1", "expected http://HOST"),
        ("--origin", "http://127.0.0.1/path", "expected http://HOST"),
        ("--origin", "http://user@127.0.0.1:80", "expected http://HOST"),
        ("--origin", "http://127.0.0.1:99999", "expected http://HOST"),
        ("--memory", "plenty", "--memory"),
        ("--memory", "1K", "--memory"),
        ("--timeout", "0s", "more than zero"),
        ("--snapshot", folder.path().to_str().unwrap(), "--snapshot"),
        ("--listen", &taken, "cannot listen on"),
    ] {
        // The address is taken, so a proxy that accepts a bad flag still ends.
        let usual = [["--origin", &url], ["--memory", "64M"], ["--listen", &taken]];
        let others = usual.into_iter().filter(|pair| pair[0] != flag).flatten();
        let output = Command::new(PROGRAM).args(others).args([flag, value]).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(!output.status.success() && message.contains(complaint), "{value}: {message}");
    }
}

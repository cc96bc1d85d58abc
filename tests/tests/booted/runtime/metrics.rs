//! `/metrics` and `/healthz`.

use super::support::*;
use eyot_tests::*;
use std::collections::HashSet;
use std::fs::{self, File};
use std::net::TcpStream;

#[test]
fn metrics_follow_what_happens_and_are_all_documented() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::echo()).boot();
    let before = Metrics::scrape();
    let open: Vec<TcpStream> = (0..5).map(|_| connect((GUEST6, 7))).collect();
    let after = Metrics::scrape();
    assert_eq!(after.value(ESTABLISHED), before.value(ESTABLISHED) + 5);
    assert!(after.value(NETWORK_MEMORY) > before.value(NETWORK_MEMORY));
    drop(open);

    let manual = fs::read_to_string(workspace().join("docs/operating.md")).unwrap();
    let mut seen = HashSet::new();
    for line in after.0.lines().filter(|line| !line.starts_with('#')) {
        assert!(seen.insert(line.split(' ').next()), "{line} is there twice");
        let name = line.split(['{', ' ']).next().unwrap();
        assert!(
            manual.contains(&format!("`{name}")),
            "{name} is not documented"
        );
    }
}

#[test]
fn no_released_series_goes_away() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::welcome()).boot();
    let page = Metrics::scrape().0;
    let lines = page.lines().filter_map(|line| line.split(' ').next());
    let present: HashSet<&str> = lines.collect();
    // Add new series to this list, and never take one out.
    for series in include_str!("released-series.txt").lines() {
        assert!(present.contains(series), "{series} is gone");
    }
    assert!(page.contains("\neyot_build_info{version="));
}

#[test]
fn health_checks_are_answered_however_many_clients_sit_idle() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::echo()).boot();
    let server = (GUEST4, 9100);
    let _idle: Vec<TcpStream> = (0..100).map(|_| connect(server)).collect();
    assert_eq!(get(server, "/healthz?full").text(), "ok\n");
    assert!(Metrics::scrape().value("eyot_tasks") < 30);
    assert_eq!(get(server, "/").status, 404);
    assert_eq!(
        request(
            server,
            "POST /healthz HTTP/1.1\r\nContent-Length: 1\r\n\r\nx"
        )
        .status,
        405
    );
    let head = request(server, "HEAD /healthz HTTP/1.0\n\n");
    assert_eq!(
        (head.status, head.header("content-length"), head.body.len()),
        (200, Some("3"), 0)
    );
}

#[test]
fn promtool_accepts_the_metrics() {
    let network = require!(Network::new());
    let prometheus = require!(unpack(&["prometheus"]));
    let _vm = guest(&network, Image::welcome()).boot();
    assert_eq!(get((GUEST4, 80), "/").status, 200);
    let scratch = Scratch::new();
    let page = File::open(scratch.write("page", Metrics::scrape().0)).unwrap();
    let mut promtool = prometheus.command("usr/bin/promtool");
    let verdict = promtool
        .args(["check", "metrics"])
        .stdin(page)
        .output()
        .unwrap();
    assert!(verdict.status.success(), "{verdict:?}");
}

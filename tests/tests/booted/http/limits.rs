//! Timeouts, limits, settings, the access log and the metrics.

use super::client::{Client, request_for};
use super::{SITE, dropped, guest, metric};
use eyot_tests::*;
use std::io::{ErrorKind, Read, Write};
use std::thread;
use std::time::{Duration, Instant};

#[test]
fn slow_clients_are_timed_out() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    folder.write("large", pattern(16 << 20));
    let timeouts = "http.header_timeout=2s http.idle_timeout=3s http.send_timeout=3s";
    let _vm = guest(&network, &Image::http(&folder))
        .memory("64M")
        .set(timeouts)
        .boot();
    // Each is shown to last at least its timeout; how much longer depends on the machine's load.
    let lasts = |seconds: f64, talk: fn(&mut Client)| {
        move || {
            let start = Instant::now();
            talk(&mut Client::new(SITE));
            assert!(start.elapsed().as_secs_f64() > seconds * 0.9);
        }
    };
    thread::scope(|scope| {
        scope.spawn(lasts(2.0, |silent| assert!(silent.reply().is_none())));
        scope.spawn(lasts(3.0, |idle| {
            assert_eq!(idle.get("/missing", &[]).status, 404);
            assert!(idle.reply().is_none());
        }));
        scope.spawn(lasts(2.0, |dripping| {
            dripping.send("GET / HTTP/1.1\r\nX: ");
            wait_until("the header timeout", || {
                dripping.send("x");
                dropped("slow_request") == 1
            });
            assert_eq!(dripping.reply().unwrap().status, 408);
        }));
        scope.spawn(lasts(3.0, |not_reading| {
            not_reading.send(request_for("/large", &[]));
            wait_until("the send timeout", || dropped("stalled") == 1);
            let error = not_reading.0.read_to_end(&mut Vec::new()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::ConnectionReset);
        }));
        // This one takes longer than any timeout, but never stops for that long.
        scope.spawn(lasts(4.0, |slow| {
            slow.send(request_for("/large", &[]));
            slow.head().unwrap();
            for piece in pattern(16 << 20).chunks(1 << 20) {
                assert!(slow.bytes(piece.len()) == piece);
                thread::sleep(Duration::from_millis(250));
            }
        }));
    });
}

#[test]
fn limits_and_settings_hold_in_a_small_guest() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    folder.write("app.html", "app");
    let image = Image::pack([
        "http",
        folder.to_str().unwrap(),
        "--set=http.cache_control=public, max-age=60",
        "--set=http.header=Content-Security-Policy: default-src 'self'; img-src *",
        "--set=http.fallback=/app.html",
    ]);
    let vm = guest(&network, &image)
        .memory("16M")
        .set("http.access_log=on")
        .boot();

    let mut client = Client::new(SITE);
    let capture = network.capture();
    let reply = client.get("/users/7", &["Referer: here", "User-Agent: \"quoted\""]);
    assert_eq!(reply.text(), "app");
    assert_eq!(reply.header("Cache-Control"), Some("public, max-age=60"));
    assert_eq!(
        reply.header("Content-Security-Policy"),
        Some("default-src 'self'; img-src *")
    );
    let whole = [reply.head.as_bytes(), &reply.body].concat();
    wait_until("head and body in one segment", || {
        (capture.frames().iter()).any(|frame| frame.bytes.ends_with(&whole))
    });
    drop(capture);
    let line = vm.wait_for("/users/7");
    let end = r#" +0000] "GET /users/7 HTTP/1.1" 200 3 "here" "\x22quoted\x22""#;
    assert!(
        line.starts_with("192.0.2.1 - - [") && line.trim_end().ends_with(end),
        "{line}"
    );

    check_long_requests(&mut client);
    check_a_burst_of_log_lines(&mut client, &vm);
}

fn check_long_requests(client: &mut Client) {
    for byte in request_for("/", &[]).replace('\r', "").bytes() {
        client.send([byte]);
        thread::sleep(Duration::from_millis(2));
    }
    assert_eq!(client.reply().unwrap().status, 200);
    let cookie = |length| format!("Cookie: {}", "x".repeat(length));
    assert_eq!(client.get("/", &[&cookie(32_000)]).status, 200);

    // The client sends all of it before it reads, which a server that did not linger would reset.
    let excess = "x".repeat(2 << 20);
    for (text, status) in [
        (request_for(&format!("/{excess}"), &[]), 414),
        (request_for("/", &[&cookie(2 << 20)]), 431),
        (
            request_for("/", &["Content-Length: 2097152"]) + &excess,
            413,
        ),
    ] {
        assert_eq!(request(SITE, text).status, status);
        assert_eq!(
            metric(&format!("eyot_http_requests_total{{status=\"{status}\"}}")),
            1
        );
    }
    assert_eq!(metric("eyot_http_requests_total{status=\"200\"}"), 3);
}

/// Far more than the serial port can take: each line is either whole or counted.
fn check_a_burst_of_log_lines(client: &mut Client, vm: &Vm) {
    let mut writer = client.0.get_ref().try_clone().unwrap();
    let burst = request_for("/burst", &[&format!("User-Agent: {}", "x".repeat(400))]).repeat(3000);
    thread::scope(|scope| {
        scope.spawn(|| writer.write_all(burst.as_bytes()).unwrap());
        (0..3000).for_each(|_| assert_eq!(client.reply().unwrap().status, 200));
    });
    let lost = metric("eyot_console_lines_dropped_total") as usize;
    assert!(lost > 0);
    let whole = format!(
        "\"GET /burst HTTP/1.1\" 200 3 \"-\" \"{}\"",
        "x".repeat(400)
    );
    wait_until("the log to drain", || {
        vm.log().matches(&whole).count() + lost == 3000
    });
}

#[test]
fn a_missing_fallback_is_refused_when_the_image_is_packed() {
    let scratch = Scratch::new();
    let mut command = eyot();
    command.args(["image", "http", "--set=http.fallback=/app.html", "-o"]);
    let result = output(command.arg(scratch.join("image")));
    assert!(String::from_utf8_lossy(&result.stderr).contains("no file /app.html"));
    assert!(!result.status.success() && !scratch.join("image").exists());
    for fallback in ["/", "index.html"] {
        Image::pack(["http", &format!("--set=http.fallback={fallback}")]);
    }
}

#[test]
fn a_missing_fallback_stops_the_boot() {
    let network = require!(Network::new());
    let vm = guest(&network, &Image::welcome())
        .set("http.fallback=/app.html")
        .start();
    assert!(vm.wait_for("eyot: error:").contains("http.fallback"));
    assert!(!vm.wait_exit().success());
}

//! Real clients, from the first request to the stop.

use super::support::*;
use crate::http::browser::visit_url;
use crate::runtime::support::{SMALL_PAGE, big_file};
use eyot_sim::http2::{self, Frame, Kind};
use eyot_tests::*;
use std::fs;
use std::io::{Read, Write};

#[test]
fn curl_nghttp_and_h2load_are_served_by_both_protocols() {
    let (network, site) = (require!(Network::new()), require!(Site::new()));
    let _vm = tls_guest(&network, &site.image).boot();
    for (options, version) in [
        ("--http1.1", "1.1"),
        ("--http2", "2"),
        ("--http2 --tls-max 1.2", "2"),
    ] {
        let script = format!(
            "curl {options} https://first.test/big | cmp - site/big
             curl {options} -w ' %{{http_version}} ' https://exact.wild.test/small
             head -c 300000 site/big | curl {options} -H Expect: --data-binary @- -w '%{{http_code}} ' -o /dev/null https://first.test/small
             curl {options} -r 2-6 https://other.wild.test/small"
        );
        assert_eq!(site.sh(&script), format!("exact {version} 405 small"));
    }
    // With small windows, which the server must wait for.
    site.sh(&format!(
        "nghttp -t 100 -w 14 -W 15 https://{GUEST4}/big | cmp - site/big"
    ));
    for options in ["-m 50", "-m 5 --h1"] {
        let printed = site.sh(&format!(
            "timeout 200 h2load -n 2000 -c 10 {options} https://{GUEST4}/small"
        ));
        assert_has(&printed, &["2000 succeeded", "2000 2xx"]);
    }

    for options in ["", "--http2-prior-knowledge"] {
        let ask = |more: &str| {
            site.sh(&format!(
                "curl {options} -o /dev/null -w '%{{http_code}} %{{redirect_url}}' {more}"
            ))
        };
        assert_eq!(
            ask("http://first.test:80/a%20b?c=d"),
            "301 https://first.test/a%20b?c=d"
        );
        assert_eq!(ask("-d x http://first.test/"), "308 https://first.test/");
        assert_eq!(ask("http://first.test/healthz"), "200 ");
    }
    assert_eq!(request(PLAIN, "GET / HTTP/1.0\r\n\r\n").status, 400);
    let reply = get(SECURE, "/small");
    assert!(reply.status == 400 && reply.text().contains("This port speaks HTTPS"));
    assert_eq!(handshakes("plain_http"), 1);
}

#[test]
fn a_balancer_names_its_client_on_both_ports() {
    let (network, site) = (require!(Network::new()), require!(Site::new()));
    let settings = "http.proxy_protocol=192.0.2.0/24 http.access_log=on tls.public_port=8443";
    let vm = tls_guest(&network, &site.image).set(settings).boot();
    assert_eq!(
        site.sh("curl --haproxy-protocol https://first.test/small")
            .as_bytes(),
        SMALL_PAGE
    );
    let redirect = request(
        PLAIN,
        "PROXY TCP4 198.51.100.7 192.0.2.2 1 80\r\nGET /one HTTP/1.0\r\nHost: [2001:db8::2]:80\r\n\r\n",
    );
    assert_eq!(
        redirect.header("Location"),
        Some("https://[2001:db8::2]:8443/one")
    );
    let mut stream = connect(PLAIN);
    let header = b"PROXY TCP4 198.51.100.8 192.0.2.2 1 80\r\n".to_vec();
    stream
        .write_all(&[header, http2::opening(1000), http2::get(1, "/two")].concat())
        .unwrap();
    assert!(vm.wait_for("GET /one HTTP/1.0").contains("198.51.100.7"));
    assert!(vm.wait_for("GET /two HTTP/2.0").contains("198.51.100.8"));
}

#[test]
fn chromium_uses_http2_and_a_post_quantum_key_exchange() {
    const X25519_MLKEM768: u16 = 0x11EC;
    let (network, site) = (require!(Network::new()), require!(Site::new()));
    require!(tool("chromium"));
    let words = ["http".to_owned()].into_iter().chain(
        [("cert", "first.pem"), ("key", "first.key")]
            .map(|(flag, file)| format!("--tls-{flag}={}", site.folder.join(file).display())),
    );
    let vm = tls_guest(&network, Image::pack(words))
        .set("http.access_log=on")
        .boot();
    let key = site.sh(
        "openssl pkey -in first.key -pubout -outform der | openssl dgst -sha256 -binary | base64",
    );
    let log = site.folder.join("net.json");
    let options = [
        format!("--ignore-certificate-errors-spki-list={}", key.trim()),
        format!("--log-net-log={}", log.display()),
    ];
    let page = visit_url(&format!("http://{GUEST4}/"), "https.png", &options);
    assert!(page.contains("Eyot is running"));
    assert!(vm.wait_for("GET /welcome.css HTTP/2.0").contains(" 200 "));
    let log = fs::read_to_string(log).unwrap();
    assert!(log.contains(&format!("\"key_exchange_group\":{X25519_MLKEM768}")));
}

#[test]
fn a_small_reply_passes_a_download_and_a_stop_lets_that_finish() {
    let (network, site) = (require!(Network::new()), require!(Site::new()));
    let vm = tls_guest(&network, &site.image)
        .set("tls.redirect=off stop.timeout=5min")
        .boot();

    // The client's own buffer is small, so what comes first is what waited in the guest.
    sh("echo 4096 16384 16384 > /proc/sys/net/ipv4/tcp_rmem");
    let mut stream = connect(PLAIN);
    stream
        .write_all(&[http2::opening(1 << 30), http2::get(1, "/big")].concat())
        .unwrap();
    frames_until(&mut stream, |frame| frame.kind == Kind::Data);
    stream.write_all(&http2::get(3, "/small")).unwrap();
    let first = frames_until(&mut stream, |frame| {
        frame.stream == 3 && frame.ends_stream()
    });
    assert!(
        body(&first, 1).len() <= 96 << 10,
        "{} bytes came first",
        body(&first, 1).len()
    );
    drop(stream);
    sh("echo 4096 131072 1048576 > /proc/sys/net/ipv4/tcp_rmem");

    let (mut idle, mut downloading, mut silent) =
        (Tunnel::new("http/1.1"), Tunnel::new("h2"), connect(SECURE));
    idle.check_service();
    downloading.send([http2::opening(1000), http2::get(1, "/big")].concat());
    let mut frames = frames_until(&mut downloading, |frame| frame.kind == Kind::Data);
    vm.qmp("system_powerdown", "{}");
    frames.extend(frames_until(&mut downloading, |frame| {
        frame.kind == Kind::GoAway
    }));
    assert_eq!(
        (idle.read(&mut [0]).unwrap(), silent.read(&mut [0]).unwrap()),
        (0, 0)
    );
    assert!(vm.is_running());
    downloading.send(http2::window_update(1, 1 << 30));
    frames.extend(std::iter::from_fn(|| Frame::read(&mut downloading)));
    assert!(body(&frames, 1) == big_file());
    assert!(vm.wait_exit().success());
}

//! What a handshake offers, and what it needs of the VM.

use super::support::*;
use crate::runtime::support::{Metrics, big_file, guest};
use eyot_tests::*;
use std::io::{Read, Write};
use std::time::{SystemTime, UNIX_EPOCH};

#[test]
fn openssl_gets_the_certificate_for_its_name_and_resumes() {
    let (network, site) = (require!(Network::new()), require!(Site::new()));
    let _vm = tls_guest(&network, &site.image).boot();
    for (options, subject) in [
        ("-noservername", "first"),
        ("-servername unknown.test", "first"),
        ("-servername A.Wild.Test", "wild"),
        ("-servername a.b.wild.test", "first"),
        ("-servername exact.wild.test", "exact"),
        ("-servername first.test -sigalgs rsa_pss_rsae_sha256", "rsa"),
        (
            "-servername first.test -tls1_2 -cipher ECDHE-RSA-AES128-GCM-SHA256",
            "rsa",
        ),
        // The server asks for another key share.
        ("-groups X448:P-256", "first"),
    ] {
        let printed = site.s_client(options).replace("CN = ", "CN=");
        assert_has(
            &printed,
            &[
                &format!("subject=CN={subject}\n"),
                "Verification: OK",
                "a small page",
            ],
        );
    }
    for version in ["2", "3"] {
        let first = site.s_client(&format!("-tls1_{version} -sess_out session -msg"));
        assert_has(&first, &[&format!("New, TLSv1.{version}")]);
        assert!(
            first
                .lines()
                .any(|line| line.starts_with("<<<") && line.ends_with("close_notify"))
        );
        let second = site.s_client(&format!("-tls1_{version} -sess_in session"));
        assert_has(
            &second,
            &[&format!("Reused, TLSv1.{version}"), "a small page"],
        );
    }
    assert_has(
        &site.s_client("-tls1_1 -cipher ALL:@SECLEVEL=0"),
        &["alert", "Cipher is (NONE)"],
    );
    assert_has(&site.s_client("-alpn spdy/3"), &["no application protocol"]);
    assert_has(
        &site.s_client("-servername first.test -alpn acme-tls/1"),
        &["no peer certificate"],
    );

    // A ClientHello may come in pieces.
    let mut stream = connect(SECURE);
    stream.set_nodelay(true).unwrap();
    for piece in client_hello().chunks(7) {
        stream.write_all(piece).unwrap();
    }
    assert_eq!(read_record(&mut stream)[5], 2, "a ServerHello");
    drop(stream);
    let mut stream = connect(SECURE);
    stream.write_all(&[0x16, 3, 1, 0, 4, 9, 0, 0, 0]).unwrap();
    assert_eq!(read_record(&mut stream)[0], 21, "an alert");
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);

    let outcomes = ["full", "resumed", "failed", "abandoned"];
    wait_until("every handshake to be counted", || {
        outcomes.map(handshakes) == [10, 2, 4, 1]
    });
    let expiry = Metrics::scrape()
        .value(r#"eyot_tls_certificate_expiry_seconds{name="*.wild.test",index="1"}"#);
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs();
    assert_eq!((expiry - now).div_ceil(86_400), 30);
}

#[test]
fn a_baseline_processor_serves_in_16_mib_but_not_without_entropy() {
    let network = require!(Network::new());
    let site = require!(Site::with_big_file(&big_file()[..1 << 20]));
    let baseline = || guest(&network, &site.image).cpu("qemu64").memory("16M");
    let refused = baseline().start();
    refused.wait_exit();
    assert_has(
        &refused.log(),
        &["error: TLS needs a sound source of entropy"],
    );
    assert!(!refused.log().contains("ready:"));

    let _vm = (baseline()
        .args(["-device", "virtio-rng-device"])
        .set("tls.redirect=off"))
    .boot();
    assert_has(
        &site.s_client(""),
        &["TLS_CHACHA20_POLY1305_SHA256", "a small page"],
    );
    assert_has(
        &site.s_client("-ciphersuites TLS_AES_128_GCM_SHA256 -sigalgs rsa_pss_rsae_sha256"),
        &["a small page"],
    );
    site.sh("curl https://first.test/big | cmp - site/big; curl --http2-prior-knowledge http://first.test/big | cmp - site/big");
    assert_has(
        &site.sh(&format!(
            "timeout 200 h2load -n 2000 -c 64 -m 8 https://{GUEST4}/small"
        )),
        &["2000 2xx"],
    );
}

#[test]
fn a_processor_with_aes_prefers_it_whatever_the_clients_order() {
    let (network, site) = (require!(Network::new()), require!(Site::new()));
    let _vm = guest(&network, &site.image).cpu("max").boot();
    let printed =
        site.s_client("-ciphersuites TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256");
    assert_has(
        &printed,
        &["Cipher is TLS_AES_128_GCM_SHA256", "a small page"],
    );
}

//! Floods against a guest of 32 MiB. Established clients are served, and the memory returns.

use super::support::*;
use crate::runtime::support::{HEAP, HEAP_SLACK, Metrics, SMALL_PAGE};
use eyot_sim::http2::{self, END_STREAM, Kind};
use eyot_tests::*;
use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

/// Another address of the host, so that the guest can tell the crowd from its other clients.
const CROWD: &str = "192.0.2.66";

/// A guest, and a client of each protocol that came before the flood.
struct Scene {
    site: Site,
    http1: Tunnel,
    http2: Tunnel,
    next_stream: u32,
    before: Metrics,
    _vm: Vm,
    network: Network,
}

impl Scene {
    fn new() -> Result<Self, Skip> {
        let (network, site) = (Network::new()?, Site::new()?);
        let settings = "tls.redirect=off http.header_timeout=1h http.idle_timeout=1h tcp.msl=200ms";
        let vm = tls_guest(&network, &site.image)
            .memory("32M")
            .set(settings)
            .boot();
        let (http1, mut http2) = (Tunnel::new("http/1.1"), Tunnel::new("h2"));
        http2.send(http2::opening(1 << 30));
        let mut scene = Self {
            site,
            http1,
            http2,
            next_stream: 1,
            before: Metrics(String::new()),
            _vm: vm,
            network,
        };
        scene.check_service();
        scene.before = Metrics::scrape();
        let tap = scene.network.tap();
        sh(&format!(
            "ip address add {CROWD}/32 dev {tap}; ip route add {GUEST4} dev {tap} src {CROWD}"
        ));
        Ok(scene)
    }

    #[track_caller]
    fn check_service(&mut self) {
        self.http1.check_service();
        let stream = self.next_stream;
        self.next_stream += 2;
        self.http2.send(http2::get(stream, "/small"));
        let frames = frames_until(&mut self.http2, |frame| frame.ends_stream());
        assert_eq!(body(&frames, stream), SMALL_PAGE);
    }

    /// Opens `count` connections that each send `bytes`, and then neither read nor write.
    #[track_caller]
    fn crowd(
        &mut self,
        address: (std::net::Ipv4Addr, u16),
        count: usize,
        bytes: &[u8],
    ) -> Vec<TcpStream> {
        let join = |number: usize| {
            let mut stream = connect(address);
            // It may be shed before it has said it all.
            let _ = stream.write_all(bytes);
            if number.is_multiple_of(25) {
                self.check_service();
            }
            stream
        };
        (0..count).map(join).collect()
    }

    #[track_caller]
    fn check_newcomer(&self) {
        let printed = self.site.sh(&format!(
            "curl --interface {HOST4} https://first.test/small"
        ));
        assert_eq!(printed.as_bytes(), SMALL_PAGE);
    }

    #[track_caller]
    fn check_recovery(&mut self) {
        wait_until("the tasks to end and the heap to return", || {
            self.check_service();
            let now = Metrics::scrape();
            now.value("eyot_tasks") <= self.before.value("eyot_tasks")
                && now.value(HEAP) <= self.before.value(HEAP) + HEAP_SLACK
        });
    }
}

#[test]
fn stalled_handshakes_and_a_flood_of_them_are_shed() {
    let mut scene = require!(Scene::new());
    // The start of a ClientHello of 60,000 bytes, in two records. Together they exceed the heap.
    let record = |body: &[u8]| {
        [
            &[0x16, 3, 1, 0x3E, 0x80],
            body,
            &vec![0; 16_000 - body.len()],
        ]
        .concat()
    };
    let crowd = scene.crowd(
        SECURE,
        900,
        &[record(&[1, 0, 0xEA, 0x60]), record(&[])].concat(),
    );
    wait_until("most to be shed", || handshakes("shed") > 750);
    scene.check_newcomer();
    drop(crowd);
    scene.check_recovery();

    // Each of these costs a key exchange and a signature.
    let shed = handshakes("shed");
    let crowd = scene.crowd(SECURE, 600, &client_hello());
    wait_until("the oldest to be shed", || {
        scene.check_service();
        handshakes("shed") > shed + 150
    });
    scene.check_newcomer();
    drop(crowd);
    scene.check_recovery();
}

#[test]
fn streams_that_are_reset_or_never_read_are_shed() {
    let mut scene = require!(Scene::new());
    let streams = |count: u32| (0..count).map(|index| 2 * index + 1);
    let resets = streams(2000)
        .flat_map(|stream| [http2::get(stream, "/big"), http2::cancel(stream)].concat());
    let bytes = [http2::opening(0), resets.collect()].concat();
    for mut stream in scene.crowd(PLAIN, 10, &bytes) {
        let frames = frames_until(&mut stream, |frame| frame.kind == Kind::GoAway);
        assert_eq!(
            frames.last().unwrap().error(),
            Some(11),
            "ENHANCE_YOUR_CALM"
        );
    }
    assert_eq!(
        Metrics::scrape().value(r#"eyot_http2_errors_total{reason="flood"}"#),
        10
    );

    // Each byte 0x90 is a whole field from HPACK's static table.
    let block = [&[0x82, 0x87, 0x84][..], &[0x90; 500]].concat();
    let dense = streams(100).flat_map(|stream| http2::header_block(stream, END_STREAM, &block));
    let unread = streams(100).flat_map(|stream| http2::get(stream, "/big"));
    let mut crowd = scene.crowd(PLAIN, 20, &[http2::opening(0), dense.collect()].concat());
    // These would hold about twice the heap.
    crowd.extend(scene.crowd(PLAIN, 500, &[http2::opening(0), unread.collect()].concat()));
    // The stack sheds if its budget runs out first, and the app if an allocation fails first.
    wait_until("connections to be shed", || {
        scene.check_service();
        let metrics = Metrics::scrape();
        let dropped = metrics.value(r#"eyot_http_connections_dropped_total{reason="memory"}"#);
        metrics.event("tcp_connections_shed") + dropped > 100
    });
    scene.check_newcomer();
    drop(crowd);
    scene.check_recovery();
}

#[test]
fn an_idle_connection_over_tls_holds_under_8_kb() {
    const COUNT: u64 = 200;
    let mut scene = require!(Scene::new());
    // Each client makes one request, and waits a long time to make its next.
    let words = format!(
        "--h1 -c {COUNT} -n {} --rps 0.001 https://{GUEST4}/small",
        2 * COUNT
    );
    let clients = Process::spawn(Command::new("h2load").args(words.split(' ')));
    let served = r#"eyot_http_requests_total{status="200"}"#;
    wait_until("every request", || {
        Metrics::scrape().value(served) >= scene.before.value(served) + COUNT
    });
    wait_until("each to hold under 8 KB", || {
        let now = Metrics::scrape();
        assert!(now.value("eyot_tasks") >= COUNT);
        (now.value(HEAP) - scene.before.value(HEAP)) / COUNT < 8000
    });
    drop(clients);
    scene.check_recovery();
}

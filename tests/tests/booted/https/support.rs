//! An authority, an image with its certificates, and clients that trust it.

use crate::runtime::support::{Metrics, SMALL_PAGE, big_file, guest};
use eyot_sim::http2::{Frame, Kind};
use eyot_tests::*;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, Stdio};

pub const PLAIN: (Ipv4Addr, u16) = (GUEST4, 80);
pub const SECURE: (Ipv4Addr, u16) = (GUEST4, 443);

const ECDSA: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
/// The file's name, which is also the subject's; the key; and the hosts.
const CERTIFICATES: [(&str, &str, &str); 4] = [
    ("first", ECDSA, "DNS:first.test,IP:192.0.2.2"),
    ("wild", ECDSA, "DNS:*.wild.test"),
    ("exact", ECDSA, "DNS:exact.wild.test"),
    ("rsa", "rsa:2048", "DNS:first.test"),
];

/// A site with `/small` and `/big`, and another for `exact.wild.test`.
pub struct Site {
    pub folder: Scratch,
    pub image: Image,
}

impl Site {
    pub fn new() -> Result<Self, Skip> {
        Self::with_big_file(big_file())
    }

    pub fn with_big_file(big: &[u8]) -> Result<Self, Skip> {
        ["openssl", "curl", "nghttp", "h2load"]
            .into_iter()
            .try_for_each(|name| tool(name).map(drop))?;
        let folder = Scratch::new();
        folder.write("site/small", SMALL_PAGE);
        folder.write("site/big", big);
        folder.write("exact/small", "exact");
        let make = |name: &str, key: &str, more: &str| {
            sh(&format!(
                "cd {}; openssl req -x509 -days 30 -nodes -newkey {key} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}",
                folder.display()
            ))
        };
        make("ca", ECDSA, "");
        let path = |name: &str| folder.join(name).display().to_string();
        let mut words = vec![
            "http".to_owned(),
            path("site"),
            format!("--site=exact.wild.test={}", path("exact")),
        ];
        for (name, key, hosts) in CERTIFICATES {
            make(
                name,
                key,
                &format!(
                    "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext 'subjectAltName={hosts}'"
                ),
            );
            words.push(format!("--tls-cert={}.pem", path(name)));
            words.push(format!("--tls-key={}.key", path(name)));
        }
        // The first use compiles the guest, and may fetch crates.
        let image = outside(move || Image::pack(words));
        Ok(Self { folder, image })
    }

    /// Runs a script in the folder, with a `curl` that trusts the authority and sends every host
    /// to the guest.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        sh(&format!(
            "cd {}; curl() {{ command curl -sS -m 100 --noproxy '*' --cacert ca.pem --connect-to ::{GUEST4}: \"$@\"; }}; {script}",
            self.folder.display()
        ))
    }

    /// All that `openssl s_client` prints for one request, whether or not it succeeds.
    pub fn s_client(&self, options: &str) -> String {
        self.sh(&format!(
            "printf 'GET /small HTTP/1.0\\r\\n\\r\\n' | timeout 100 openssl s_client -connect {GUEST4}:443 -CAfile ca.pem -ign_eof {options} 2>&1 || true"
        ))
    }
}

/// A guest with the entropy that TLS needs, which QEMU's default processor lacks.
pub fn tls_guest(network: &Network, image: impl AsRef<Path>) -> VmBuilder {
    guest(network, image).cpu("qemu64,+rdrand")
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in\n{text}");
    }
}

#[track_caller]
pub fn handshakes(outcome: &str) -> u64 {
    Metrics::scrape().value(&format!(
        "eyot_tls_handshakes_total{{outcome=\"{outcome}\"}}"
    ))
}

/// A real ClientHello, as OpenSSL sends it.
pub fn client_hello() -> Vec<u8> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let _client = Tunnel::to(&listener.local_addr().unwrap().to_string(), "http/1.1");
    read_record(&mut listener.accept().unwrap().0)
}

/// One TLS record, with its header.
pub fn read_record(stream: &mut impl Read) -> Vec<u8> {
    let mut record = vec![0; 5];
    stream.read_exact(&mut record).unwrap();
    record.resize(
        5 + usize::from(u16::from_be_bytes([record[3], record[4]])),
        0,
    );
    stream.read_exact(&mut record[5..]).unwrap();
    record
}

/// The plaintext of a TLS connection that OpenSSL keeps.
pub struct Tunnel(Child);

impl Tunnel {
    pub fn new(protocol: &str) -> Self {
        Self::to(&format!("{GUEST4}:443"), protocol)
    }

    fn to(address: &str, protocol: &str) -> Self {
        let mut command = Command::new("timeout");
        command.args([
            "300", "openssl", "s_client", "-quiet", "-connect", address, "-alpn", protocol,
        ]);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        Self(command.spawn().unwrap())
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        (self.0.stdin.as_mut().unwrap().write_all(bytes.as_ref())).unwrap();
    }

    /// Gets `/small` by HTTP/1.1.
    #[track_caller]
    pub fn check_service(&mut self) {
        self.send("GET /small HTTP/1.1\r\nHost: first.test\r\n\r\n");
        let mut reply = Vec::new();
        while !reply.ends_with(SMALL_PAGE) {
            let mut byte = [0];
            self.read_exact(&mut byte)
                .expect("the connection is still served");
            reply.push(byte[0]);
        }
    }
}

impl Read for Tunnel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.stdout.as_mut().unwrap().read(buffer)
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        // `timeout` passes this signal on.
        let _ = nix::sys::signal::kill(
            nix::unistd::Pid::from_raw(self.0.id() as i32),
            Signal::SIGTERM,
        );
        let _ = self.0.wait();
    }
}

/// The frames up to and including the first that is `wanted`.
#[track_caller]
pub fn frames_until(input: &mut impl Read, wanted: impl Fn(&Frame) -> bool) -> Vec<Frame> {
    let mut frames: Vec<Frame> = Vec::new();
    while !frames.last().is_some_and(&wanted) {
        frames.push(Frame::read(input).expect("the connection is still open"));
    }
    frames
}

/// What `frames` hold of the body of `stream`.
pub fn body(frames: &[Frame], stream: u32) -> Vec<u8> {
    let own = (frames.iter()).filter(|frame| (frame.kind, frame.stream) == (Kind::Data, stream));
    own.flat_map(|frame| frame.payload.clone()).collect()
}

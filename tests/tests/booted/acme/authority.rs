//! A certificate authority and a name server of the test's own, and images that trust only those.

use eyot_tests::*;
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;
use std::thread;

/// Where Pebble listens. A [`Gate`] or another server may stand at [`FRONT`].
pub const PEBBLE: u16 = 14000;
pub const FRONT: u16 = 14001;

/// `a.test` and `b.test` lead to the guest, and `lost.test` to a host that serves nothing.
pub struct World {
    pub network: Network,
    pub folder: Scratch,
    _names: Process,
}

impl World {
    pub fn new() -> Result<Self, Skip> {
        let network = Network::new()?;
        for name in ["curl", "dnsmasq", "openssl", "pebble"] {
            tool(name)?;
        }
        let options = "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/#/ \
            --host-record=ca.test,lost.test,192.0.2.1 --host-record=a.test,b.test,192.0.2.2";
        let names = Process::spawn(Command::new("dnsmasq").args(options.split_whitespace()));
        names.wait_for("started");
        let world = Self {
            network,
            folder: Scratch::new(),
            _names: names,
        };
        world.folder.write("site/index.html", "home");
        let state = File::create(world.state()).unwrap();
        state.set_len(1 << 20).unwrap();
        world.sh(
            "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=ca \
            -addext subjectAltName=DNS:ca.test,IP:192.0.2.1 -addext basicConstraints=CA:false \
            -keyout ca.key -out ca.pem",
        );
        Ok(world)
    }

    pub fn sh(&self, script: &str) -> String {
        sh(&format!("cd {}; {script}", self.folder.display()))
    }

    pub fn state(&self) -> PathBuf {
        self.folder.join("state")
    }

    /// Starts Pebble, and writes the root of what it issues to `root.pem`. `config` is more JSON fields.
    pub fn pebble(&self, program: impl AsRef<OsStr>, rejected_nonces: u8, config: &str) -> Process {
        let config = format!(
            r#"{{"pebble": {{"listenAddress": ":{PEBBLE}", "managementListenAddress": ":15000",
            "certificate": "ca.pem", "privateKey": "ca.key", "tlsPort": 443, {config}}}}}"#
        );
        self.folder.write("pebble.json", config);
        let pebble = Process::spawn(
            Command::new(program)
                .args(["-config", "pebble.json", "-dnsserver", "192.0.2.1:53"])
                .env("PEBBLE_VA_NOSLEEP", "1")
                .env("PEBBLE_WFE_NONCEREJECT", rejected_nonces.to_string())
                .current_dir(&self.folder),
        );
        drop((connect((HOST4, PEBBLE)), connect((HOST4, 15000))));
        self.sh("curl -sSf --cacert ca.pem https://192.0.2.1:15000/roots/0 -o root.pem");
        pebble
    }

    /// An image of the site, for the names, whose authority is at `port`.
    pub fn image(&self, names: &str, port: u16) -> Image {
        let folder = self.folder.display();
        let arguments = format!(
            "http {folder}/site --acme {names} --acme-root {folder}/ca.pem --set dns=192.0.2.1 \
            --set acme.directory=https://ca.test:{port}/dir --set acme.email=me@a.test --set metrics.port=9100"
        );
        outside(move || Image::pack(arguments.split_whitespace()))
    }

    pub fn vm(&self, image: &Image) -> VmBuilder {
        Vm::new(image)
            .cpu("qemu64,+rdrand")
            .tap(self.network.tap())
            .set(STATIC4)
    }

    /// Runs curl, trusting only what Pebble issues.
    pub fn curl(&self, arguments: &str) -> String {
        self.sh(&format!(
            "curl -sS -m 80 --cacert root.pem --connect-to ::192.0.2.2: {arguments}"
        ))
    }

    /// The certificate that a client of `name` gets, in PEM.
    pub fn certificate(&self, name: &str) -> String {
        self.sh(&format!(
            "timeout 80 openssl s_client -connect 192.0.2.2:443 -servername {name} | openssl x509"
        ))
    }
}

/// The value of the series that is written `series`.
#[track_caller]
pub fn metric(series: &str) -> u64 {
    let page = get((GUEST4, 9100), "/metrics").text();
    let value = page.lines().find_map(|line| line.strip_prefix(series));
    value.expect(series).trim().parse().unwrap()
}

/// Stands in front of Pebble. The guest makes a connection for each request.
pub struct Gate(TcpListener);

impl Gate {
    pub fn new() -> Self {
        let listener = TcpListener::bind((HOST4, FRONT)).unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    /// Passes connections on until `is_done`.
    pub fn pass_until(&self, what: &str, mut is_done: impl FnMut() -> bool) {
        wait_until(what, || {
            let is_done = is_done();
            if !is_done && let Ok((client, _)) = self.0.accept() {
                let server = connect_once((HOST4, PEBBLE));
                copy(client.try_clone().unwrap(), server.try_clone().unwrap());
                copy(server, client);
            }
            is_done
        });
    }
}

fn copy(mut from: TcpStream, mut to: TcpStream) {
    from.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    thread::spawn(move || {
        let _ = io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Write);
    });
}

//! Where the host reaches the app, and whether it answers there.

use std::fmt;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::process::Command;
use std::thread;
use std::time::Duration;

use crate::app::Protocol;
use crate::tls::authority;

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
const PROBE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
pub struct AppUrl {
    pub address: SocketAddr,
    pub scheme: Scheme,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    Tcp,
    Http,
    Https,
}

impl fmt::Display for AppUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address: SocketAddr = self.address;
        match self.scheme {
            Scheme::Tcp => write!(formatter, "tcp://{address}"),
            Scheme::Http => write!(formatter, "http://{address}"),
            // A certificate is likelier to cover the name than the address.
            Scheme::Https if address.ip() == Ipv4Addr::LOCALHOST => {
                write!(formatter, "https://localhost:{}", address.port())
            }
            Scheme::Https => write!(formatter, "https://{address}"),
        }
    }
}

impl AppUrl {
    /// Returns once the app has answered. One with an unknown protocol is not probed.
    pub fn wait_for_answer(&self, protocol: Protocol, expects_proxy: bool) {
        let request: &[u8] = match protocol {
            // If the guest does not trust this peer, its 400 is an answer too.
            Protocol::Http | Protocol::Https if expects_proxy => {
                b"PROXY UNKNOWN\r\nHEAD / HTTP/1.0\r\nUser-Agent: eyot\r\n\r\n"
            }
            // The TLS port answers a plain request too.
            Protocol::Http | Protocol::Https => b"HEAD / HTTP/1.0\r\nUser-Agent: eyot\r\n\r\n",
            Protocol::Echo => b"?",
            Protocol::Unknown => return,
        };
        while self.probe(request).is_err() {
            thread::sleep(PROBE_INTERVAL);
        }
    }

    /// QEMU accepts a forwarded connection on the guest's behalf, so only a reply proves anything.
    fn probe(&self, request: &[u8]) -> io::Result<()> {
        let mut stream = TcpStream::connect_timeout(&self.address, PROBE_TIMEOUT)?;
        stream.set_read_timeout(Some(PROBE_TIMEOUT))?;
        stream.write_all(request)?;
        match stream.read(&mut [0; 4096])? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }

    /// The user's shell command, with this URL in its environment.
    pub fn command(&self, script: &std::ffi::OsStr) -> Command {
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(script);
        command.env("EYOT_URL", self.to_string());
        command.env("EYOT_HOST", self.address.ip().to_string());
        command.env("EYOT_PORT", self.address.port().to_string());
        if self.scheme == Scheme::Https
            && let Some(path) = authority::certificate_path()
                .ok()
                .filter(|path| path.exists())
        {
            command.env("EYOT_CA", path);
        }
        command
    }
}

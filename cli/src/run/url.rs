//! Where the host reaches the app, and whether it answers there.

use std::fmt;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::thread;
use std::time::Duration;

use crate::app::Protocol;

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
const PROBE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
pub struct AppUrl {
    pub address: SocketAddr,
    pub is_web: bool,
}

impl fmt::Display for AppUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{}://{}",
            if self.is_web { "http" } else { "tcp" },
            self.address
        )
    }
}

impl AppUrl {
    /// Returns once the app has answered. One with an unknown protocol is not probed.
    pub fn wait_for_answer(&self, protocol: Protocol, expects_proxy: bool) {
        let request: &[u8] = match protocol {
            // If the guest does not trust this peer, its 400 is an answer too.
            Protocol::Http if expects_proxy => {
                b"PROXY UNKNOWN\r\nHEAD / HTTP/1.0\r\nUser-Agent: eyot\r\n\r\n"
            }
            Protocol::Http => b"HEAD / HTTP/1.0\r\nUser-Agent: eyot\r\n\r\n",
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
        command
    }
}

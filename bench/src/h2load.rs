//! The client of the HTTPS rows: nghttp2's `h2load`, on OpenSSL.

use anyhow::{Context, Result, ensure};
use eyot_bench_peers::canned::File;
use std::net::IpAddr;
use std::process::{Command, Output};
use std::str::FromStr;
use std::time::Duration;

/// Under emulation, nginx takes up to three seconds for 64 handshakes.
const WARM_UP: Duration = Duration::from_secs(4);
/// How long after its time `h2load` is killed.
const GRACE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub enum Protocol {
    /// HTTP/1.1, with a new connection and a full handshake for each request.
    Close,
    KeepAlive,
    Http2 {
        streams: usize,
    },
}

#[derive(Clone, Copy)]
pub struct H2load {
    pub file: File,
    pub connections: usize,
    pub protocol: Protocol,
    /// The key exchanges that it offers, with a share for the first.
    pub groups: &'static str,
}

impl H2load {
    /// Gives the requests per second.
    pub fn run(self, server: IpAddr, cipher: &str, length: Duration) -> Result<f64> {
        let report = |extent: String| self.report(server, cipher, &extent, length);
        let Protocol::Close = self.protocol else {
            let (warm_up, seconds): (u64, u64) = (WARM_UP.as_secs(), length.as_secs());
            let report: String = report(format!("--warm-up-time={warm_up} --duration={seconds}"))?;
            return Ok(self.replies(&report)? as f64 / length.as_secs_f64());
        };
        // A timed `h2load` never ends once it has reconnected, so a short run sizes a counted one.
        let counted = |requests: usize| -> Result<f64> {
            let report: String = report(format!("--requests={requests}"))?;
            self.replies(&report)?;
            number_before(&report, "req/s")
        };
        let least: usize = 8 * self.connections;
        counted(least.max((counted(least)? * length.as_secs_f64()) as usize))
    }

    fn report(
        self,
        server: IpAddr,
        cipher: &str,
        extent: &str,
        length: Duration,
    ) -> Result<String> {
        let mut command = Command::new("timeout");
        command
            .args([&(WARM_UP + length + GRACE).as_secs().to_string(), "h2load"])
            .args(extent.split(' '))
            .args(["--clients", &self.connections.to_string()])
            .args(["--tls13-ciphers", cipher, "--groups", self.groups]);
        match self.protocol {
            Protocol::Close => command.args(["--h1", "--header", "Connection: close"]),
            Protocol::KeepAlive => command.arg("--h1"),
            Protocol::Http2 { streams } => command.args(["-m", &streams.to_string()]),
        };
        command.arg(format!("https://{server}{}", self.file.path));
        let output: Output = command.output().context("cannot run h2load")?;
        ensure!(
            output.status.success(),
            "h2load ended with {}",
            output.status
        );
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// The count in `h2load`'s report, if the protocol, statuses and bytes are as they should be.
    fn replies(self, report: &str) -> Result<usize> {
        let protocol: &str = match self.protocol {
            Protocol::Http2 { .. } => "h2",
            Protocol::Close | Protocol::KeepAlive => "http/1.1",
        };
        ensure!(
            report.contains(&format!("Application protocol: {protocol}\n")),
            "the protocol was not {protocol}"
        );
        for label in ["failed", "errored", "timeout", "3xx", "4xx", "5xx"] {
            let requests: usize = number_before(report, label)?;
            ensure!(requests == 0, "h2load reports {requests} {label}");
        }
        let (replies, bytes): (usize, usize) = (
            number_before(report, "succeeded")?,
            number_before(report, "data")?,
        );
        ensure!(replies > 0, "no request was answered");
        // The bytes include those of the warm-up.
        ensure!(
            bytes / self.file.length >= replies,
            "{replies} replies had {bytes} bytes"
        );
        Ok(replies)
    }
}

/// The number that stands before `label`, as in `0 failed,` or `1.20KB (1224) data`.
fn number_before<T: FromStr>(report: &str, label: &str) -> Result<T> {
    let words: Vec<&str> = report
        .split_whitespace()
        .map(|word| word.trim_matches([',', '(', ')']))
        .collect();
    words
        .windows(2)
        .find_map(|pair| pair[0].parse().ok().filter(|_| pair[1] == label))
        .with_context(|| format!("h2load gave no count of {label:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use eyot_bench_peers::canned::PAGE;

    #[test]
    fn a_failure_a_wrong_status_or_missing_bytes_spoil_the_round() {
        let report = "Application protocol: h2\n\
            requests: 100 total, 101 started, 100 done, 100 succeeded, 0 failed, 0 errored, 0 timeout\n\
            status codes: 100 2xx, 0 3xx, 0 4xx, 0 5xx\n\
            traffic: 63KB (64000) total, 1KB (1000) headers (space savings 90%), 60KB (61200) data\n";
        let load = H2load {
            file: PAGE,
            connections: 1,
            protocol: Protocol::Http2 { streams: 1 },
            groups: "X25519",
        };
        assert_eq!(load.replies(report).unwrap(), 100);
        for (right, wrong, cause) in [
            ("h2", "http/1.1", "protocol"),
            ("0 errored", "3 errored", "3 errored"),
            ("0 3xx", "100 3xx", "100 3xx"),
            ("61200", "6120", "6120 bytes"),
        ] {
            let error = load.replies(&report.replace(right, wrong)).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}

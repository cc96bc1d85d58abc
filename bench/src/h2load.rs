//! The client of the HTTPS rows: nghttp2's `h2load`, on OpenSSL.

use anyhow::{Context, Result, ensure};
use eyot_bench_peers::canned::File;
use std::net::IpAddr;
use std::process::{Command, Output};
use std::time::Duration;

/// Under emulation, nginx takes over a second for 64 handshakes.
const WARM_UP: Duration = Duration::from_secs(2);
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
}

impl H2load {
    /// Gives the requests per second.
    pub fn run(self, server: IpAddr, cipher: &str, length: Duration) -> Result<f64> {
        let seconds = |duration: Duration| -> String { duration.as_secs().to_string() };
        let mut command = Command::new("timeout");
        command
            .args([&seconds(WARM_UP + length + GRACE), "h2load"])
            .args(["--warm-up-time", &seconds(WARM_UP)])
            .args(["--duration", &seconds(length)])
            .args(["--clients", &self.connections.to_string()])
            .args(["--tls13-ciphers", cipher]);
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
        let replies: usize = self.replies(&String::from_utf8_lossy(&output.stdout))?;
        Ok(replies as f64 / length.as_secs_f64())
    }

    /// The count in `h2load`'s report, if the protocol, statuses and bytes are as they should be.
    fn replies(self, report: &str) -> Result<usize> {
        let (protocol, streams): (&str, usize) = match self.protocol {
            Protocol::Http2 { streams } => ("h2", streams),
            Protocol::Close | Protocol::KeepAlive => ("http/1.1", 1),
        };
        ensure!(
            report.contains(&format!("Application protocol: {protocol}\n")),
            "the protocol was not {protocol}"
        );
        for label in ["failed", "errored", "timeout", "3xx", "4xx", "5xx"] {
            let requests: usize = count(report, label)?;
            ensure!(requests == 0, "h2load reports {requests} {label}");
        }
        let (replies, bytes): (usize, usize) =
            (count(report, "succeeded")?, count(report, "data")?);
        ensure!(replies > 0, "no request was answered");
        // Replies are in flight at the start and at the end.
        ensure!(
            (bytes / self.file.length).abs_diff(replies) <= self.connections * streams,
            "{replies} replies had {bytes} bytes"
        );
        Ok(replies)
    }
}

/// The number that stands before `label`, as in `0 failed,` or `1.20KB (1224) data`.
fn count(report: &str, label: &str) -> Result<usize> {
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

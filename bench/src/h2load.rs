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

/// What ends one run of `h2load`.
#[derive(Clone, Copy)]
enum Limit {
    /// The length of the round, after a warm-up.
    Time,
    Requests(usize),
}

/// What every run of one round shares.
#[derive(Clone, Copy)]
pub struct Round {
    pub server: IpAddr,
    pub cipher: &'static str,
    pub length: Duration,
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
    pub fn run(self, round: Round) -> Result<f64> {
        match self.protocol {
            // A timed `h2load` never ends once it has reconnected.
            Protocol::Close => self.run_counted(round),
            Protocol::KeepAlive | Protocol::Http2 { .. } => self.run_timed(round),
        }
    }

    fn run_timed(self, round: Round) -> Result<f64> {
        let replies: usize = self.replies(&self.report(round, Limit::Time)?, Limit::Time)?;
        Ok(replies as f64 / round.length.as_secs_f64())
    }

    /// A short run finds how many requests will fill the round.
    fn run_counted(self, round: Round) -> Result<f64> {
        let least: usize = 8 * self.connections;
        let estimate: f64 = self.rate_of(least, round)? * round.length.as_secs_f64();
        self.rate_of(least.max(estimate as usize), round)
    }

    fn rate_of(self, requests: usize, round: Round) -> Result<f64> {
        let limit = Limit::Requests(requests);
        let report: String = self.report(round, limit)?;
        self.replies(&report, limit)?;
        number_before(&report, "req/s")
    }

    /// Runs `h2load`, and gives what it prints.
    fn report(self, round: Round, limit: Limit) -> Result<String> {
        let timeout: Duration = WARM_UP + round.length + GRACE;
        let mut command = Command::new("timeout");
        command
            .args([&timeout.as_secs().to_string(), "h2load"])
            .args(["--clients", &self.connections.to_string()])
            .args(["--tls13-ciphers", round.cipher, "--groups", self.groups]);
        match limit {
            Limit::Time => command
                .arg(format!("--warm-up-time={}", WARM_UP.as_secs()))
                .arg(format!("--duration={}", round.length.as_secs())),
            Limit::Requests(requests) => command.arg(format!("--requests={requests}")),
        };
        match self.protocol {
            Protocol::Close => command.args(["--h1", "--header", "Connection: close"]),
            Protocol::KeepAlive => command.arg("--h1"),
            Protocol::Http2 { streams } => command.args(["-m", &streams.to_string()]),
        };
        command.arg(format!("https://{}{}", round.server, self.file.path));
        let output: Output = command.output().context("cannot run h2load")?;
        ensure!(
            output.status.success(),
            "h2load ended with {}",
            output.status
        );
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// The count in `h2load`'s report, if the protocol, statuses and bytes are as they should be.
    fn replies(self, report: &str, limit: Limit) -> Result<usize> {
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
        let expected: usize = replies * self.file.length;
        let is_right: bool = match limit {
            // The bytes include those of the warm-up, and of replies that the end cut short.
            Limit::Time => bytes >= expected,
            Limit::Requests(_) => bytes == expected,
        };
        ensure!(is_right, "{replies} replies had {bytes} bytes");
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

    const REPORT: &str = "Application protocol: h2\n\
        requests: 100 total, 101 started, 100 done, 100 succeeded, 0 failed, 0 errored, 0 timeout\n\
        status codes: 100 2xx, 0 3xx, 0 4xx, 0 5xx\n\
        traffic: 63KB (64000) total, 1KB (1000) headers (space savings 90%), 60KB (61200) data\n";
    const LOAD: H2load = H2load {
        file: PAGE,
        connections: 1,
        protocol: Protocol::Http2 { streams: 1 },
        groups: "X25519",
    };

    #[test]
    fn extra_bytes_spoil_a_run_that_has_no_warm_up() {
        let (longer, counted): (String, Limit) =
            (REPORT.replace("61200", "61201"), Limit::Requests(100));
        assert_eq!(LOAD.replies(REPORT, counted).unwrap(), 100);
        assert!(LOAD.replies(&longer, counted).is_err());
        assert_eq!(LOAD.replies(&longer, Limit::Time).unwrap(), 100);
    }

    #[test]
    fn a_failure_a_wrong_status_or_missing_bytes_spoil_the_round() {
        assert_eq!(LOAD.replies(REPORT, Limit::Time).unwrap(), 100);
        for (right, wrong, cause) in [
            ("h2", "http/1.1", "protocol"),
            ("0 errored", "3 errored", "3 errored"),
            ("0 3xx", "100 3xx", "100 3xx"),
            ("61200", "6120", "6120 bytes"),
        ] {
            let error = LOAD
                .replies(&REPORT.replace(right, wrong), Limit::Time)
                .unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}

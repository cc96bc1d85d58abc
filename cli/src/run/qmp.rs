//! A client of the QEMU Machine Protocol (QMP).

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct Qmp(BufReader<UnixStream>);

impl Qmp {
    /// Negotiates without waiting, so QEMU need not have started.
    pub fn new(stream: UnixStream) -> Result<Self> {
        stream.set_read_timeout(Some(TIMEOUT))?;
        let mut qmp = Self(BufReader::new(stream));
        qmp.send(&json!({"execute": "qmp_capabilities"}))?;
        Ok(qmp)
    }

    /// Presses the ACPI power button. It waits for no answer, so a second signal is never held up.
    pub fn press_power_button(&mut self) -> Result<()> {
        self.send(&json!({"execute": "system_powerdown"}))
    }

    /// Runs a line of the human monitor, and waits until it is done.
    pub fn human_command(&mut self, line: &str) -> Result<()> {
        self.send(&json!({
            "execute": "human-monitor-command",
            "arguments": {"command-line": line},
            "id": line,
        }))?;
        for message in (&mut self.0).lines() {
            let message: Value = serde_json::from_str(&message?)?;
            if message["id"] != line {
                continue;
            }
            // The human monitor reports a failure as ordinary text.
            match message["return"].as_str() {
                Some(text) if !text.contains("Could not") => return Ok(()),
                _ => bail!("QEMU refused `{line}`: {message}"),
            }
        }
        bail!("QEMU closed its monitor")
    }

    fn send(&mut self, command: &Value) -> Result<()> {
        let sent: io::Result<()> = self
            .0
            .get_mut()
            .write_all(format!("{command}\n").as_bytes());
        sent.context("cannot reach QEMU's monitor")
    }
}

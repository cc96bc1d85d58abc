//! A client of the QEMU Machine Protocol (QMP).

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value, json};

use crate::wait::{WAIT_TIMEOUT, wait_for_value};

#[derive(Debug)]
pub(crate) struct Qmp(BufReader<UnixStream>);

impl Qmp {
    pub(crate) fn connect(socket: &Path) -> Self {
        let stream: UnixStream =
            wait_for_value("QEMU's monitor", || UnixStream::connect(socket).ok());
        stream
            .set_read_timeout(Some(WAIT_TIMEOUT))
            .expect("the timeout is not zero");
        let mut qmp = Self(BufReader::new(stream));
        qmp.execute("qmp_capabilities", &json!({}))
            .expect("QEMU accepts the negotiation");
        qmp
    }

    /// Returns the command's result, which is null if the command ended QEMU first.
    pub(crate) fn execute(&mut self, command: &str, arguments: &Value) -> io::Result<Value> {
        let request: Value = json!({"execute": command, "arguments": arguments});
        self.0.get_mut().write_all(request.to_string().as_bytes())?;
        for line in (&mut self.0).lines() {
            let mut message: Value = match line {
                Err(error) if error.kind() == io::ErrorKind::ConnectionReset => break,
                line => serde_json::from_str(&line?)?,
            };
            if let Some(result) = message.get_mut("return") {
                return Ok(result.take());
            }
            if let Some(error) = message.get("error") {
                return Err(io::Error::other(error.to_string()));
            }
        }
        Ok(Value::Null)
    }
}

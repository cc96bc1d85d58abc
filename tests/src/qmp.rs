//! Just enough of QEMU's machine protocol to send a command and read its answer.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use crate::PATIENCE;
use crate::wait::wait_for_value;

#[derive(Debug)]
pub(crate) struct Qmp(BufReader<UnixStream>);

impl Qmp {
    pub(crate) fn connect(socket: &Path) -> Self {
        let stream: UnixStream =
            wait_for_value("QEMU's monitor", || UnixStream::connect(socket).ok());
        stream
            .set_read_timeout(Some(PATIENCE))
            .expect("the timeout is not zero");
        let mut qmp = Self(BufReader::new(stream));
        qmp.execute("qmp_capabilities", "{}")
            .expect("QEMU greets its monitor");
        qmp
    }

    /// Returns the answer's line of JSON, which is empty if the command ended QEMU first.
    pub(crate) fn execute(&mut self, command: &str, arguments: &str) -> io::Result<String> {
        let request: String = format!(r#"{{"execute": "{command}", "arguments": {arguments}}}"#);
        self.0.get_mut().write_all(request.as_bytes())?;
        for line in (&mut self.0).lines() {
            match line {
                Ok(line) if line.starts_with(r#"{"return""#) => return Ok(line),
                Ok(line) if line.starts_with(r#"{"error""#) => return Err(io::Error::other(line)),
                Ok(_event) => {}
                Err(error) if error.kind() == io::ErrorKind::ConnectionReset => break,
                Err(error) => return Err(error),
            }
        }
        Ok(String::new())
    }
}

//! The HTTP socket by which Firecracker and Cloud Hypervisor are controlled.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use nix::unistd::mkdtemp;

use super::vmm::Vmm;

const TIMEOUT: Duration = Duration::from_secs(30);

/// A folder for the socket that only this user can enter. It is removed on drop, unless it is kept.
#[derive(Debug)]
pub struct ApiFolder {
    path: PathBuf,
    is_kept: bool,
}

impl ApiFolder {
    pub fn new(is_kept: bool) -> Result<Self> {
        let template: PathBuf = env::temp_dir().join("eyot-XXXXXX");
        let path: PathBuf =
            mkdtemp(&template).context("set TMPDIR to a folder for the VMM's socket")?;
        Ok(Self { path, is_kept })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn socket(&self) -> PathBuf {
        self.path.join("api.sock")
    }
}

impl Drop for ApiFolder {
    fn drop(&mut self) {
        if !self.is_kept {
            let _ = fs::remove_dir_all(&self.path);
        }
    }
}

/// Presses the power button, or on Firecracker, which has none, Ctrl-Alt-Del.
pub fn request_stop(vmm: Vmm, socket: &Path) -> Result<()> {
    let (path, body): (&str, &str) = match vmm {
        Vmm::Firecracker => ("/actions", r#"{"action_type":"SendCtrlAltDel"}"#),
        _ => ("/api/v1/vm.power-button", ""),
    };
    // A VMM that does not answer has ended, which is an event of its own, or will be killed.
    let Ok(status) = put(socket, path, body) else {
        return Ok(());
    };
    ensure!(
        status.is_empty() || status.starts_with("HTTP/1.1 2"),
        "{} refused to stop the guest: {}",
        vmm.name(),
        status.trim_end()
    );
    Ok(())
}

/// Returns the status line of the reply.
fn put(socket: &Path, path: &str, body: &str) -> Result<String> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    let length: usize = body.len();
    let request: String =
        format!("PUT {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n{body}");
    stream.write_all(request.as_bytes())?;
    let mut status = String::new();
    BufReader::new(stream).read_line(&mut status)?;
    Ok(status)
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::os::unix::net::UnixListener;
    use std::thread;

    use super::*;

    /// The request that a VMM gets, and the result of its answering with `status`.
    fn exchange(vmm: Vmm, status: &str) -> (String, Result<()>) {
        let folder = ApiFolder::new(false).unwrap();
        let listener = UnixListener::bind(folder.socket()).unwrap();
        let client = thread::spawn(move || request_stop(vmm, &folder.socket()));
        let (mut stream, mut request) = (listener.accept().unwrap().0, String::new());
        stream
            .write_all(format!("HTTP/1.1 {status}\r\n\r\n").as_bytes())
            .unwrap();
        stream.read_to_string(&mut request).unwrap();
        (request, client.join().unwrap())
    }

    #[test]
    fn each_vmm_is_asked_in_its_own_way_and_a_refusal_is_reported() {
        let (request, result) = exchange(Vmm::Firecracker, "204 ");
        assert!(result.is_ok() && request.starts_with("PUT /actions HTTP/1.1\r\n"));
        assert!(request.ends_with("Length: 32\r\n\r\n{\"action_type\":\"SendCtrlAltDel\"}"));

        let (request, result) = exchange(Vmm::CloudHypervisor, "500 ");
        assert!(request.starts_with("PUT /api/v1/vm.power-button HTTP/1.1\r\n"));
        assert!(result.unwrap_err().to_string().ends_with("HTTP/1.1 500"));
    }
}

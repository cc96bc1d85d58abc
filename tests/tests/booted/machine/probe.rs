//! The guest in `tests/guests/machine`, which obeys commands.

use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use eyot_tests::*;

/// Compiles an app's folder to a file under the target folder, in the bundled apps' cache.
pub fn compile(folder: &str, name: &str, specification: Option<&Path>) -> PathBuf {
    let image = target().join(format!("guest/{name}.elf"));
    let mut command = eyot();
    command
        .arg("image")
        .arg(workspace().join(folder))
        .arg("-o")
        .arg(&image);
    command.env("CARGO_TARGET_DIR", target().join("guest"));
    if let Some(specification) = specification {
        command.env("EYOT_TARGET", specification);
    }
    std::fs::create_dir_all(target().join("guest")).unwrap();
    outside(move || run(&mut command));
    image
}

pub fn image() -> &'static Path {
    static IMAGE: OnceLock<PathBuf> = OnceLock::new();
    IMAGE.get_or_init(|| compile("tests/guests/machine", "machine", None))
}

pub fn guest(network: &Network, machine: &str) -> VmBuilder {
    Vm::new(image())
        .machine(machine)
        .tap(network.tap())
        .set(STATIC4)
}

pub fn send(command: &str) -> UdpSocket {
    let socket = UdpSocket::bind((HOST4, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(command.as_bytes(), (GUEST4, 7)).unwrap();
    socket
}

#[track_caller]
pub fn ask<const N: usize>(command: &str) -> [u64; N] {
    let mut answer = [0; 100];
    let length = send(command).recv(&mut answer).expect(command);
    let words = str::from_utf8(&answer[..length])
        .unwrap()
        .split_whitespace();
    let numbers: Vec<u64> = words.map(|word| word.parse().unwrap()).collect();
    numbers.try_into().unwrap()
}

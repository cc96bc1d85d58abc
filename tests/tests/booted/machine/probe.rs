//! The guest in `tests/guests/machine`, which obeys commands.

use std::net::UdpSocket;
use std::path::PathBuf;

use eyot_tests::*;

pub fn image() -> PathBuf {
    compile("tests/guests/machine", None)
}

pub fn guest(network: &Network, machine: &str) -> VmBuilder {
    Vm::new(image())
        .machine(machine)
        .tap(network.tap())
        .set(STATIC4)
}

pub fn send(command: &str) -> UdpSocket {
    let socket = UdpSocket::bind((HOST4, 0)).unwrap();
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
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

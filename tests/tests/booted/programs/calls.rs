//! The C library's families of calls, through `tests/programs/calls`.

use super::{compare, finish, guest};
use eyot_tests::*;
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::sync::LazyLock;
use std::thread;
use std::time::UNIX_EPOCH;

pub static CALLS: LazyLock<Program> = LazyLock::new(|| Program::build("tests/programs/calls"));

#[track_caller]
fn behaves_as_on_linux(network: &Network, arguments: &[&str]) -> String {
    compare(
        guest(CALLS.image(), network, arguments),
        CALLS.on_linux().args(arguments),
    )
}

#[test]
fn arguments_the_environment_clocks_and_unwinding_are_as_on_linux() {
    let network = require!(Network::new());
    let words = ["basics", "--flag", "two \"words\"\n", ""];
    let now = UNIX_EPOCH.elapsed().unwrap().as_secs().to_string();
    let (greeting, time) = ("--env=GREETING=a=b c", format!("--env=NOW={now}"));
    let image = CALLS.pack(
        &[
            &words.map(|word| ["--arg", word]).concat(),
            &[greeting, &time][..],
        ]
        .concat(),
    );
    let mut linux = CALLS.on_linux();
    linux.args(words).env("GREETING", "a=b c").env("NOW", now);
    assert!(
        compare(guest(&image, &network, &[]), &linux).contains("dropped while panicking: true")
    );
}

#[test]
fn c_code_runs_as_on_linux() {
    behaves_as_on_linux(&require!(Network::new()), &["c"]);
}

#[test]
fn threads_are_preempted_with_and_without_xsave() {
    let network = require!(Network::new());
    for cpu in ["qemu64", "max"] {
        let vm = guest(CALLS.image(), &network, &["threads"])
            .cpu(cpu)
            .memory("32M");
        compare(vm, CALLS.on_linux().arg("threads"));
    }
}

#[test]
fn a_stack_overflow_names_its_thread() {
    let network = require!(Network::new());
    let vm = guest(CALLS.image(), &network, &["overflow"]).start();
    vm.wait_for("eyot: panic: stack overflow: thread 'diver' has used all of its 2048 KiB");
    assert!(!vm.wait_exit().success());
}

#[test]
fn sockets_inside_the_guest_are_as_on_linux() {
    behaves_as_on_linux(&require!(Network::new()), &["loopback"]);
}

#[test]
fn epoll_poll_eventfd_and_pipes_are_as_on_linux() {
    behaves_as_on_linux(&require!(Network::new()), &["readiness"]);
}

/// Echoes TCP and UDP at `address`. At the next port it closes with data unread, which resets.
fn serve(address: SocketAddr) {
    let (echo, datagrams) = (
        TcpListener::bind(address).unwrap(),
        UdpSocket::bind(address).unwrap(),
    );
    let rude = TcpListener::bind((address.ip(), address.port() + 1)).unwrap();
    thread::spawn(move || {
        echo.incoming()
            .flatten()
            .for_each(|stream| drop(io::copy(&mut &stream, &mut &stream)))
    });
    thread::spawn(move || {
        rude.incoming()
            .flatten()
            .for_each(|mut stream| drop(stream.read(&mut [0])))
    });
    thread::spawn(move || {
        let mut buffer = [0; 4000];
        while let Ok((length, sender)) = datagrams.recv_from(&mut buffer) {
            datagrams.send_to(&buffer[..length], sender).unwrap();
        }
    });
}

#[test]
fn sockets_to_another_host_are_as_on_linux() {
    let network = require!(Network::new());
    for host in [IpAddr::from(HOST4), HOST6.into()] {
        let address = SocketAddr::new(host, 7000);
        serve(address);
        behaves_as_on_linux(&network, &["remote", &address.to_string()]);
    }
}

#[test]
fn files_are_as_on_linux_but_read_only_and_bounded() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    folder.write("config.toml", "port = 1\n");
    folder.write("sub/data", pattern(100_000));
    let image = CALLS.pack(&[folder.path().to_str().unwrap()]);
    compare(
        guest(&image, &network, &["files"]),
        CALLS.on_linux().arg("files").current_dir(folder.path()),
    );

    let printed = finish(&guest(&image, &network, &["limits"]).start());
    let results: Vec<_> = printed
        .lines()
        .filter_map(|line| line.rsplit(" = ").next())
        .collect();
    let (read_only, full) = ("Some(30)", "Some(28)");
    assert_eq!(
        results,
        [
            read_only, read_only, read_only, "true", full, "true", full, "true"
        ]
    );
}

#[test]
fn a_refused_call_fails_and_is_logged_once() {
    let network = require!(Network::new());
    let vm = guest(CALLS.image(), &network, &["refused"]).start();
    assert_eq!(finish(&vm).matches("= Some(38)").count(), 4);
    for name in ["`fork` is not supported", "`posix_spawn` is not supported"] {
        assert_eq!(vm.log().matches(name).count(), 1);
    }
}

#[test]
fn binding_only_loopback_is_explained() {
    let network = require!(Network::new());
    let vm = guest(CALLS.image(), &network, &["listen", "127.0.0.1:3000"]).start();
    assert!(
        vm.wait_for("nothing outside the VM can reach 127.0.0.1:3000")
            .contains("0.0.0.0:3000")
    );
}

#[test]
fn the_exit_status_reaches_eyot_run() {
    for words in [&["exit", "0"][..], &["exit", "42"], &["panic"]] {
        let mut command = eyot();
        command
            .arg("run")
            .arg(CALLS.image())
            .args(["--accel=tcg", "-p0"]);
        command.args(words.iter().map(|word| format!("--arg={word}")));
        let on_linux = output(CALLS.on_linux().args(words)).status;
        assert_eq!(Process::spawn(&command).wait_exit().code(), on_linux.code());
    }
}

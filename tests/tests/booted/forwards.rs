//! The host ports that `eyot run` forwards. Each test has a network namespace of its own.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::{
    IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket,
};
use std::process::Command;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use eyot_tests::*;
use nix::sys::socket::{setsockopt, sockopt};

use crate::command::{children, is_gone, serve};

const LOOPBACK4: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const LOOPBACK6: IpAddr = IpAddr::V6(Ipv6Addr::LOCALHOST);

fn isolated(arguments: &str) -> Command {
    let mut command = eyot();
    command.arg("run").args(arguments.split(' '));
    command
}

/// The namespace is then all that confines the guest.
fn open(_network: &Network, arguments: &str) -> Command {
    let mut command = isolated(arguments);
    command.env_remove("EYOT_ISOLATE");
    command
}

/// The SYNs and SYN-ACKs that Linux has sent again in this namespace.
fn repeated_syns() -> u64 {
    let table = fs::read_to_string("/proc/thread-self/net/netstat").unwrap();
    let mut rows = table.lines().filter(|line| line.starts_with("TcpExt:"));
    let (names, values) = (rows.next().unwrap(), rows.next().unwrap());
    let mut counters = names.split(' ').zip(values.split(' '));
    let (_, value) = counters.find(|(name, _)| *name == "TCPSynRetrans").unwrap();
    value.parse().unwrap()
}

fn refusal(command: &Command) -> String {
    let process = Process::spawn(command);
    wait_until("a refusal", || {
        assert!(!process.log().contains("serving at"), "it was accepted");
        !process.is_running()
    });
    assert_eq!(process.wait_exit().code(), Some(1));
    process.log()
}

#[test]
fn none_of_256_simultaneous_connections_waits_for_a_repeated_syn() {
    let _network = require!(Network::new());
    let (_process, address) = serve(&isolated("http"));
    let (start, all_served) = (Barrier::new(256), Barrier::new(256));
    let fetch = || {
        start.wait();
        let mut status = [0; 12];
        let stream = TcpStream::connect_timeout(&address, WAIT_TIMEOUT).and_then(|mut stream| {
            stream.set_read_timeout(Some(WAIT_TIMEOUT))?;
            stream.write_all(b"GET / HTTP/1.1\r\nHost: eyot\r\n\r\n")?;
            stream.read_exact(&mut status).map(|()| stream)
        });
        all_served.wait();
        stream.is_ok() && status == *b"HTTP/1.1 200"
    };
    let served = thread::scope(|scope| {
        let clients: Vec<_> = (0..256).map(|_| scope.spawn(fetch)).collect();
        let results = clients.into_iter().map(|client| client.join().unwrap());
        results.filter(|&is_served| is_served).count()
    });
    assert_eq!((served, repeated_syns()), (256, 0));
}

#[test]
fn an_isolated_guest_has_sockets_only_on_loopback() {
    let _network = require!(Network::new());
    for address in [
        "0.0.0.0",
        "[::]",
        "[::ffff:0.0.0.0]",
        "192.0.2.1",
        "[2001:db8::1]",
    ] {
        let log = refusal(&isolated(&format!("http -p {address}:8080")));
        assert!(log.contains("only on loopback"), "{log}");
    }
    let (process, _) = serve(&isolated("echo -p 9000:9100"));
    let sockets = sh("ss -Hlntu");
    assert!(
        sockets.contains(":7007") && sockets.contains(":9000"),
        "{sockets}"
    );
    for socket in sockets.lines() {
        let local: SocketAddr = socket.split_whitespace().nth(4).unwrap().parse().unwrap();
        assert!(local.ip().is_loopback(), "{sockets}");
    }
    let qemu = children(process.pid())[0];
    let arguments = fs::read_to_string(format!("/proc/{qemu}/cmdline")).unwrap();
    assert!(arguments.contains("restrict=on"), "{arguments}");
}

#[test]
fn a_guest_with_no_gateway_answers_clients_outside_its_subnet() {
    let network = require!(Network::new());
    let arguments = "http -p 0.0.0.0:8080 --set ip=198.51.100.2/24";
    let (process, _) = serve(&open(&network, arguments));
    assert_eq!(get((HOST4, 8080), "/").status, 200);
    drop(process);

    let temporary = Scratch::new();
    let mut dry_run = open(&network, &format!("{arguments} --dry-run"));
    let line = run(dry_run.env("TMPDIR", temporary.path()));
    let qemu = Process::spawn(Command::new("sh").args(["-c", &format!("exec {line}")]));
    qemu.wait_for("ready:");
    assert_eq!(get((HOST4, 8080), "/").status, 200);
}

#[test]
fn each_form_listens_on_its_own_addresses() {
    let network = require!(Network::new());
    let addresses = [LOOPBACK4, LOOPBACK6, HOST4.into(), HOST6.into()];
    for (forwards, url, listens) in [
        ("8080", "127.0.0.1:8080", [true, true, false, false]),
        (
            "localhost:8080",
            "127.0.0.1:8080",
            [true, true, false, false],
        ),
        (
            "127.0.0.1:8080",
            "127.0.0.1:8080",
            [true, false, false, false],
        ),
        ("[::1]:8080:80", "[::1]:8080", [false, true, false, false]),
        ("0.0.0.0:8080", "127.0.0.1:8080", [true, true, true, false]),
        ("[::]:8080", "[::1]:8080", [false, true, false, true]),
        ("0.0.0.0:8080 -p [::]:8080", "127.0.0.1:8080", [true; 4]),
    ] {
        let (_process, printed) = serve(&open(&network, &format!("http -p {forwards}")));
        assert_eq!(printed.to_string(), url);
        let answers = |address| {
            TcpStream::connect((address, 8080)).is_ok() && get((address, 8080), "/").status == 200
        };
        assert_eq!(addresses.map(answers), listens, "{forwards}");
    }
}

#[test]
fn localhost_works_on_a_machine_without_ipv6() {
    let _network = require!(Network::new());
    sh("echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6");
    let (_process, address) = serve(&isolated("http"));
    assert_eq!(get(address, "/").status, 200);
    assert!(refusal(&isolated("http -p [::1]:8081")).contains("not an address"));
}

#[test]
fn a_port_in_use_is_refused_for_either_family_and_protocol() {
    let _network = require!(Network::new());
    let _tcp = TcpListener::bind((LOOPBACK6, 8080)).unwrap();
    let _udp = UdpSocket::bind((LOOPBACK4, 7007)).unwrap();
    assert!(refusal(&isolated("http")).contains("port 8080 is in use"));
    assert!(refusal(&isolated("echo")).contains("port 7007 is in use"));
    assert!(refusal(&isolated("http -p 81 -p 81:82")).contains("forwarded twice"));
}

#[test]
fn datagrams_return_to_their_own_clients() {
    let network = require!(Network::new());
    let (_process, _) = serve(&open(&network, "echo"));
    let client = |address: IpAddr, port| {
        let socket = UdpSocket::bind((address, port)).unwrap();
        socket.connect((address, 7007)).unwrap();
        socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        socket
            .send(socket.local_addr().unwrap().to_string().as_bytes())
            .unwrap();
        socket
    };
    let server = client(LOOPBACK4, 19);
    let clients = [LOOPBACK4, LOOPBACK6, LOOPBACK4].map(|address| client(address, 0));
    let mut buffer = [0; 64];
    for socket in clients {
        let length = socket.recv(&mut buffer).unwrap();
        assert_eq!(
            &buffer[..length],
            socket.local_addr().unwrap().to_string().as_bytes()
        );
    }
    server.set_nonblocking(true).unwrap();
    assert!(
        server.recv(&mut buffer).is_err(),
        "echo answers no server's port"
    );
}

#[test]
fn a_close_a_reset_and_back_pressure_reach_the_guest() {
    let _network = require!(Network::new());
    let (process, address) = serve(&isolated("echo --set metrics.port=9100 -p 9100:9100"));
    let resets = || {
        let metrics = get((LOOPBACK4, 9100), "/metrics").text();
        let (_, rest) = metrics.split_once(r#""tcp_resets_received"} "#).unwrap();
        rest.lines().next().unwrap().parse::<u64>().unwrap()
    };
    let echoed = || {
        let mut stream = connect_once(address);
        stream.write_all(b"?").unwrap();
        stream.read_exact(&mut [0]).unwrap();
        stream
    };
    let (before, mut closed) = (resets(), echoed());
    closed.shutdown(Shutdown::Write).unwrap();
    assert_eq!((closed.read(&mut [0]).unwrap(), resets()), (0, before));

    let abort = nix::libc::linger {
        l_onoff: 1,
        l_linger: 0,
    };
    setsockopt(&echoed(), sockopt::Linger, &abort).unwrap();
    wait_until("the reset", || resets() == before + 1);

    let mut unread = echoed();
    unread
        .set_write_timeout(Some(Duration::from_secs(1)))
        .unwrap();
    let blocked = unread.write_all(&vec![0; 128 << 20]).unwrap_err();
    assert_eq!(blocked.kind(), ErrorKind::WouldBlock);
    let holds_connections = || sh("ss -Htnp").contains(&format!("pid={},", process.pid()));
    assert!(holds_connections());
    drop(unread);
    wait_until("eyot to close the full connection", || !holds_connections());
}

#[test]
fn the_end_of_a_reply_is_delivered_after_the_vm_has_stopped() {
    let _network = require!(Network::new());
    // The client's connection then holds little, and the rest of the reply waits in `eyot`.
    sh("echo 4096 16384 32768 | tee /proc/sys/net/ipv4/tcp_rmem /proc/sys/net/ipv4/tcp_wmem");
    let (site, contents) = (Scratch::new(), pattern(200_000));
    site.write("data.zip", &contents);
    let (process, address) = serve(isolated("http --set stop.timeout=5min").arg(site.path()));
    let qemu = children(process.pid())[0];
    let mut stream = connect_once(address);
    stream.write_all(b"GET /data.zip HTTP/1.0\r\n\r\n").unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    stream.read_exact(&mut [0]).unwrap();
    process.signal(Signal::SIGINT);
    wait_until("QEMU to end", || is_gone(qemu));
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).unwrap();
    assert!(reply.ends_with(&contents), "{} bytes came", reply.len());
    assert_eq!(process.wait_exit().code(), Some(0));
}

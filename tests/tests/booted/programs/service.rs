//! Tokio, axum and hyper, through `tests/programs/service`.

use super::{finish, guest};
use eyot_tests::*;
use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

static SERVICE: LazyLock<Program> = LazyLock::new(|| Program::build("tests/programs/service"));

const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n";

fn post(address: (IpAddr, u16), target: &str, body: &[u8]) -> Reply {
    let head = format!(
        "POST {target} HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    request(address, [head.as_bytes(), body].concat())
}

/// Uses every route of the service at `addresses`, and returns what it said.
fn use_service(addresses: [IpAddr; 2]) -> Vec<String> {
    let mut said = vec![get((addresses[0], 3001), "/").text()];
    for (ip, host) in addresses
        .into_iter()
        .zip([IpAddr::from(HOST4), HOST6.into()])
    {
        let mut doomed = connect((ip, 3000));
        doomed
            .write_all(b"GET /panic HTTP/1.1\r\nHost: a\r\n\r\n")
            .unwrap();
        said.push(format!("{:?}", doomed.read(&mut [0; 9])));
        said.extend(["/", "/peer", "/absent"].map(|target| get((ip, 3000), target).text()));
        assert!(post((ip, 3000), "/echo", &pattern(1 << 20)).body == pattern(1 << 20));
        assert!(get((ip, 3000), "/large").body == vec![7; 4 << 20]);
        assert_ne!(
            get((ip, 3000), "/random").text(),
            get((ip, 3000), "/random").text()
        );

        let source = TcpListener::bind((host, 0)).unwrap();
        let address = source.local_addr().unwrap().to_string();
        let sender = thread::spawn(move || source.accept().unwrap().0.write_all(&pattern(300_000)));
        assert!(post((ip, 3000), "/relay", address.as_bytes()).body == pattern(300_000));
        sender.join().unwrap().unwrap();
        said.push(post((ip, 3000), "/relay", address.as_bytes()).text());

        let socket = UdpSocket::bind((host, 0)).unwrap();
        socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        socket.send_to(b"datagram", (ip, 3002)).unwrap();
        said.push(socket.recv(&mut [0; 99]).unwrap().to_string());
    }
    said
}

/// Has `stop` ask the service to end while a reply is under way.
fn stop_gracefully(process: &Process, ip: IpAddr, stop: impl FnOnce()) -> Vec<String> {
    let slow = thread::spawn(move || get((ip, 3000), "/slow").text());
    process.wait_for("slow request");
    stop();
    assert_eq!(slow.join().unwrap(), "slow reply");
    let printed = finish(process);
    let lines = printed.lines().skip_while(|line| *line != "slow request");
    lines.map(str::to_owned).collect()
}

#[test]
fn a_service_on_either_runtime_answers_and_stops_as_on_linux() {
    let network = require!(Network::new());
    for flavour in ["multi_thread", "current_thread"] {
        let linux = Process::spawn(SERVICE.on_linux().arg(flavour));
        linux.wait_for("listening");
        let said = use_service([HOST4.into(), HOST6.into()]);
        let ending = stop_gracefully(&linux, HOST4.into(), || linux.signal(Signal::SIGTERM));
        assert_eq!(ending, ["slow request", "terminating", "finished"]);

        let vm = guest(SERVICE.image(), &network, &[flavour]).boot();
        vm.wait_for("listening");
        assert_eq!(use_service([GUEST4.into(), GUEST6.into()]), said);
        assert_eq!(
            stop_gracefully(&vm, GUEST4.into(), || drop(
                vm.qmp("system_powerdown", "{}")
            )),
            ending
        );
    }
}

#[test]
fn threads_that_compute_stop_neither_the_service_nor_retransmission() {
    let network = require!(Network::new());
    let _vm = guest(SERVICE.image(), &network, &[])
        .set("metrics.port=9100")
        .boot();
    for _ in 0..2 {
        assert_eq!(get((GUEST4, 3000), "/spin").status, 200);
    }
    // Only a timer can send this reply again: the client has nothing more to say.
    let mut stream = connect((GUEST4, 3000));
    network.lose(Direction::FromGuest, "meta length > 100");
    stream.write_all(REQUEST).unwrap();
    wait_until("three losses", || network.lost() >= 3);
    network.end_loss();
    assert!(stream.read(&mut [0; 999]).unwrap() > 0);
    assert_eq!(get((GUEST4, 9100), "/healthz").status, 200);
    assert!(get((GUEST4, 9100), "/metrics").text().contains("eyot_"));
}

#[test]
fn a_flood_of_connections_is_shed() {
    let network = require!(Network::new());
    let vm = guest(SERVICE.image(), &network, &[]).memory("20M").boot();
    let address = SocketAddr::from((GUEST4, 3000));
    // Their requests alone would need more than all the VM's memory.
    let flood: Vec<TcpStream> = (0..900)
        .filter_map(|index| {
            let mut stream = TcpStream::connect_timeout(&address, Duration::from_secs(10)).ok()?;
            stream
                .write_all(&REQUEST[..REQUEST.len() - index % 2])
                .ok()
                .map(|()| stream)
        })
        .collect();
    vm.wait_for("idle ones make way for new ones");
    assert_eq!(get(address, "/").text(), "hello");
    assert!(
        flood
            .iter()
            .filter(|stream| stream.take_error().unwrap().is_some())
            .count()
            > 300
    );
    drop(flood);
    assert_eq!(get(address, "/large").body.len(), 4 << 20);
}

#[test]
fn clones_of_a_vm_draw_different_random_bytes() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let machine = || {
        guest(SERVICE.image(), &network, &[])
            .machine("q35")
            .args(["-device", "vmgenid"])
    };
    let state = folder.join("state");
    {
        let vm = machine().boot();
        get((GUEST4, 3000), "/random");
        vm.qmp(
            "migrate",
            &format!(r#"{{"uri": "exec:cat > {}"}}"#, state.display()),
        );
        wait_until("the snapshot", || {
            vm.qmp("query-migrate", "{}")["status"] == "completed"
        });
    }
    let draws = [0; 2].map(|_| {
        let _clone = machine()
            .args(["-incoming", &format!("exec:cat {}", state.display())])
            .start();
        get((GUEST4, 3000), "/random").text()
    });
    assert_ne!(draws[0], draws[1]);
}

#[test]
fn a_program_boots_from_a_disk() {
    let network = require!(Network::new());
    require!(tool("qemu-img"));
    let disk = SERVICE.pack(&["--format=qcow2", "--set=ip=192.0.2.2/24"]);
    let _vm = Vm::disk(&disk).tap(network.tap()).boot();
    assert_eq!(get((GUEST4, 3000), "/").text(), "hello");
}

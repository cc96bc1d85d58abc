//! The examples, and crates that a real service would use.

use super::{compare, finish, guest};
use eyot_tests::*;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;

#[test]
fn the_hello_example_runs_as_the_readme_says() {
    let _turn = Program::take_turn();
    let mut command = without_package_variables(eyot());
    command
        .current_dir(workspace().join("examples/hello"))
        .env("CARGO_TARGET_DIR", Program::target());
    command.args([
        "run",
        ".",
        "-p",
        "0:3000",
        "--accel=tcg",
        "--exec",
        "curl --silent --noproxy '*' $EYOT_URL",
    ]);
    assert_eq!(run(&mut command), "Hello from axum\n");
}

fn join_room(ip: Ipv4Addr) -> TcpStream {
    let mut stream = connect((ip, 3000));
    let request = "GET /room HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\
        Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
    stream.write_all(request.as_bytes()).unwrap();
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(0);
        stream
            .read_exact(std::slice::from_mut(head.last_mut().unwrap()))
            .unwrap();
    }
    assert!(head.starts_with(b"HTTP/1.1 101"));
    stream
}

/// Returns the page, with its date, and what one member hears of another.
fn visit_chat(ip: Ipv4Addr) -> (String, Option<String>, [u8; 4]) {
    let (mut speaker, mut listener, mut heard) = (join_room(ip), join_room(ip), [0; 4]);
    speaker.write_all(b"\x81\x82\0\0\0\0hi").unwrap();
    listener.read_exact(&mut heard).unwrap();
    assert_eq!(get((ip, 3000), "/absent").status, 404);
    let page = get((ip, 3000), "/");
    (
        page.text(),
        page.header("last-modified").map(str::to_owned),
        heard,
    )
}

#[test]
fn the_chat_example_serves_files_and_websockets_as_on_linux() {
    let network = require!(Network::new());
    let (chat, public) = (
        Program::build("examples/chat"),
        workspace().join("examples/chat/public"),
    );
    let _linux = Process::spawn(chat.on_linux().current_dir(&public));
    let image = chat.pack(&[public.to_str().unwrap()]);
    let vm = guest(&image, &network, &[]).boot();
    let seen = visit_chat(GUEST4);
    assert_eq!(seen, visit_chat(HOST4));
    assert_eq!(&seen.2, b"\x81\x02hi");
    vm.qmp("system_powerdown", "{}");
    let log = finish(&vm);
    assert!(log.contains("someone joined members=2") && log.contains("the room is closed"));
}

#[test]
#[ignore = "slow: it compiles aws-lc, reqwest and tonic"]
fn reqwest_tonic_and_a_redis_client_work_as_on_linux() {
    let network = require!(Network::new());
    require!(tool("openssl"));
    let redis = require!(unpack(&["redis-tools"]));
    let (clients, folder) = (Program::build("tests/programs/clients"), Scratch::new());
    folder.write("page", "over TLS\n");
    sh(&format!(
        "cd {}; new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
         $new -subj /CN=root -keyout root.key -out root.pem
         $new -subj /CN=leaf -keyout server.key -out server.pem -CA root.pem -CAkey root.key \
            -addext subjectAltName=IP:{HOST4} -addext basicConstraints=CA:FALSE",
        folder.path().display()
    ));
    let https = Process::spawn(
        Command::new("openssl")
            .args(["s_server", "-WWW", "-accept", "4433", "-key", "server.key"])
            .current_dir(folder.path()),
    );
    https.wait_for("ACCEPT");
    // Redis's one program is a server unless its name says otherwise.
    std::fs::copy(
        redis.path("usr/bin/redis-check-rdb"),
        folder.join("redis-server"),
    )
    .unwrap();
    let mut server = Command::new(folder.join("redis-server"));
    server.envs(
        redis
            .command("usr/bin/redis-cli")
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let server = Process::spawn(
        server
            .args(["--protected-mode", "no", "--save", ""])
            .current_dir(folder.path()),
    );
    server.wait_for("Ready to accept");

    let urls = [
        "https://192.0.2.1:4433/page",
        "redis://192.0.2.1",
        "http://localhost:50051",
    ];
    let image = clients.pack(&[
        folder.path().to_str().unwrap(),
        "--env=SSL_CERT_FILE=root.pem",
    ]);
    let mut linux = clients.on_linux();
    linux
        .args(urls)
        .env("SSL_CERT_FILE", folder.join("root.pem"))
        .env("NO_PROXY", "*");
    let printed = compare(guest(&image, &network, &urls).memory("128M"), &linux);
    assert_eq!(
        printed,
        "200 OK over TLS\nredis gave 100000 bytes\nServing\nkept\n"
    );
    // The built-in roots are found, and do not vouch for this server.
    let untrusting = guest(clients.image(), &network, &urls[..1])
        .memory("128M")
        .start();
    assert_eq!(finish(&untrusting), "refused: true\nkept\n");
}

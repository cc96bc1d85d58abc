//! docs/writing-an-app.md, followed from an empty folder.

use eyot_tests::*;
use std::fs;
use std::io::Write;
use std::net::{Ipv4Addr, Shutdown, TcpListener};

/// The first block of `language` in the guide.
fn block(language: &str) -> String {
    let guide = fs::read_to_string(workspace().join("docs/writing-an-app.md")).unwrap();
    let (_, rest) = guide.split_once(&format!("```{language}\n")).unwrap();
    rest.split_once("```").unwrap().0.to_owned()
}

#[test]
fn the_guide_leads_to_a_running_app() {
    let home = Scratch::new();
    let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
        .unwrap()
        .local_addr()
        .unwrap();
    let script = block("sh").replace("7000", &free.port().to_string());
    let mut commands = script.lines().map(|line| {
        let mut command = eyot();
        command.args(line.strip_prefix("eyot ").unwrap().split(' '));
        command
            .current_dir(&home)
            .env("CARGO_TARGET_DIR", target().join("guest"));
        command
    });

    run(&mut commands.next().unwrap());
    assert_eq!(
        fs::read_to_string(home.join("my-app/src/main.rs")).unwrap(),
        block("rust")
    );
    let running = Process::spawn_with_timeout(&commands.next().unwrap(), 10 * WAIT_TIMEOUT);
    // The compiler may need longer than one wait allows; the process has its own timeout.
    while running.is_running() && !running.log().contains("ready:") {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    running.wait_for(&free.to_string());

    let mut stream = connect(free);
    stream.write_all(b"hello\n").unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(std::io::read_to_string(stream).unwrap(), "HELLO\n");
    running.signal(Signal::SIGINT);
    running.wait_for("stopped");
}

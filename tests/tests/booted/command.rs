//! `eyot run` and `eyot image`, as a user types them.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use eyot_tests::*;

/// Starts `eyot run`, and returns the address in the URL that it prints.
pub fn serve(command: &Command) -> (Process, SocketAddr) {
    let process = Process::spawn(command);
    let line = process.wait_for("serving at");
    let address = line.split("://").nth(1).unwrap().split(' ').next().unwrap();
    (process, address.parse().unwrap())
}

pub fn children(parent: u32) -> Vec<u32> {
    let listed = fs::read_dir("/proc").unwrap().flatten();
    let pids = listed.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(|&pid| status(pid).contains(&format!("\nPPid:\t{parent}\n")))
        .collect()
}

fn status(pid: u32) -> String {
    fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default()
}

pub fn is_gone(pid: u32) -> bool {
    let status = status(pid);
    status.is_empty() || status.contains("State:\tZ")
}

/// A site with a file too large for the buffers between the guest and a client that does not read.
fn large_site() -> (Image, Vec<u8>) {
    let (site, contents) = (Scratch::new(), pattern(24 << 20));
    site.write("large.zip", &contents);
    (Image::http(&site), contents)
}

fn start_download(address: SocketAddr) -> TcpStream {
    let mut stream = connect(address);
    stream
        .write_all(b"GET /large.zip HTTP/1.1\r\nHost: eyot\r\n\r\n")
        .unwrap();
    stream.read_exact(&mut [0; 1]).unwrap();
    stream
}

#[test]
fn the_usual_ports_bind_loopback_only() {
    let _network = require!(Network::new());
    for (app, url) in [
        ("http", "http://127.0.0.1:8080"),
        ("echo", "tcp://127.0.0.1:7007"),
    ] {
        let (process, address) = serve(eyot().args(["run", app]));
        assert!(process.log().contains(url), "{}", process.log());
        assert!(TcpStream::connect((HOST4, address.port())).is_err());
    }
}

#[test]
fn a_folder_is_served_on_each_machine() {
    let (site, contents) = (Scratch::new(), pattern(300_000));
    site.write("a, b/data.bin", &contents);
    for machine in ["microvm", "q35", "pc"] {
        let arguments = [
            "run",
            "http",
            "a, b",
            "-p",
            "0",
            "-m",
            "16MiB",
            "--machine",
            machine,
        ];
        let (_process, address) = serve(eyot().args(arguments).current_dir(&site));
        assert!(get(address, "/data.bin").body == contents, "{machine}");
    }
}

#[test]
fn echo_returns_100_mib_to_a_client_that_pauses_and_half_closes() {
    let (_process, address) = serve(eyot().args(["run", "echo", "-p", "0"]));
    let (stream, sent) = (connect(address), pattern(100 << 20));
    let mut received = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            (&stream).write_all(&sent).unwrap();
            stream.shutdown(Shutdown::Write).unwrap();
        });
        (&stream).take(1 << 20).read_to_end(&mut received).unwrap();
        thread::sleep(Duration::from_secs(1));
        (&stream).read_to_end(&mut received).unwrap();
    });
    assert!(received == sent, "{} bytes came back", received.len());
}

#[test]
fn a_signal_lets_a_reply_finish_and_a_second_one_kills() {
    let (image, contents) = large_site();
    let mut command = eyot();
    command
        .arg("run")
        .arg(image.path())
        .args(["-p", "0", "--set", "stop.timeout=5min"]);

    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let (process, address) = serve(&command);
        let [qemu] = children(process.pid())[..] else {
            panic!("QEMU is the one child")
        };
        let mut download = start_download(address);
        process.signal(signal);
        process.wait_for("Ctrl-C again");
        if signal == Signal::SIGINT {
            let mut rest = Vec::new();
            download.read_to_end(&mut rest).unwrap();
            drop(download);
            assert!(rest.ends_with(&contents));
            assert_eq!(process.wait_exit().code(), Some(0));
            assert!(process.log().contains("stopped"));
        } else {
            thread::sleep(Duration::from_millis(250));
            process.signal(signal);
            assert_eq!(process.wait_exit().code(), Some(143));
            assert!(!process.log().contains("stopped"));
        }
        assert!(is_gone(qemu));
    }
}

#[test]
fn signals_that_come_together_are_one_request() {
    let (process, _) = serve(eyot().args(["run", "http", "-p", "0"]));
    // While it is stopped, both are sure to be pending at once.
    process.signal(Signal::SIGSTOP);
    wait_until("it to stop", || status(process.pid()).contains("State:\tT"));
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGCONT] {
        process.signal(signal);
    }
    assert_eq!(process.wait_exit().code(), Some(0));
    assert!(process.log().contains("stopped"));
}

#[test]
fn the_second_signal_of_timeout_does_not_kill_however_late_it_comes() {
    // This stands for a `timeout` that loses the processor between its two signals.
    let folder = Scratch::new();
    let script = "#!/bin/sh\nkill $1; sleep 0.5; kill $1; sleep 1\n";
    let timeout = folder.write("timeout", script);
    fs::set_permissions(&timeout, fs::Permissions::from_mode(0o755)).unwrap();
    let (image, contents) = large_site();
    let arguments = ["-p", "0", "--set", "stop.timeout=5min"];
    let (process, address) = serve(eyot().arg("run").arg(image.path()).args(arguments));
    let mut download = start_download(address);
    run(Command::new(timeout).arg(process.pid().to_string()));
    let mut rest = Vec::new();
    download.read_to_end(&mut rest).unwrap();
    drop(download);
    assert_eq!(process.wait_exit().code(), Some(0));
    assert!(rest.ends_with(&contents));
}

#[test]
fn even_sigkill_leaves_no_qemu_and_no_file() {
    let temporary = Scratch::new();
    let (process, _) = serve(
        eyot()
            .args(["run", "http", "-p", "0"])
            .env("TMPDIR", temporary.path()),
    );
    let [qemu] = children(process.pid())[..] else {
        panic!("QEMU is the one child")
    };
    process.signal(Signal::SIGKILL);
    wait_until("QEMU to end", || is_gone(qemu));
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 0);
}

#[test]
fn exec_gets_the_url_and_gives_its_output_and_status() {
    require!(tool("curl"));
    let site = Scratch::new();
    site.write("index.html", "hello");
    let exec = |script| {
        output(
            eyot()
                .args(["run", "http"])
                .arg(site.path())
                .args(["-p", "0", "--exec", script]),
        )
    };
    let fetched = exec(
        r#"test "$EYOT_URL" = "http://$EYOT_HOST:$EYOT_PORT" && curl -sf --noproxy '*' $EYOT_URL"#,
    );
    assert_eq!(
        (fetched.status.code(), &fetched.stdout[..]),
        (Some(0), &b"hello"[..]),
        "{fetched:?}"
    );
    assert_eq!(exec("exit 42").status.code(), Some(42));
    assert_eq!(exec("kill -9 $$").status.code(), Some(137));
}

#[test]
fn a_failure_of_the_guest_or_of_qemu_is_passed_on() {
    for (extra, cause) in [
        (&["-append", "mtu=1"][..], "`mtu`"),
        (&["-no-such-option"], "QEMU failed"),
    ] {
        let ended = output(
            eyot()
                .args(["run", "echo", "-p", "0", "--exec", "echo ran", "--"])
                .args(extra),
        );
        let errors = String::from_utf8_lossy(&ended.stderr);
        assert_eq!(
            (ended.status.code(), ended.stdout.len()),
            (Some(1), 0),
            "{errors}"
        );
        assert_eq!(errors.matches("eyot: error:").count(), 1, "{errors}");
        assert!(errors.contains(cause), "{errors}");
    }
}

#[test]
fn forwards_follow_the_settings() {
    let _network = require!(Network::new());
    let settings = [
        "--set",
        "port=81",
        "--set",
        "metrics.port=9100",
        "--set",
        "ip=198.51.100.1/24",
    ];
    let (_process, address) = serve(
        eyot()
            .args([
                "run",
                "http",
                "-p",
                "0.0.0.0:9000:9100",
                "--set",
                "log=error",
            ])
            .args(settings)
            .env_remove("EYOT_ISOLATE"),
    );
    assert_eq!((address.port(), get(address, "/").status), (8080, 200));
    assert_eq!(get(([127, 0, 0, 1], 9000), "/healthz").status, 200);
    assert!(TcpStream::connect((HOST4, 9000)).is_ok());
}

#[test]
fn pcap_gives_a_file_that_wireshark_reads() {
    let network = require!(Network::new());
    require!(tool("tshark"));
    let folder = Scratch::new();
    let file = folder.join("a,b.pcap");
    for link in [
        &["-p", "0"][..],
        &["--tap", network.tap(), "--set", "ip=192.0.2.2/24"],
    ] {
        let (process, address) =
            serve(eyot().args(["run", "http", "--pcap"]).arg(&file).args(link));
        assert_eq!(get(address, "/wanted").status, 404);
        process.signal(Signal::SIGINT);
        assert!(process.wait_exit().success());
        let summary = run(Command::new("tshark").args(["-n", "-r"]).arg(&file));
        assert!(
            summary.contains("GET /wanted") && !summary.contains("Malformed"),
            "{summary}"
        );
    }
}

#[test]
fn a_dry_run_prints_a_command_that_works() {
    let _network = require!(Network::new());
    let temporary = Scratch::new();
    let arguments = ["run", "http", "--dry-run", "--", "-name", "it's mine"];
    let line = run(eyot().args(arguments).env("TMPDIR", temporary.path()));
    assert!(
        line.starts_with("qemu-system-x86_64 ") && line.contains("restrict=on"),
        "{line}"
    );
    let qemu = Process::spawn(Command::new("sh").args(["-c", &format!("exec {line}")]));
    qemu.wait_for("ready:");
    assert_eq!(get(([127, 0, 0, 1], 8080), "/").status, 200);
    // Printing a command needs no free port.
    run(eyot().args(arguments).env("TMPDIR", temporary.path()));
}

#[test]
fn memory_grows_with_the_site() {
    let site = Scratch::new();
    fs::File::create(site.join("large.zip"))
        .unwrap()
        .set_len(200 << 20)
        .unwrap();
    let (_process, address) = serve(eyot().args(["run", "http", "-p", "0"]).arg(site.path()));
    let reply = request(
        address,
        "GET /large.zip HTTP/1.0\r\nRange: bytes=-4\r\n\r\n",
    );
    assert_eq!((reply.status, reply.body), (206, vec![0; 4]));
}

#[test]
fn the_host_holds_one_copy_of_a_large_image() {
    const MIB: usize = 256;
    let (site, contents) = (Scratch::new(), pattern(MIB << 20));
    site.write("large.zip", &contents);
    let image = Image::http(&site);
    for app in [&[image.path()][..], &[Path::new("http"), site.path()]] {
        let machine = if app.len() == 1 { "q35" } else { "microvm" };
        let arguments = ["-p", "0", "--machine", machine];
        let (process, address) = serve(eyot().arg("run").args(app).args(arguments));
        assert!(get(address, "/large.zip").body == contents, "{machine}");
        let resident_mib = |pid| {
            let status = status(pid);
            let (_, rest) = status.split_once("VmRSS:").unwrap();
            rest.split_whitespace()
                .next()
                .unwrap()
                .parse::<usize>()
                .unwrap()
                >> 10
        };
        let total = resident_mib(process.pid()) + resident_mib(children(process.pid())[0]);
        assert!((MIB..2 * MIB).contains(&total), "{total} MiB on {machine}");
    }
}

#[test]
fn an_elf_image_needs_only_plain_qemu() {
    let network = require!(Network::new());
    let site = Scratch::new();
    site.write("index.html", "packed");
    let header = r#"http.header=X-Note: a "b" c"#;
    let image = Image::pack([
        "http",
        site.to_str().unwrap(),
        "--set",
        "ip=192.0.2.2/24",
        "--set",
        header,
    ]);
    drop(site);
    let mut qemu = Command::new("qemu-system-x86_64");
    qemu.args(["-nographic", "-kernel"]).arg(image.path());
    qemu.args([
        "-nic",
        &format!(
            "tap,ifname={},script=no,downscript=no,model=virtio",
            network.tap()
        ),
    ]);
    let _vm = Vm::program(qemu);
    let reply = get((GUEST4, 80), "/");
    assert_eq!(
        (reply.text().as_str(), reply.header("X-Note")),
        ("packed", Some(r#"a "b" c"#))
    );
}

#[test]
fn an_image_can_be_packed_again() {
    let bytes = |image: Image| fs::read(image).unwrap();
    let first = Image::pack(["http", "--set", "port=81"]);
    let again = Image::pack([first.path(), Path::new("--set=log=warn")]);
    assert!(
        bytes(again)
            == bytes(Image::pack([
                "http", "--set", "port=81", "--set", "log=warn"
            ]))
    );
}

#[test]
fn bad_input_gets_one_line_that_says_what_to_do() {
    let folder = Scratch::new();
    let whole = fs::read(Image::welcome()).unwrap();
    folder.write("cut.elf", &whole[..whole.len() - 1]);
    folder.write("site/index.html", "");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let busy = format!("run http -p {}", taken.local_addr().unwrap().port());
    let refuse = |command: &mut Command, advice: &str| {
        let ended = output(command.current_dir(&folder));
        // A slow machine also shows its progress in packing.
        let errors: String = String::from_utf8_lossy(&ended.stderr)
            .split_inclusive('\n')
            .filter(|line| !line.starts_with("eyot: packing: "))
            .collect();
        assert_eq!(
            (ended.status.code(), errors.lines().count()),
            (Some(1), 1),
            "{command:?}: {errors}"
        );
        assert!(
            errors.starts_with("eyot: error: ") && errors.contains(advice),
            "{command:?}: {errors}"
        );
    };
    for (arguments, advice) in [
        ("run http nowhere", "nowhere"),
        (&busy, "is in use; choose another with -p"),
        ("run http -p 0 -m 2m", "try -m"),
        ("run http -m lots", "such as 64m"),
        ("run http -p 80:http", "HOST[:GUEST]"),
        ("run http --set tcp.keepalve=1s", "`tcp.keepalive`"),
        ("run http --set mtu=1", "`mtu`"),
        ("run http --set ip=off", "--tap"),
        ("run http -p 192.0.2.1:8080", "--isolate"),
        ("run http --tap nosuch0", "ip tuntap add"),
        ("run http -p 0 --pcap nowhere/x.pcap", "nowhere/x.pcap"),
        ("run http --tap lo --isolate", "leave out --tap"),
        ("run http --watch", "nothing to watch"),
        ("run htpp", "name http, echo"),
        ("run site", "put `http` before it"),
        ("run echo site", "`http`"),
        ("run site/index.html", "not an Eyot ELF image"),
        ("run /bin/sh", "not an Eyot ELF image"),
        ("run cut.elf", "cut short"),
        ("image http -o nowhere/x.elf", "nowhere"),
        ("image http -o site", "name of a file"),
        ("new site", "already exists"),
        ("new 2fast", "start with a letter"),
    ] {
        refuse(eyot().args(arguments.split(' ')), advice);
    }
    refuse(
        eyot().args(["run", "http"]).env("PATH", ""),
        "apt-get install qemu-system-x86",
    );
    refuse(
        eyot()
            .args(["image", "http", "-o", "x.raw"])
            .env("PATH", ""),
        "apt-get install grub",
    );
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn settings_that_cannot_work_are_refused_when_packing() {
    let folder = Scratch::new();
    let image = Image::pack(["http", "--set", "ip6=off"]);
    let packed = image.to_str().unwrap();
    for (app, settings, cause) in [
        ("http", "metrics.port=80", "the app's port, 80"),
        ("echo", "metrics.port=7", "the app's port, 7"),
        ("http", "metrics.port=81 port=81", "the app's port, 81"),
        (packed, "metrics.port=80", "the app's port, 80"),
        ("http", "ip=192.0.2.255/24", "broadcast"),
        ("http", "ip=192.0.2.3/255.255.255.252", "broadcast"),
        ("http", "ip=192.0.2.2/24 gateway=192.0.2.255", "broadcast"),
        ("http", "ip=192.0.2.2/24 gateway=192.0.2.2", "own address"),
        ("http", "ip=0.0.2.2/24", "0.0.0.0/8"),
        (
            "http",
            "ip6=2001:db8::2 gateway6=2001:db8::2",
            "own address",
        ),
        ("http", "ip6=2001:db8::2 mtu=1279", "at least 1280"),
        ("http", "ip=off mtu=1279", "at least 1280"),
        ("http", "ip=off ip6=off", "no address"),
        (packed, "ip=off", "no address"),
        (packed, "http.fallback=/app.html", "no file /app.html"),
    ] {
        for action in [["image", "--output=x.elf"], ["run", "--dry-run"]] {
            let mut command = eyot();
            command.args(action).arg(app).env("TMPDIR", folder.path());
            command.args(settings.split(' ').flat_map(|word| ["--set", word]));
            let ended = output(command.current_dir(&folder));
            let errors = String::from_utf8_lossy(&ended.stderr);
            assert_eq!(ended.status.code(), Some(1), "{command:?}");
            assert!(errors.contains(cause), "{command:?}: {errors}");
        }
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    Image::pack([packed, "--set", "http.fallback=index.html"]);
}

#[test]
fn a_stray_quote_gets_a_warning() {
    let folder = Scratch::new();
    for (setting, warns) in [
        ("http.header='X-Frame-Options: DENY'", true),
        ("http.cache_control='no-store'", true),
        (
            "http.header=Content-Security-Policy: default-src 'self'",
            false,
        ),
    ] {
        let arguments = ["image", "http", "-o", "x.elf", "--set", setting];
        let ended = output(eyot().args(arguments).current_dir(&folder));
        let errors = String::from_utf8_lossy(&ended.stderr);
        assert!(ended.status.success(), "{errors}");
        assert_eq!(errors.contains("stray quote"), warns, "{errors}");
    }
}

#[test]
fn help_version_and_completions() {
    for subcommand in [&[][..], &["run"], &["image"], &["new"], &["completions"]] {
        assert!(run(eyot().args(subcommand).arg("--help")).contains("Example"));
    }
    assert!(run(eyot().args(["run", "--help"])).contains("tcp.keepalive=60s"));
    assert_eq!(
        run(eyot().arg("--version")),
        format!("eyot {}\n", env!("CARGO_PKG_VERSION"))
    );
    let script = run(eyot().args(["completions", "bash"]));
    let completion =
        "COMP_WORDS=(eyot run --dr); COMP_CWORD=2; _eyot eyot --dr run; echo $COMPREPLY";
    assert_eq!(
        run(Command::new("bash").args(["-c", &format!("{script}\n{completion}")])),
        "--dry-run\n"
    );
}

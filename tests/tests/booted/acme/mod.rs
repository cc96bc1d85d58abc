//! Certificates by ACME, from a Pebble in the test's own namespace.

mod authority;

use authority::{FRONT, Gate, PEBBLE, World, metric};
use eyot_tests::*;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};
use std::{env, fs};

const ISSUED: &str = "Issued certificate serial";
const NEXT_ATTEMPT: &str = r#"eyot_acme_next_attempt_seconds{name="a.test"}"#;

fn now() -> u64 {
    let now = SystemTime::now().duration_since(UNIX_EPOCH);
    now.unwrap().as_secs()
}

fn outcome(name: &str, outcome: &str) -> u64 {
    metric(&format!(
        r#"eyot_acme_last_outcome{{name="{name}",outcome="{outcome}"}}"#
    ))
}

#[test]
fn each_name_gets_its_certificate_and_a_new_image_keeps_it() {
    let world = require!(World::new());
    let pebble = world.pebble("pebble", 30, r#""httpPort": 80"#);
    // A challenge wins over the site, and over the redirect that the first certificate brings.
    (world.folder).write("site/_redirects", "/.well-known/* /index.html 200!");
    let image = world.image("lost.test,a.test,b.test", PEBBLE);
    let vm = world.vm(&image).state(world.state()).boot();
    vm.wait_for("a.test: got a certificate");
    vm.wait_for("b.test: got a certificate");
    assert_eq!(world.curl("https://a.test https://b.test"), "homehome");
    assert_eq!(world.curl("-L -w ' %{scheme}' http://a.test"), "home HTTPS");
    assert!(!vm.log().contains("a.test: HTTP-01 failed"));
    assert_eq!(vm.log().matches("made an account").count(), 1);

    let failure = vm.wait_for("lost.test: HTTP-01 failed");
    assert!(failure.contains("connection refused") && failure.contains("port 80 is open"));
    assert_eq!(world.curl("http://lost.test"), "home");
    assert_eq!(outcome("lost.test", "unvalidated"), 1);
    assert_eq!(
        (outcome("a.test", "issued"), outcome("a.test", "refused")),
        (1, 0)
    );
    assert!(metric(NEXT_ATTEMPT) > now() + 86_400);
    let certificate = world.certificate("a.test");
    drop((vm, pebble));

    world.folder.write("site/index.html", "new");
    let image = world.image("a.test", PEBBLE);
    let _vm = world.vm(&image).state(world.state()).boot();
    assert_eq!(world.curl("https://a.test"), "new");
    assert_eq!(world.certificate("a.test"), certificate);
}

#[test]
fn with_no_port_80_and_no_disk_it_renews_under_load() {
    let world = require!(World::new());
    let _pebble = world.pebble(
        "pebble",
        0,
        r#""httpPort": 81, "certificateValidityPeriod": 20"#,
    );
    let vm = world.vm(&world.image("a.test", PEBBLE)).boot();
    vm.wait_for("each boot asks for a new certificate");
    vm.wait_for("a.test: HTTP-01 failed");
    vm.wait_for("a.test: got a certificate");

    // One client keeps its connection, and one makes a new one each time. On a loaded machine so
    // short a certificate may expire, so they do not verify it.
    let load = |options: &str| {
        let line = format!(
            "-ksSf --fail-early --rate 50/s -w %{{stderr}}%{{num_connects}}\\n -o /dev/null {options} \
            --connect-to ::192.0.2.2: https://a.test/?[1-10000]"
        );
        Process::spawn(Command::new("curl").args(line.split_whitespace()))
    };
    let clients = [load("--http2"), load("--http1.1 -H connection:close")];
    drop(clients.each_ref().map(|client| client.wait_for("1")));
    let first = world.certificate("a.test");
    wait_until("a renewal", || world.certificate("a.test") != first);
    for client in &clients {
        let before = client.log().len();
        wait_until("more replies", || {
            client.log().len() > before + 10 || !client.is_running()
        });
        assert!(client.is_running(), "{}", client.log());
    }
    assert_eq!(clients[0].log().matches('1').count(), 1);
}

#[test]
fn an_order_outlives_an_outage_and_a_power_cut() {
    let world = require!(World::new());
    let pebble = world.pebble("pebble", 0, r#""httpPort": 80"#);
    let image = world.image("a.test", FRONT);
    let gate = Gate::new();
    let vm = world.vm(&image).state(world.state()).boot();
    gate.pass_until("the signing", || {
        pebble.log().contains("Processing finalization")
    });
    drop(gate);
    let failure = vm.wait_for("a.test: cannot reach https://ca.test:14001/");
    assert!(failure.contains("check acme.directory"));
    assert_eq!(outcome("a.test", "unreachable"), 1);
    assert_eq!(world.curl("http://a.test"), "home");
    pebble.wait_for(ISSUED);
    drop(vm);

    let gate = Gate::new();
    let vm = world.vm(&image).state(world.state()).boot();
    gate.pass_until("the certificate", || vm.log().contains("got a certificate"));
    assert_eq!(world.curl("https://a.test"), "home");
    assert_eq!(pebble.log().matches(ISSUED).count(), 1);
}

#[test]
fn retry_after_is_honoured_across_a_reboot() {
    let world = require!(World::new());
    let reply = "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 7200\r\n\r\nBack soon";
    world.folder.write("dir", reply);
    let options = format!("s_server -HTTP -port {FRONT} -cert ca.pem -key ca.key");
    let server = Process::spawn(
        Command::new("openssl")
            .args(options.split(' '))
            .current_dir(&world.folder),
    );
    drop(connect((HOST4, FRONT)));
    let image = world.image("a.test", FRONT);
    let (start, vm) = (now(), world.vm(&image).state(world.state()).boot());
    vm.wait_for("503 Service Unavailable: Back soon");
    let next = metric(NEXT_ATTEMPT);
    assert!((start + 7195..now() + 7205).contains(&next), "{next}");
    drop(vm);

    let vm = world.vm(&image).state(world.state()).boot();
    vm.wait_for("failures before this boot: 1");
    assert_eq!(metric(NEXT_ATTEMPT), next);
    assert_eq!(server.log().matches("FILE:dir").count(), 1);
}

#[test]
#[ignore = "needs a Pebble with ARI, named by EYOT_PEBBLE"]
fn ari_sets_the_renewal_and_a_refused_replacement_is_ordered_plainly() {
    let world = require!(World::new());
    let program =
        require!(env::var_os("EYOT_PEBBLE").ok_or(Skip::Because("EYOT_PEBBLE is not set".into())));
    let config = r#""httpPort": 80, "profiles": {"default": {"validityPeriod": 600}}"#;
    let pebble = world.pebble(program, 0, config);
    let image = world.image("a.test", PEBBLE);
    let boot = || world.vm(&image).state(world.state()).boot();
    let vm = boot();
    vm.wait_for("the authority's window sets the renewal");
    let (first, state) = (
        world.certificate("a.test"),
        fs::read(world.state()).unwrap(),
    );
    drop(vm);

    let past =
        r#"{"suggestedWindow": {"start": "2020-01-01T00:00:00Z", "end": "2020-01-02T00:00:00Z"}}"#;
    let order = format!(r#"{{"Certificate": {first:?}, "ARIResponse": {past:?}}}"#);
    world.folder.write("order.json", order);
    world.sh("curl -sSf --cacert ca.pem -d @order.json https://192.0.2.1:15000/set-renewal-info/");
    let vm = boot();
    vm.wait_for("got a certificate");
    pebble.wait_for("is a replacement of");
    assert_ne!(world.certificate("a.test"), first);
    drop(vm);

    fs::write(world.state(), state).unwrap();
    let vm = boot();
    vm.wait_for("without naming the old certificate, as the authority says (alreadyReplaced)");
    vm.wait_for("got a certificate");
    assert_eq!(world.curl("https://a.test"), "home");
}

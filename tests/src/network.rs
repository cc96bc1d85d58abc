//! A private network: a namespace, its tap devices, and faults on the wire.

use std::env;
use std::fs::{File, OpenOptions};
use std::marker::PhantomData;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::process::{Command, Output};
use std::sync::LazyLock;

use nix::sched::{CloneFlags, setns, unshare};

use crate::capture::{Capture, Direction};
use crate::command::{output, sh};
use crate::image::eyot_path;
use crate::outside::OUTSIDE;
use crate::skip::{Skip, test_name, tool};

/// The host's IPv4 address on the tap.
pub const HOST4: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// The guest's address under [`STATIC4`].
pub const GUEST4: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
/// The host's IPv6 address on the tap.
pub const HOST6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, 1);
/// The guest's address under [`STATIC6`].
pub const GUEST6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, 2);
/// The settings that give a guest [`GUEST4`].
pub const STATIC4: &str = "ip=192.0.2.2/24 gateway=192.0.2.1";
/// The setting that gives a guest [`GUEST6`].
pub const STATIC6: &str = "ip6=2001:db8::2/64";

const TAP: &str = "tap0";
/// Set in a test that was started again under `unshare`, so that it cannot go on doing so.
const NESTED: &str = "EYOT_TEST_UNSHARED";

/// A network namespace with a loopback device and one tap. The thread that made it is inside it
/// until it is dropped, as are the threads, sockets and processes that this thread makes.
#[derive(Debug)]
pub struct Network {
    own: File,
    previous: File,
    _this_thread_only: PhantomData<*const ()>,
}

impl Network {
    /// Makes the namespace and enters it. Without root, it runs the calling test again under
    /// `unshare`, so call it first. A program that is no test must start under `unshare -r`.
    pub fn new() -> Result<Self, Skip> {
        tool("ip")?;
        let tun = OpenOptions::new()
            .read(true)
            .write(true)
            .open("/dev/net/tun");
        tun.map_err(|error| Skip::Because(format!("/dev/net/tun does not open: {error}")))?;
        LazyLock::force(&OUTSIDE);
        let previous: File = current_namespace();
        if unshare(CloneFlags::CLONE_NEWNET).is_err() {
            return Err(run_again_unshared());
        }
        let network = Self {
            own: current_namespace(),
            previous,
            _this_thread_only: PhantomData,
        };
        sh("ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad");
        network.add_tap(TAP);
        add_host_addresses(TAP);
        Ok(network)
    }

    /// Brings the thread back here from another network.
    pub fn enter(&self) {
        setns(&self.own, CloneFlags::CLONE_NEWNET).expect("this thread made the namespace");
    }

    /// The name of the tap that has [`HOST4`] and [`HOST6`].
    pub fn tap(&self) -> &'static str {
        TAP
    }

    /// Adds a tap that is up and has no address, and returns its name.
    fn add_tap(&self, name: &str) -> String {
        sh(&format!(
            "ip tuntap add {name} mode tap vnet_hdr; ip link set {name} up"
        ));
        name.to_owned()
    }

    /// Puts `count` taps, the first one included, on a bridge `br0` that takes over the host's
    /// addresses. Returns their names.
    pub fn bridge(&self, count: usize) -> Vec<String> {
        sh(&format!(
            "ip address flush dev {TAP}
             ip link add br0 address 02:00:00:00:00:01 type bridge forward_delay 0 mcast_snooping 0
             ip link set br0 up"
        ));
        add_host_addresses("br0");
        let added = (1..count).map(|index| self.add_tap(&format!("tap{index}")));
        let taps: Vec<String> = [TAP.to_owned()].into_iter().chain(added).collect();
        for tap in &taps {
            sh(&format!("ip link set {tap} master br0"));
        }
        taps
    }

    /// Loses `percent` of the first tap's frames at random, each way. With segmentation offload
    /// a frame is a whole burst.
    pub fn loss(&self, percent: f64) {
        self.loss_one_way(Direction::ToGuest, percent);
        self.loss_one_way(Direction::FromGuest, percent);
    }

    /// Loses `percent` of the frames that go one way.
    fn loss_one_way(&self, direction: Direction, percent: f64) {
        if percent >= 100.0 {
            return self.cut(direction);
        }
        let threshold: u32 = (percent * 100.0).round() as u32;
        self.lose(direction, &format!("numgen random mod 10000 < {threshold}"));
    }

    /// Loses every frame that goes one way.
    pub fn cut(&self, direction: Direction) {
        self.lose(direction, "");
    }

    /// Loses the frames that go one way and match an nftables expression, such as `tcp dport 7`.
    pub fn lose(&self, direction: Direction, matching: &str) {
        // Linux's TCP is told of a drop on its own host, and sends again as if nothing had been
        // lost. A frame that is forwarded to a dead device disappears without its knowledge.
        let (hook, verdict): (&str, &str) = match direction {
            Direction::ToGuest => ("egress", "fwd to sink"),
            Direction::FromGuest => ("ingress", "drop"),
        };
        sh(&format!(
            "ip link show sink || ip tuntap add sink mode tap
             nft 'add table netdev faults
                  add chain netdev faults to_{hook} {{ type filter hook {hook} device {TAP} priority 0; }}
                  add rule netdev faults to_{hook} {matching} counter {verdict}'"
        ));
    }

    /// How many frames the faults now in force have lost.
    pub fn lost(&self) -> u64 {
        let rules: String = sh("nft list table netdev faults");
        let counts = rules.split("counter packets ").skip(1);
        counts
            .filter_map(|rest| rest.split(' ').next()?.parse::<u64>().ok())
            .sum()
    }

    /// Ends all loss.
    pub fn end_loss(&self) {
        sh("nft 'add table netdev faults; delete table netdev faults'");
    }

    /// Starts recording the first tap's frames.
    pub fn capture(&self) -> Capture {
        Capture::start(TAP)
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let _ = setns(&self.previous, CloneFlags::CLONE_NEWNET);
    }
}

fn current_namespace() -> File {
    File::open("/proc/thread-self/ns/net").expect("/proc is mounted")
}

fn add_host_addresses(device: &str) {
    sh(&format!(
        "ip address add {HOST4}/24 dev {device}; ip address add {HOST6}/64 dev {device} nodad"
    ));
}

/// Only a process with one thread can make a user namespace, so a test has to start afresh.
fn run_again_unshared() -> Skip {
    let permitted = Command::new("unshare").args(["-rn", "true"]).output();
    let name: String = test_name();
    if env::var_os(NESTED).is_some()
        || name == "main"
        || !permitted.is_ok_and(|probe| probe.status.success())
    {
        return Skip::Because("a network namespace needs root or `unshare -rn`".to_owned());
    }
    let mut command = Command::new("unshare");
    // The network part of `unshare -rn` is left to the child, so that `outside` works there too.
    command
        .arg("-r")
        .arg(env::current_exe().expect("the test knows its own path"));
    command
        .args(["--exact", &name, "--include-ignored"])
        .env(NESTED, "1");
    let child: Output = output(command.env("EYOT", eyot_path()));
    let printed: String = String::from_utf8_lossy(&[child.stdout, child.stderr].concat()).into();
    assert!(
        child.status.success() && printed.contains(" 1 passed"),
        "{printed}"
    );
    match printed.split_once(&format!("skipped {name}: ")) {
        Some((_, rest)) => Skip::Because(rest.lines().next().unwrap_or_default().to_owned()),
        None => Skip::RanElsewhere,
    }
}

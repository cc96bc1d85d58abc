//! One running server. Every guest gets the same QEMU, but for its kernel and command line.

use super::files::{built, required};
use super::programs::App;
use super::{axum, linux};
use crate::load::Exchange;
use crate::options::Options;
use crate::peer::Peer;
use anyhow::{Context, Result, ensure};
use eyot_bench_peers::canned::PAGE;
use eyot_tests::{GUEST4, HOST4, LongPath, Network, Process, Relay, Vm, VmBuilder, sh};
use mio::{Events, Interest, Poll, Token};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

const MAC: &str = "52:54:00:12:34:56";
const NO_SEGMENTATION: &str = "gso=off,host_tso4=off,host_tso6=off,host_ecn=off,host_ufo=off,\
    guest_tso4=off,guest_tso6=off,guest_ecn=off,guest_ufo=off";
const BOOT_TIMEOUT: Duration = Duration::from_secs(60);
const LIFETIME: Duration = Duration::from_secs(3600);

/// The rate of the time stamp counter. Linux is told it, as under emulation its own calibration may
/// hang.
static TSC_KHZ: LazyLock<u64> = LazyLock::new(|| {
    let sample = || (Instant::now(), eyot_bench_peers::ticks());
    let (start, first): (Instant, u64) = sample();
    std::thread::sleep(Duration::from_millis(300));
    let (end, last): (Instant, u64) = sample();
    (last - first) * 1000 / (end - start).as_micros() as u64
});

#[derive(Clone, Copy)]
pub struct Setup {
    pub app: App,
    pub mebibytes: u32,
    /// How many sockets the smoltcp guest has; the fewer, the faster it is.
    pub sockets: usize,
    pub segmentation: bool,
    /// Offers ARAT, without which Linux on a microvm has only a 4 ms tick, and no precise timers.
    pub precise_timers: bool,
    /// A path to reach the server through, and the seed of its losses.
    pub path: Option<(LongPath, u64)>,
    /// The congestion control of Eyot or Linux, if not the default.
    pub congestion: Option<&'static str>,
    /// These two apply to Eyot alone.
    pub dhcp: bool,
    pub settings: &'static str,
}

impl Setup {
    pub const HTTP: Self = Self {
        app: App::Http,
        mebibytes: 256,
        sockets: 64,
        segmentation: true,
        precise_timers: false,
        path: None,
        congestion: None,
        dhcp: false,
        settings: "",
    };
}

enum Running {
    Guest(Vm),
    Host(Process),
}

pub struct Server {
    running: Running,
    _dhcp: Option<Process>,
    pub relay: Option<Relay>,
    /// After the processes, so that they end first.
    pub network: Network,
    pub address: SocketAddr,
    /// From starting the process to having a whole reply.
    pub first_reply: Duration,
}

impl Server {
    /// Moves this thread to a new namespace, starts the server there, and waits for it to answer.
    pub fn start(options: &Options, peer: Peer, setup: Setup) -> Result<Self> {
        let network: Network = required(Network::new())?;
        let relay: Option<Relay> = setup
            .path
            .map(|(path, seed)| Relay::start(&network, path, seed));
        // Otherwise the host's ARP would retry only once a second while the guest boots.
        sh(&format!(
            "ip neighbour add {GUEST4} lladdr {MAC} dev {} nud permanent",
            relay.as_ref().map_or(network.tap(), Relay::host_device)
        ));
        let dhcp: Option<Process> = setup.dhcp.then(|| start_dhcp(&network));
        let (port, first_request): (u16, Exchange) = match setup.app {
            App::Http | App::Https | App::Axum => (80, Exchange::get(PAGE, false)),
            App::Echo => (7, Exchange::echo(1)),
        };
        let guest: Option<VmBuilder> =
            (peer != Peer::Host).then(|| describe(options, peer, setup, &network));
        let start = Instant::now();
        let (running, address): (Running, SocketAddr) = match guest {
            Some(guest) => (Running::Guest(guest.start()), (GUEST4, port).into()),
            None => (
                Running::Host(Process::spawn_with_timeout(&linux::host_nginx()?, LIFETIME)),
                (HOST4, port).into(),
            ),
        };
        let mut server = Self {
            running,
            _dhcp: dhcp,
            relay,
            network,
            address,
            first_reply: Duration::ZERO,
        };
        server.first_reply = server
            .await_first_reply(&first_request, start)
            .with_context(|| {
                let log: String = server.process().log();
                format!(
                    "no reply ({})",
                    log.trim().lines().last().unwrap_or("silent")
                )
            })?;
        Ok(server)
    }

    /// Stops the guest, so that it takes no processor time while another is measured.
    pub fn pause(&self) {
        if let Some(vm) = self.vm() {
            vm.qmp("stop", "{}");
        }
    }

    /// Moves this thread back to the server's namespace, and lets it run.
    pub fn resume(&self) {
        self.network.enter();
        if let Some(vm) = self.vm() {
            vm.qmp("cont", "{}");
        }
    }

    pub fn vm(&self) -> Option<&Vm> {
        match &self.running {
            Running::Guest(vm) => Some(vm),
            Running::Host(_) => None,
        }
    }

    pub fn process(&self) -> &Process {
        match &self.running {
            Running::Guest(vm) => vm,
            Running::Host(process) => process,
        }
    }

    /// Returns the time from `start` to the whole reply.
    fn await_first_reply(&self, exchange: &Exchange, start: Instant) -> Result<Duration> {
        let stream: TcpStream = self.first_connection(start)?;
        exchange.make(&stream)?;
        let elapsed: Duration = start.elapsed();
        // A few round trips give the other attempts time to close.
        (0..5).try_for_each(|_| exchange.make(&stream))?;
        Ok(elapsed)
    }

    /// TCP would resend a lost SYN only after a second, so this starts attempt after attempt, at
    /// intervals of 2% of the time so far, and takes the first that succeeds.
    fn first_connection(&self, start: Instant) -> Result<TcpStream> {
        let (mut poll, mut events): (Poll, Events) = (Poll::new()?, Events::with_capacity(64));
        let mut attempts: Vec<mio::net::TcpStream> = Vec::new();
        let mut due: Instant = start;
        loop {
            ensure!(
                self.process().is_running() && start.elapsed() < BOOT_TIMEOUT,
                "it did not listen"
            );
            if Instant::now() >= due {
                due = Instant::now() + (start.elapsed() / 50).max(Duration::from_millis(1));
                if let Ok(mut attempt) = mio::net::TcpStream::connect(self.address) {
                    poll.registry().register(
                        &mut attempt,
                        Token(attempts.len()),
                        Interest::WRITABLE,
                    )?;
                    attempts.push(attempt);
                }
            }
            poll.poll(
                &mut events,
                Some(due.saturating_duration_since(Instant::now())),
            )?;
            if let Some(event) = events
                .iter()
                .find(|event| attempts[event.token().0].peer_addr().is_ok())
            {
                let stream: TcpStream = attempts.swap_remove(event.token().0).into();
                stream.set_nonblocking(false)?;
                stream.set_read_timeout(Some(BOOT_TIMEOUT))?;
                return Ok(stream);
            }
        }
    }
}

/// The files that make up a peer's guest.
pub fn boot_files(peer: Peer, app: App) -> Vec<PathBuf> {
    match (peer, app) {
        (Peer::Eyot, App::Http) => vec![built("http.elf")],
        (Peer::Eyot, App::Https) => vec![built("https.elf")],
        (Peer::Eyot, App::Echo) => vec![built("echo.elf")],
        (Peer::Eyot, App::Axum) => vec![built(axum::IMAGE)],
        (Peer::Linux, App::Axum) => vec![built(linux::KERNEL), built(linux::AXUM_INITRAMFS)],
        (Peer::Linux, _) => vec![built(linux::KERNEL), built(linux::INITRAMFS)],
        (Peer::Smoltcp, _) => vec![built("smoltcp.elf")],
        (Peer::Host, _) => Vec::new(),
    }
}

fn describe(options: &Options, peer: Peer, setup: Setup, network: &Network) -> VmBuilder {
    let files: Vec<PathBuf> = boot_files(peer, setup.app);
    let mut guest: VmBuilder = Vm::new(&files[0])
        .memory(&format!("{}M", setup.mebibytes))
        .tap(network.tap())
        .mac(MAC)
        .timeout(LIFETIME);
    let features: &str = if setup.precise_timers { ",+arat" } else { "" };
    guest = guest.cpu(&format!("{}{features}", options.processor));
    if options.kvm {
        guest = guest.kvm();
    }
    if !setup.segmentation {
        guest = guest.device_option(NO_SEGMENTATION);
    }
    if let Some(name) = setup.congestion {
        let prefix: &str = if peer == Peer::Eyot { "tcp." } else { "" };
        guest = guest.set(&format!("{prefix}congestion={name}"));
    }
    let rate: String = format!("tsc_early_khz={}", *TSC_KHZ);
    match peer {
        Peer::Linux => guest
            .args(["-initrd".as_ref(), files[1].as_os_str()])
            .set(linux::COMMAND_LINE)
            .set(&rate)
            .set(match setup.app {
                App::Http => "app=http",
                App::Https => "app=https",
                App::Echo => "app=echo",
                App::Axum => "app=axum",
            }),
        Peer::Smoltcp => guest.set(&rate).set(&format!("sockets={}", setup.sockets)),
        _ if setup.dhcp => guest.set(setup.settings),
        _ => guest.set(&format!("ip={GUEST4}/24")).set(setup.settings),
    }
}

fn start_dhcp(network: &Network) -> Process {
    let mut command = Command::new("dnsmasq");
    command.args([
        "--no-daemon",
        "--conf-file=/dev/null",
        "--port=0",
        "--no-ping",
        "--leasefile-ro",
    ]);
    command.args([
        format!("--interface={}", network.tap()),
        format!("--dhcp-range={GUEST4},static,255.255.255.0"),
        format!("--dhcp-host={MAC},{GUEST4}"),
    ]);
    let process = Process::spawn(&command);
    process.wait_for("DHCP,");
    process
}

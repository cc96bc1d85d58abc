//! Many idle connections, and what they cost the busy ones.

use super::rounds::alternate;
use super::workload::Workload;
use crate::guests::{Server, Setup};
use crate::load::Exchange;
use crate::options::Options;
use crate::peer::Peer;
use crate::report::Target::{AtLeast, Times};
use crate::report::{Figure, Series};
use anyhow::{Context, Error, Result};
use eyot_bench_peers::canned::PAGE;
use nix::libc::linger;
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn, sockopt};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

const CONNECTIONS: usize = 1_000_000;
/// Each holder is a thread with its own address and its own table of files, so that neither the
/// number of ports nor the limit on open files is in the way.
const HOLDERS: usize = 64;
const FIRST_PORT: u16 = 2000;
const ALONE: &str = "eyot, with none";
const TIMEOUT: Duration = Duration::from_secs(20);

pub fn idle_connections(options: &Options) -> Result<Vec<Figure>> {
    let (_, max_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, max_files, max_files)?;
    let setup = Setup {
        mebibytes: 1024,
        // With the default, a million connections would take 17,000 probes a second.
        settings: "http.idle_timeout=30min tcp.keepalive=30min",
        ..Setup::HTTP
    };
    let server = Server::start(options, Peer::Eyot, setup)?;
    for holder in 0..HOLDERS {
        eyot_tests::sh(&format!("ip address add {}/32 dev lo", own_address(holder)));
    }
    let (step, address): (Barrier, SocketAddr) = (Barrier::new(HOLDERS + 1), server.address);
    let (rates, held): (Result<Vec<Series>>, usize) = thread::scope(|scope| {
        let step: &Barrier = &step;
        let holders: Vec<_> = (0..HOLDERS)
            .map(|holder| scope.spawn(move || hold(holder, address, step)))
            .collect();
        step.wait();
        let rates: Result<Vec<Series>> = rates(options, &server, setup);
        step.wait();
        step.wait();
        (
            rates,
            holders
                .into_iter()
                .filter_map(|holder| holder.join().ok())
                .sum(),
        )
    });
    Ok(vec![
        Figure::more(
            "Idle connections held in 1 GiB",
            "connections",
            vec![Series::new("eyot", [held as f64])],
        )
        .aim(AtLeast(CONNECTIONS as f64)),
        Figure::more("64 busy connections among them", "requests/s", rates?).aim(Times(0.9, ALONE)),
    ])
}

/// The guest that holds the idle connections takes turns with another that has none.
fn rates(options: &Options, loaded: &Server, setup: Setup) -> Result<Vec<Series>> {
    let (workload, alone): (Workload, Server) =
        (Workload::page(), Server::start(options, Peer::Eyot, setup)?);
    let rate = |server: &Server| -> Result<f64> {
        server.network.enter();
        Ok(workload.round(options, Peer::Eyot, server)?.per_second())
    };
    let [mut among, mut without] = alternate(&[Peer::Eyot], options.rounds, |_| {
        Ok([rate(loaded)?, rate(&alone)?])
    });
    without[0].name = ALONE;
    among.append(&mut without);
    Ok(among)
}

fn own_address(holder: usize) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, 100 + holder as u8)
}

/// Opens connections and uses each once, waits out the measurement, and returns how many still work.
fn hold(holder: usize, server: SocketAddr, step: &Barrier) -> usize {
    let exchange = Exchange::get(PAGE, false);
    let mut streams: Vec<TcpStream> = Vec::new();
    let opened: Result<()> = unshare(CloneFlags::CLONE_FILES)
        .context("unshare")
        .and_then(|()| {
            (FIRST_PORT..)
                .take(CONNECTIONS / HOLDERS)
                .try_for_each(|port| {
                    let stream: TcpStream =
                        connect(SocketAddrV4::new(own_address(holder), port), server)?;
                    exchange.make(&stream)?;
                    streams.push(stream);
                    Ok(())
                })
        });
    if let Err(error) = opened {
        eprintln!(
            "holder {holder} stopped at {} connections: {error:#}",
            streams.len()
        );
    }
    step.wait();
    step.wait();
    let (mut held, mut failure): (usize, Option<Error>) = (0, None);
    for stream in &streams {
        let asked = Instant::now();
        match exchange.make(stream) {
            Ok(()) => held += 1,
            Err(error) => failure = Some(error),
        }
        if asked.elapsed() >= TIMEOUT {
            break;
        }
    }
    // The resets of one that has finished would overflow the tap's queue, and starve the others.
    step.wait();
    if let Some(error) = failure {
        eprintln!("holder {holder} kept {held} connections: {error:#}");
    }
    held
}

fn connect(from: SocketAddrV4, to: SocketAddr) -> Result<TcpStream> {
    let stream: TcpStream = socket::socket(
        AddressFamily::Inet,
        SockType::Stream,
        SockFlag::SOCK_CLOEXEC,
        None,
    )?
    .into();
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    // A reset leaves the host nothing to finish once the guest has gone.
    socket::setsockopt(
        &stream,
        sockopt::Linger,
        &linger {
            l_onoff: 1,
            l_linger: 0,
        },
    )?;
    socket::bind(stream.as_raw_fd(), &SockaddrIn::from(from))?;
    socket::connect(stream.as_raw_fd(), &socket::SockaddrStorage::from(to))?;
    Ok(stream)
}

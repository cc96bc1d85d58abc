//! Uses the socket call that the first byte of a connection names, and reports what it saw.

#![no_std]
#![no_main]
#![forbid(unsafe_code)]

extern crate alloc;

use alloc::format;
use core::future::poll_fn;
use core::hint::black_box;
use core::net::{IpAddr, Ipv4Addr, SocketAddr};
use embedded_io_async::{Read, Write};
use eyot_kernel::metrics::{self, Counter};
use eyot_kernel::net::{Extension, Options, Readiness, Report, addresses, default_options};
use eyot_kernel::time::{self, Duration, Instant};
use eyot_kernel::{
    Chunk, Result, SendFlags, TcpListener, TcpStream, block_until, log, spawn, timeout,
};

static COMMANDS: Counter = Counter::new();
static FILLER: [u8; 4096] = [b'.'; 4096];

eyot_kernel::main!(main);

async fn main() -> Result<()> {
    metrics::register(
        "commands_total",
        "Commands obeyed.",
        &[("app", "sockets")],
        &COMMANDS,
    );
    let ipv4_only = TcpListener::bind_with(
        Some(Ipv4Addr::new(192, 0, 2, 2).into()),
        2,
        default_options(),
    )?;
    spawn(greet(ipv4_only, b"one address"));
    spawn(greet(TcpListener::bind(2)?, b"any address"));
    spawn(spawn_large_tasks(TcpListener::bind(3)?));
    let listener = TcpListener::bind(1)?;
    loop {
        let (stream, _peer) = listener.accept().await?;
        spawn(async move {
            if let Err(error) = run_command(&stream).await {
                log::info!("command failed: {error}");
            }
        });
    }
}

async fn greet(listener: TcpListener, greeting: &[u8]) -> Result<()> {
    loop {
        listener.accept().await?.0.write_all(greeting).await?;
    }
}

/// Gives each connection a task far larger than the stack allows for.
async fn spawn_large_tasks(listener: TcpListener) -> Result<()> {
    loop {
        let (stream, _peer) = listener.accept().await?;
        spawn(async move { stream.read(black_box(&mut [0; 32 << 10])).await });
    }
}

async fn run_command(stream: &TcpStream) -> Result<()> {
    let mut command: [u8; 1] = [0];
    stream.read_exact(&mut command).await?;
    COMMANDS.increment();
    match command[0] {
        b'a' => stream.abort(),
        b'b' => block_for_hang_up(stream).await?,
        b'c' => call_back(stream).await?,
        b'd' => call_dead_host(stream).await?,
        b'e' => reverse(stream).await?,
        b'F' => call_twice(stream).await?,
        b'f' => fill_and_discard(stream).await?,
        b'h' => await_hang_up(stream).await?,
        b'o' => mark(stream).await?,
        b'q' => describe(stream).await?,
        b'r' => report_stall(stream).await?,
        b's' => stop_reading(stream).await?,
        b't' => time_out(stream).await?,
        b'u' => exchange_urgent(stream).await?,
        _ => log::info!("unknown command"),
    }
    Ok(())
}

/// Connects to the peer's port 4000 from port 5000: once as usual, once requiring 64 bits.
async fn call_back(stream: &TcpStream) -> Result<()> {
    let remote = SocketAddr::new(stream.peer_addr().ip(), 4000);
    let local = SocketAddr::new(stream.local_addr().ip(), 5000);
    let mut options: Options = default_options();
    TcpStream::connect_with(remote, Some(local), options.clone()).await?;
    options.seq64 = Extension::Require;
    let outcome: Result<()> = TcpStream::connect_with(remote, None, options)
        .await
        .map(drop);
    stream.write_all(format!("{outcome:?}").as_bytes()).await
}

/// Connects to an address on the link that nobody has, and gives up at the first report.
async fn call_dead_host(stream: &TcpStream) -> Result<()> {
    let nobody = SocketAddr::from(([192, 0, 2, 99], 4000));
    let attempt = TcpStream::start_connect(nobody, None, default_options()).await?;
    let report: Option<Report> = attempt.connect_progress().await?;
    stream.write_all(format!("{report:?}").as_bytes()).await
}

/// Asks the peer's port 4000 twice, and says whether each question went in the SYN.
async fn call_twice(stream: &TcpStream) -> Result<()> {
    for _ in 0..2 {
        let call = TcpStream::connect(SocketAddr::new(stream.peer_addr().ip(), 4000)).await?;
        call.write_all(b"ping").await?;
        call.read_exact(&mut [0; 4]).await?;
        let fast_open: bool = call.status().fast_open;
        stream.write_all(format!("{fast_open} ").as_bytes()).await?;
    }
    Ok(())
}

/// Keeps the connection until the peer has finished sending what nobody reads.
async fn stop_reading(stream: &TcpStream) -> Result<()> {
    stream.close_read();
    let length: usize = stream.read(&mut [0; 4]).await?;
    poll_fn(|context| stream.poll_readiness(context, |ready| ready.read_hang_up)).await?;
    stream.write_all(format!("read {length}").as_bytes()).await
}

/// Knows the stream only by the traits.
async fn reverse<S: Read + Write>(mut stream: S) -> Result<(), S::Error> {
    let mut word: [u8; 4] = [0; 4];
    if stream.read_exact(&mut word).await.is_ok() {
        word.reverse();
        stream.write_all(&word).await?;
    }
    stream.flush().await
}

async fn fill_and_discard(stream: &TcpStream) -> Result<()> {
    let mut queued: usize = 0;
    let patience = Duration::from_millis(500);
    while let Ok(length) = timeout(
        patience,
        stream.send_chunk(&mut Chunk::from(&FILLER[..]), SendFlags::PUSH),
    )
    .await
    {
        queued += length?;
    }
    let discarded: usize = stream.discard_unsent();
    log::info!("discarded {discarded} and kept {}", queued - discarded);
    stream.write_all(b"end").await
}

/// Never reads what follows the command, so only readiness can show that the peer has gone.
async fn await_hang_up(stream: &TcpStream) -> Result<()> {
    log::info!("open: {:?}", stream.readiness());
    let first: Readiness =
        poll_fn(|context| stream.poll_readiness(context, |ready| ready.read_hang_up)).await?;
    log::info!("hung up: {first:?}");
    stream.close().ok();
    log::info!("closed: {:?}", stream.readiness());
    Ok(())
}

/// Waits as a blocking call would: first until a deadline, then for the peer's FIN.
async fn block_for_hang_up(stream: &TcpStream) -> Result<()> {
    let has_hung_up = || stream.readiness().read_hang_up;
    let deadline: Instant = time::now() + Duration::from_millis(50);
    let first: bool = block_until(Some(deadline), has_hung_up);
    log::info!("blocked: done={first} early={}", time::now() < deadline);
    let second: bool = block_until(None, has_hung_up);
    stream.write_all(format!("done={second}").as_bytes()).await
}

async fn mark(stream: &TcpStream) -> Result<()> {
    let mut options: Options = stream.options();
    (options.ttl, options.dscp) = (9, 46);
    stream.set_options(options)?;
    stream.send(b"marked", SendFlags::MORE).await?;
    stream.flush().await
}

async fn describe(stream: &TcpStream) -> Result<()> {
    stream.set_nodelay(false)?;
    let (first, no_delay): (IpAddr, bool) = (addresses()[0], stream.options().no_delay);
    stream
        .write_all(format!("{first} {no_delay}").as_bytes())
        .await
}

/// The test loses this data, so R1 and then the user timeout are reached.
async fn report_stall(stream: &TcpStream) -> Result<()> {
    let mut options: Options = stream.options();
    (options.r1, options.user_timeout) = (1, Some(Duration::from_secs(3)));
    stream.set_options(options)?;
    stream.write_all(&FILLER[..999]).await?;
    while let Some(report) = stream.report().await? {
        log::info!("report: {report:?}");
    }
    Ok(())
}

async fn time_out(stream: &TcpStream) -> Result<()> {
    let began: Instant = time::now();
    let outcome = timeout(Duration::from_millis(300), stream.read_chunk())
        .await
        .map(drop);
    let early = time::now() - began < Duration::from_millis(300);
    stream
        .write_all(format!("{outcome:?} early={early}").as_bytes())
        .await
}

async fn exchange_urgent(stream: &TcpStream) -> Result<()> {
    stream.send(b"now!", SendFlags::URGENT).await?;
    while stream
        .report()
        .await?
        .is_some_and(|report| report != Report::Urgent)
    {}
    log::info!("urgent bytes ahead: {}", stream.status().urgent);
    Ok(())
}

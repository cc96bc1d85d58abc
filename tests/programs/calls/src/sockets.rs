//! `std::net` and `socket2`, inside the guest and against another host.

use crate::readiness::{events, wait_for};
use crate::{code, errno};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use std::io::{IoSlice, IoSliceMut, Read, Result, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

const MOMENT: Duration = Duration::from_millis(20);

pub fn loopback() -> Result<()> {
    for (bound, target) in [
        ("127.0.0.1", "127.0.0.1"),
        ("::1", "::1"),
        ("::", "127.0.0.1"),
        ("0.0.0.0", "127.0.0.1"),
    ] {
        let listener = TcpListener::bind((bound, 0))?;
        let port = listener.local_addr()?.port();
        show!(errno(TcpListener::bind((bound, port))));
        let client = TcpStream::connect((target, port))?;
        let (server, peer) = listener.accept()?;
        show!(
            peer.ip(),
            peer.port() == client.local_addr()?.port(),
            server.local_addr()?.ip()
        );
        thread::spawn(move || echo(server));
        converse(client)?;
        drop(listener);
        show!(errno(TcpStream::connect((target, port))));

        let server = UdpSocket::bind((bound, 0))?;
        let address = SocketAddr::new(target.parse().unwrap(), server.local_addr()?.port());
        thread::spawn(move || echo_datagrams(&server));
        exchange_datagrams(address)?;
    }
    show!(errno(TcpListener::bind("203.0.113.9:80")));
    reset()?;
    pair()?;
    options()
}

/// `server` echoes TCP and UDP. The next port resets a connection, and the one after is closed.
pub fn remote(server: SocketAddr) -> Result<()> {
    converse(TcpStream::connect(server)?)?;
    exchange_datagrams(server)?;
    let nearby = |offset: u16| SocketAddr::new(server.ip(), server.port() + offset);
    let stream = TcpStream::connect(nearby(1))?;
    (&stream).write_all(b"unread")?;
    after_reset(stream);
    show!(
        errno(TcpStream::connect(nearby(2))),
        errno(TcpStream::connect_timeout(&nearby(2), MOMENT * 1000))
    );

    let stream = TcpStream::connect(server)?;
    stream.set_nonblocking(true)?;
    let chunk = [7; 30_000];
    while (&stream)
        .write(&chunk)
        .is_ok_and(|length| length == chunk.len())
    {}
    stream.set_nonblocking(false)?;
    let mut reader = stream.try_clone()?;
    let drain = thread::spawn(move || std::io::copy(&mut reader, &mut std::io::sink()));
    show!(wait_for(&stream, libc::POLLOUT));
    stream.shutdown(Shutdown::Write)?;
    show!(drain.join().unwrap().is_ok());
    Ok(())
}

fn echo(stream: TcpStream) -> Result<u64> {
    std::io::copy(&mut &stream, &mut &stream)
}

fn echo_datagrams(socket: &UdpSocket) -> Result<()> {
    let mut buffer = [0; 4000];
    loop {
        let (length, sender) = socket.recv_from(&mut buffer)?;
        socket.send_to(&buffer[..length], sender)?;
    }
}

fn converse(mut stream: TcpStream) -> Result<()> {
    let mut buffer = [0; 8];
    stream.set_read_timeout(Some(MOMENT))?;
    show!(code(stream.read(&mut buffer)), events(&stream));
    stream.set_read_timeout(None)?;
    show!(stream.write_vectored(&[IoSlice::new(b"ab"), IoSlice::new(b"cde")])?);
    while stream.peek(&mut buffer)? < 5 {}
    show!(buffer, events(&stream));
    let (left, right) = buffer.split_at_mut(3);
    show!(
        stream.read_vectored(&mut [IoSliceMut::new(right), IoSliceMut::new(left)])?,
        buffer
    );

    let sent: Vec<u8> = (0..1_000_000).map(|index| (index % 251) as u8).collect();
    let mut received = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            (
                assert_eq!((&stream).write(&sent).unwrap(), sent.len()),
                stream.shutdown(Shutdown::Write),
            )
        });
        (&stream).read_to_end(&mut received)
    })?;
    show!(
        received == sent,
        events(&stream),
        code(stream.write(b"late"))
    );
    Ok(())
}

fn exchange_datagrams(server: SocketAddr) -> Result<()> {
    let socket = UdpSocket::bind(if server.is_ipv4() {
        "0.0.0.0:0"
    } else {
        "[::]:0"
    })?;
    let mut buffer = [0; 4000];
    show!(
        errno(socket.send(b"nowhere")),
        errno(socket.send_to(&vec![0; 70_000], server))
    );
    socket.send_to(&[9; 3000], server)?;
    show!(
        socket.peek_from(&mut buffer)? == (3000, server),
        socket.recv(&mut buffer[..10])?
    );
    socket.connect(server)?;
    socket.send(b"")?;
    show!(
        socket.recv(&mut buffer)?,
        socket.local_addr()?.ip().is_unspecified()
    );
    socket.set_nonblocking(true)?;
    show!(code(socket.recv(&mut buffer)), events(&socket));
    Ok(())
}

fn reset() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let client = TcpStream::connect(listener.local_addr()?)?;
    SockRef::from(&listener.accept()?.0).set_linger(Some(Duration::ZERO))?;
    after_reset(client);
    Ok(())
}

fn after_reset(mut stream: TcpStream) {
    wait_for(&stream, libc::POLLIN);
    show!(
        events(&stream),
        code(stream.read(&mut [0])),
        events(&stream)
    );
    show!(
        code(stream.read(&mut [0])),
        code(stream.write(b"x")),
        errno(stream.peer_addr())
    );
}

fn pair() -> Result<()> {
    let (mut left, mut right) = UnixStream::pair()?;
    left.write_all(b"hello")?;
    show!(events(&left), events(&right));
    drop(left);
    let mut text = String::new();
    show!(
        events(&right),
        right.read_to_string(&mut text)?,
        text,
        code(right.write(b"x"))
    );
    Ok(())
}

fn options() -> Result<()> {
    let socket = Socket::new(Domain::IPV6, Type::STREAM, None)?;
    socket.set_only_v6(true)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    socket.set_tcp_nodelay(false)?;
    socket.set_recv_buffer_size(50_000)?;
    socket.set_send_buffer_size(60_000)?;
    socket.set_unicast_hops_v6(9)?;
    socket.set_linger(Some(Duration::from_secs(3)))?;
    socket.set_tcp_user_timeout(Some(Duration::from_secs(7)))?;
    let second = Duration::from_secs(1);
    socket.set_tcp_keepalive(
        &TcpKeepalive::new()
            .with_time(second * 30)
            .with_interval(second * 5)
            .with_retries(4),
    )?;
    show!(
        socket.only_v6()?,
        socket.reuse_address()?,
        socket.reuse_port()?,
        socket.tcp_nodelay()?
    );
    show!(
        socket.recv_buffer_size()?,
        socket.send_buffer_size()?,
        socket.unicast_hops_v6()?
    );
    show!(
        socket.linger()?,
        socket.tcp_user_timeout()?,
        socket.keepalive()?,
        socket.r#type()?
    );
    show!(
        socket.tcp_keepalive_time()?,
        socket.tcp_keepalive_interval()?,
        socket.tcp_keepalive_retries()?
    );
    show!(
        errno(socket.accept()),
        errno(socket.peer_addr()),
        events(&socket)
    );

    socket.bind(&"[::]:0".parse::<SocketAddr>().unwrap().into())?;
    socket.listen(8)?;
    let port = socket.local_addr()?.as_socket().unwrap().port();
    show!(
        errno(TcpStream::connect(("127.0.0.1", port))),
        errno(TcpListener::bind(("0.0.0.0", port)))
    );
    let sharer = Socket::new(Domain::IPV6, Type::STREAM, None)?;
    sharer.set_only_v6(true)?;
    sharer.set_reuse_port(true)?;
    show!(
        errno(sharer.bind(&socket.local_addr()?)),
        socket.is_listener()?
    );
    let _client = TcpStream::connect(("::1", port))?;
    show!(socket.accept()?.0.tcp_keepalive_retries()?);
    Ok(())
}

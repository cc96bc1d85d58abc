//! epoll, `poll`, eventfd and pipes.

use crate::code;
use libc::{
    EPOLL_CTL_ADD, EPOLL_CTL_DEL, EPOLL_CTL_MOD, EPOLLET, EPOLLIN, EPOLLONESHOT, EPOLLOUT,
    EPOLLRDHUP, epoll_event,
};
use std::fs::File;
use std::io::{self, Error, Read, Result, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, FromRawFd};
use std::thread;
use std::time::{Duration, Instant};

fn poll(file: &impl AsRawFd, events: i16, timeout: i32) -> i16 {
    let mut entry = libc::pollfd {
        fd: file.as_raw_fd(),
        events,
        revents: 0,
    };
    // SAFETY: there is one entry.
    unsafe { libc::poll(&mut entry, 1, timeout) };
    entry.revents
}

pub fn events(file: &impl AsRawFd) -> i16 {
    poll(file, libc::POLLIN | libc::POLLOUT | libc::POLLRDHUP, 0)
}

pub fn wait_for(file: &impl AsRawFd, events: i16) -> i16 {
    poll(file, events, -1)
}

fn own(descriptor: i32) -> File {
    assert!(descriptor >= 0);
    // SAFETY: the descriptor is new.
    unsafe { File::from_raw_fd(descriptor) }
}

fn eventfd(flags: i32) -> File {
    // SAFETY: it takes no pointer.
    own(unsafe { libc::eventfd(0, libc::EFD_NONBLOCK | flags) })
}

fn add(mut counter: &File, count: u64) -> Result<usize> {
    counter.write(&count.to_ne_bytes())
}

fn take(mut counter: &File) -> Result<u64> {
    let mut bytes = [0; 8];
    counter
        .read_exact(&mut bytes)
        .map(|()| u64::from_ne_bytes(bytes))
}

struct Epoll(File);

impl Epoll {
    fn new() -> Self {
        // SAFETY: it takes no pointer.
        Self(own(unsafe { libc::epoll_create1(0) }))
    }

    fn control(&self, operation: i32, file: &impl AsRawFd, events: i32, token: u64) -> Option<i32> {
        let mut event = epoll_event {
            events: events as u32,
            u64: token,
        };
        // SAFETY: the event outlives the call.
        let result =
            unsafe { libc::epoll_ctl(self.0.as_raw_fd(), operation, file.as_raw_fd(), &mut event) };
        Error::last_os_error().raw_os_error().filter(|_| result < 0)
    }

    fn wait(&self, limit: usize, timeout: i32) -> Vec<(u64, u32)> {
        let mut events = vec![epoll_event { events: 0, u64: 0 }; limit];
        // SAFETY: the length is the buffer's.
        let count = unsafe {
            libc::epoll_wait(
                self.0.as_raw_fd(),
                events.as_mut_ptr(),
                limit as i32,
                timeout,
            )
        };
        events[..count as usize]
            .iter()
            .map(|event| (event.u64, event.events))
            .collect()
    }

    fn now(&self) -> Vec<(u64, u32)> {
        self.wait(8, 0)
    }
}

pub fn run() -> Result<()> {
    triggers()?;
    counters()?;
    pipes()?;
    stream()
}

fn triggers() -> Result<()> {
    let (epoll, outer) = (Epoll::new(), Epoll::new());
    let [level, edge, once] = [0; 3].map(eventfd);
    epoll.control(EPOLL_CTL_ADD, &level, EPOLLIN, 1);
    epoll.control(EPOLL_CTL_ADD, &edge, EPOLLIN | EPOLLET, 2);
    epoll.control(EPOLL_CTL_ADD, &once, EPOLLIN | EPOLLONESHOT, 3);
    outer.control(EPOLL_CTL_ADD, &epoll.0, EPOLLIN, 9);
    show!(
        epoll.control(EPOLL_CTL_ADD, &level, EPOLLIN, 1),
        outer.control(EPOLL_CTL_DEL, &level, 0, 0)
    );
    show!(
        epoll.control(EPOLL_CTL_ADD, &epoll.0, EPOLLIN, 0),
        epoll.now(),
        outer.now()
    );
    for _ in 0..2 {
        [&level, &edge, &once]
            .into_iter()
            .try_for_each(|counter| add(counter, 1).map(drop))?;
        show!(outer.now(), epoll.now(), epoll.now());
    }
    epoll.control(EPOLL_CTL_MOD, &once, EPOLLIN, 4);
    show!(epoll.wait(1, 0), epoll.wait(1, 0), epoll.wait(1, 0));
    take(&level)?;
    drop(once);
    let start = Instant::now();
    show!(
        epoll.wait(8, 30),
        start.elapsed() >= Duration::from_millis(30),
        outer.now()
    );
    thread::scope(|scope| {
        scope.spawn(|| add(&edge, 1));
        show!(epoll.wait(8, -1));
    });
    Ok(())
}

fn counters() -> Result<()> {
    let (counter, semaphore) = (eventfd(0), eventfd(libc::EFD_SEMAPHORE));
    show!(
        code(take(&counter)),
        code(add(&counter, u64::MAX)),
        add(&counter, u64::MAX - 1)?,
        events(&counter)
    );
    show!(code(add(&counter, 1)), take(&counter)?, events(&counter));
    show!(
        add(&semaphore, 2)?,
        take(&semaphore)?,
        take(&semaphore)?,
        code(take(&semaphore))
    );
    show!(events(&999));
    Ok(())
}

fn pipes() -> Result<()> {
    let (mut reader, mut writer) = io::pipe()?;
    show!(
        events(&reader),
        events(&writer),
        writer.write(&[0; 65536])?,
        events(&writer)
    );
    drop(writer);
    show!(
        events(&reader),
        io::copy(&mut reader, &mut io::sink())?,
        events(&reader)
    );
    let (_, mut writer) = io::pipe()?;
    show!(events(&writer), code(writer.write(b"x")));
    Ok(())
}

/// As Tokio uses a socket: edge-triggered, and taking a short write to mean that it is full.
fn stream() -> Result<()> {
    let (epoll, listener) = (Epoll::new(), TcpListener::bind("127.0.0.1:0")?);
    epoll.control(EPOLL_CTL_ADD, &listener, EPOLLIN | EPOLLET, 1);
    let mut client = TcpStream::connect(listener.local_addr()?)?;
    show!(epoll.wait(8, -1));
    let (mut server, _) = listener.accept()?;
    server.set_nonblocking(true)?;
    epoll.control(
        EPOLL_CTL_ADD,
        &server,
        EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET,
        2,
    );
    show!(epoll.now(), epoll.now());
    client.write_all(b"request")?;
    show!(epoll.wait(8, -1), epoll.now(), server.read(&mut [0; 99])?);
    let mut sent = 0;
    while let Ok(length) = server.write(&[0; 30_000]) {
        sent += length;
    }
    client.read_exact(&mut vec![0; sent])?;
    show!(epoll.wait(8, -1));
    client.shutdown(Shutdown::Write)?;
    wait_for(&server, libc::POLLRDHUP);
    show!(epoll.now());
    server.shutdown(Shutdown::Write)?;
    show!(epoll.wait(8, -1));
    Ok(())
}

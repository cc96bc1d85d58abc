//! Requests at a fixed rate, however slowly they are answered.

use anyhow::Result;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::collections::VecDeque;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

pub struct Schedule {
    /// `epoll_wait` counts whole milliseconds, which would send in bursts.
    timer: TimerFd,
    /// When each request that is not yet sent fell due. Its latency counts from then.
    due: VecDeque<Instant>,
    /// Connections without a request, which take turns.
    idle: VecDeque<usize>,
}

impl Schedule {
    /// `token` becomes readable `rate` times a second.
    pub fn new(rate: u32, registry: &Registry, token: Token) -> Result<Self> {
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        let interval = Expiration::Interval((Duration::from_secs(1) / rate).into());
        timer.set(interval, TimerSetTimeFlags::empty())?;
        let source: &mut SourceFd<'_> = &mut SourceFd(&timer.as_fd().as_raw_fd());
        registry.register(source, token, Interest::READABLE)?;
        Ok(Self {
            timer,
            due: VecDeque::new(),
            idle: VecDeque::new(),
        })
    }

    pub fn on_tick(&mut self) -> Result<()> {
        let mut ticks: [u8; 8] = [0; 8];
        nix::unistd::read(&self.timer, &mut ticks)?;
        let waiting: usize = self.due.len() + usize::from_ne_bytes(ticks);
        self.due.resize(waiting, Instant::now());
        Ok(())
    }

    pub fn on_idle(&mut self, connection: usize) {
        self.idle.push_back(connection);
    }

    /// A connection that is to send a request now, and when that fell due.
    pub fn next(&mut self) -> Option<(usize, Instant)> {
        self.due.front()?;
        Some((self.idle.pop_front()?, self.due.pop_front()?))
    }
}

//! What a client remembers of each server: its cookie, or that the path drops Fast Open
//! (RFC 7413 §4.1.3).

use crate::tcp::wire::Cookie;
use crate::time::{Instant, Span};
use alloc::collections::VecDeque;
use core::net::IpAddr;

/// Beyond these the oldest is forgotten. They are as few as the user connects to.
const MAX_SERVERS: usize = 64;
/// §4.1.3.1: how long plain SYNs go to a server after one with Fast Open was lost.
const PAUSE: Span = Span::seconds(10 * 60);

/// What the next SYN to a server carries.
#[derive(Clone, Copy)]
pub(in crate::tcp) enum SynPlan {
    Plain,
    RequestCookie,
    /// The cookie, and data within the MSS that came with it.
    SendData(Cookie, u16),
}

#[derive(Clone, Copy)]
enum Entry {
    Cookie(Cookie, u16),
    PausedUntil(Instant),
}

#[derive(Default)]
pub(in crate::tcp) struct CookieCache(VecDeque<(IpAddr, Entry)>);

impl CookieCache {
    pub fn plan(&self, server: IpAddr, now: Instant) -> SynPlan {
        match self.0.iter().find(|(address, _)| *address == server) {
            Some(&(_, Entry::Cookie(cookie, mss))) => SynPlan::SendData(cookie, mss),
            Some(&(_, Entry::PausedUntil(until))) if now < until => SynPlan::Plain,
            _ => SynPlan::RequestCookie,
        }
    }

    pub fn remember(&mut self, server: IpAddr, cookie: Cookie, mss: u16) {
        self.set(server, Entry::Cookie(cookie, mss));
    }

    /// The path seems to drop such SYNs, or the server does not know them.
    pub fn pause(&mut self, server: IpAddr, now: Instant) {
        self.set(server, Entry::PausedUntil(now.after(PAUSE)));
    }

    fn set(&mut self, server: IpAddr, entry: Entry) {
        if let Some(old) = self.0.iter_mut().find(|(address, _)| *address == server) {
            old.1 = entry;
            return;
        }
        if self.0.len() == MAX_SERVERS {
            self.0.pop_front();
        }
        self.0.push_back((server, entry));
    }
}

//! The client's states (RFC 2131 §4.4).

use super::lease::Lease;
use super::message::{ACK, DISCOVER, NAK, OFFER, REQUEST, Reply, Request, option};
use crate::ipv4::Binding;
use crate::link::Mac;
use crate::secret::Random;
use crate::statistics::Reason;
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::Ipv4Addr;

/// Far below the RFC's four seconds, because a new VM's first frames are often lost.
const FIRST_RETRY: Span = Span::millis(250);
/// The wait doubles this often, up to 16 s.
const MAX_DOUBLINGS: u8 = 6;
/// About half a minute's worth, after which the offer is taken to be void.
const MAX_REQUESTS: u8 = 7;
/// About four seconds' worth, after which the lease is taken to stand (§3.7).
const MAX_REBOOT_REQUESTS: u8 = 4;
/// The RFC's 60 s would leave a short lease only one try at renewal.
const MIN_RENEWAL_RETRY: Span = Span::seconds(4);
/// The attempt after which the log says why there is no address yet.
const ATTEMPTS_BEFORE_WARNING: u8 = 6;

enum State {
    Selecting,
    Requesting(Lease),
    Bound(Lease),
    /// Asking the server for more time, and from the rebinding time on asking any server.
    Renewing(Lease),
    /// Asking whether the lease holds on this link, as after a reboot, while still using it.
    Rebooting(Lease),
}

/// What happened to our address.
pub(crate) enum Change {
    Granted(Binding),
    Lost,
}

/// A message to send.
pub(crate) struct Transmission {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub bytes: Vec<u8>,
}

pub(crate) struct Client {
    mac: Mac,
    max_message_size: u16,
    state: State,
    transaction: u32,
    /// The messages sent in this state.
    attempts: u8,
    /// The NAKs since a lease was last granted.
    naks: u8,
    began: Instant,
    /// What the last message gave as the time since `began`.
    seconds: u16,
    last_sent: Instant,
    due: Instant,
}

impl Client {
    pub fn new(mac: Mac, mtu: u16, now: Instant) -> Self {
        Self {
            mac,
            max_message_size: mtu.clamp(576, 1500),
            state: State::Selecting,
            transaction: 0,
            attempts: 0,
            naks: 0,
            began: now,
            seconds: 0,
            last_sent: now,
            due: now,
        }
    }

    pub fn deadline(&self) -> Instant {
        self.lease()
            .map_or(self.due, |lease| self.due.min(lease.expires_at))
    }

    /// Asks again at once, as the link may be another one now.
    #[cold]
    pub fn verify_lease(&mut self, now: Instant) {
        self.enter(
            self.lease()
                .cloned()
                .map_or(State::Selecting, State::Rebooting),
            now,
        );
    }

    /// Counts time that passed while our clock stood still.
    pub fn note_missed_time(&mut self, missed: Span) {
        if let State::Bound(lease) | State::Renewing(lease) | State::Rebooting(lease) =
            &mut self.state
        {
            lease.age(missed);
            self.due = self.due.min(lease.renew_at);
        }
    }

    /// Gives up a lease that has run out.
    #[cold]
    pub fn expire(&mut self, now: Instant) -> Option<Change> {
        let address: Ipv4Addr = self
            .lease()
            .filter(|lease| lease.expires_at <= now)?
            .address;
        log::warn!("the DHCP lease of {address} has expired");
        self.enter(State::Selecting, now);
        Some(Change::Lost)
    }

    /// The message that is due, if any.
    pub fn poll(&mut self, now: Instant, random: &mut Random) -> Option<Transmission> {
        if now >= self.due {
            self.on_timeout(now);
        }
        if now < self.due {
            return None;
        }
        // A request goes on with its offer's transaction and seconds (§3.1), and a retry with its
        // own transaction, so that a slow server's answer still counts.
        if !matches!(self.state, State::Requesting(_)) {
            if self.attempts == 0 {
                (self.transaction, self.began) = (random.next() as u32, now);
            }
            self.seconds = u16::try_from((now - self.began).as_secs()).unwrap_or(u16::MAX);
        }
        self.due = self.retry_time(now, random);
        self.attempts = self.attempts.saturating_add(1);
        self.last_sent = now;
        Some(self.transmission(now))
    }

    #[cold]
    pub fn receive(&mut self, bytes: &[u8], now: Instant) -> Result<Option<Change>, Reason> {
        let reply: Reply<'_> = Reply::parse(bytes).ok_or(Reason::DhcpMalformed)?;
        let [kind] = reply
            .first(option::MESSAGE_TYPE)
            .ok_or(Reason::DhcpMalformed)?;
        if self.attempts == 0 || reply.transaction != self.transaction || reply.mac != self.mac {
            return Err(Reason::DhcpUnexpected);
        }
        let server: Option<Ipv4Addr> = reply.first(option::SERVER).map(Ipv4Addr::from_octets);
        let read = |earlier: Option<&Lease>| {
            Lease::read(&reply, earlier, self.last_sent).ok_or(Reason::DhcpMalformed)
        };
        let lease: Lease = match (&self.state, kind) {
            (State::Selecting, OFFER) => {
                self.enter(State::Requesting(read(None)?), now);
                return Ok(None);
            }
            (State::Selecting, ACK) if reply.value(option::RAPID_COMMIT).is_some() => read(None)?,
            (State::Requesting(offer), _)
                if server.is_some_and(|server| server != offer.server) =>
            {
                return Err(Reason::DhcpUnexpected);
            }
            (State::Requesting(old) | State::Renewing(old) | State::Rebooting(old), ACK) => {
                read(Some(old))?
            }
            (State::Requesting(_) | State::Renewing(_) | State::Rebooting(_), NAK) => {
                return Ok(self.on_nak(now));
            }
            _ => return Err(Reason::DhcpUnexpected),
        };
        let binding: Binding = lease.binding();
        self.naks = 0;
        self.enter_bound(lease);
        Ok(Some(Change::Granted(binding)))
    }

    pub fn name_servers(&self) -> impl Iterator<Item = Ipv4Addr> {
        self.lease().into_iter().flat_map(Lease::name_servers)
    }

    fn lease(&self) -> Option<&Lease> {
        match &self.state {
            State::Selecting | State::Requesting(_) => None,
            State::Bound(lease) | State::Renewing(lease) | State::Rebooting(lease) => Some(lease),
        }
    }

    #[cold]
    fn enter(&mut self, state: State, due: Instant) {
        (self.state, self.attempts, self.due) = (state, 0, due);
    }

    fn enter_bound(&mut self, lease: Lease) {
        let renew_at: Instant = lease.renew_at;
        self.enter(State::Bound(lease), renew_at);
    }

    fn on_timeout(&mut self, now: Instant) {
        match &self.state {
            State::Selecting if self.attempts == ATTEMPTS_BEFORE_WARNING => {
                log::warn!("no DHCP server has answered; still asking");
            }
            State::Requesting(_) if self.attempts >= MAX_REQUESTS => {
                self.enter(State::Selecting, now)
            }
            State::Rebooting(lease)
                if self.attempts >= MAX_REBOOT_REQUESTS && now < lease.renew_at =>
            {
                self.enter_bound(lease.clone());
            }
            State::Rebooting(_) if self.attempts < MAX_REBOOT_REQUESTS => {}
            State::Bound(lease) | State::Rebooting(lease) => {
                self.enter(State::Renewing(lease.clone()), now)
            }
            _ => {}
        }
    }

    /// Starts afresh: at once the first time, and ever later if a server refuses its own offers.
    fn on_nak(&mut self, now: Instant) -> Option<Change> {
        let lost: Option<Change> = self.lease().map(|lease| {
            log::warn!("the DHCP server has taken {} back", lease.address);
            Change::Lost
        });
        self.enter(
            State::Selecting,
            now.after(backoff(self.naks) - FIRST_RETRY),
        );
        self.naks = self.naks.saturating_add(1);
        lost
    }

    fn retry_time(&self, now: Instant, random: &mut Random) -> Instant {
        if let State::Renewing(lease) = &self.state {
            let end: Instant = if now < lease.rebind_at {
                lease.rebind_at
            } else {
                lease.expires_at
            };
            return now
                .after((end.since(now) / 2).max(MIN_RENEWAL_RETRY))
                .min(end);
        }
        // Up to a quarter more, so that VMs that started together drift apart.
        let wait: Span = backoff(self.attempts);
        now.after(wait + wait * (random.next() % 256) / 1024)
    }

    /// Table 5 of the RFC says which state fills in which field.
    fn transmission(&self, now: Instant) -> Transmission {
        let mut request = Request {
            kind: REQUEST,
            transaction: self.transaction,
            seconds: self.seconds,
            mac: self.mac,
            client_address: None,
            requested: None,
            server: None,
            max_message_size: self.max_message_size,
        };
        let mut destination = Ipv4Addr::BROADCAST;
        match &self.state {
            State::Selecting => request.kind = DISCOVER,
            State::Requesting(offer) => {
                (request.requested, request.server) = (Some(offer.address), Some(offer.server))
            }
            State::Rebooting(lease) => request.requested = Some(lease.address),
            State::Bound(lease) | State::Renewing(lease) => {
                request.client_address = Some(lease.address);
                if now < lease.rebind_at {
                    destination = lease.server;
                }
            }
        }
        let source: Ipv4Addr = request.client_address.unwrap_or(Ipv4Addr::UNSPECIFIED);
        Transmission {
            source,
            destination,
            bytes: request.to_bytes(),
        }
    }
}

fn backoff(attempts: u8) -> Span {
    FIRST_RETRY * (1 << attempts.min(MAX_DOUBLINGS))
}

//! A stub resolver (RFC 1035): UDP with retries, and TCP for an answer that was cut short.

use super::address::Family;
use super::datagram::DatagramSocket;
use super::resolv_conf::ResolvConf;
use super::socket::Socket;
use super::stream::StreamSocket;
use crate::errno::{Result, require};
use crate::file::File;
use crate::random;
use crate::thread::scheduler;
use alloc::rc::Rc;
use alloc::vec;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use core::time::Duration;
use eyot_kernel::time::Instant;
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE, header_buffer};

const PORT: u16 = 53;
/// Without EDNS a server sends at most 512 bytes, but some send more.
const MAX_DATAGRAM: usize = 2048;
/// Parsing expands compressed names many times over, so a longer reply by TCP is refused.
const MAX_REPLY: u16 = 8 << 10;
const MAX_ALIASES: usize = 16;

pub enum Failure {
    NotFound,
    NoAnswer,
}

struct Query<'a> {
    id: u16,
    question: Question<'a>,
    /// Empty if the name has no such address.
    answer: Option<Vec<IpAddr>>,
}

/// The addresses of `name` in `families`.
pub fn look_up(
    config: &ResolvConf<'_>,
    name: &str,
    families: &[Family],
) -> core::result::Result<Vec<IpAddr>, Failure> {
    for candidate in config.candidates(name) {
        let Ok(name) = Name::new(&candidate) else {
            continue;
        };
        let mut queries: Vec<Query<'_>> = families
            .iter()
            .map(|family| Query::new(&name, *family))
            .collect();
        for server in (0..config.attempts).flat_map(|_| &config.servers) {
            if ask(SocketAddr::new(*server, PORT), &mut queries, config.timeout).is_ok() {
                break;
            }
        }
        let found: Vec<IpAddr> = queries
            .iter()
            .flat_map(|query| query.answer.iter().flatten())
            .copied()
            .collect();
        if !found.is_empty() {
            return Ok(found);
        }
        if queries.iter().any(|query| query.answer.is_none()) {
            return Err(Failure::NoAnswer);
        }
    }
    Err(Failure::NotFound)
}

/// Sends the open queries together, and succeeds if all are answered.
fn ask(server: SocketAddr, queries: &mut [Query<'_>], timeout: Duration) -> Result<()> {
    let socket: Rc<DatagramSocket> = DatagramSocket::new(Family::of(server.ip()));
    socket.connect(server)?;
    let mut open: Vec<&mut Query<'_>> = queries
        .iter_mut()
        .filter(|query| query.answer.is_none())
        .collect();
    for query in &open {
        socket.write(&query.encode()?)?;
    }
    let deadline: Option<Instant> = scheduler::deadline_after(timeout);
    let mut buffer: Vec<u8> = vec![0; MAX_DATAGRAM];
    while !open.is_empty() {
        let length: usize = wait(&*socket, deadline, || socket.read(&mut buffer))?;
        let reply: &[u8] = &buffer[..length];
        let Some(index) = open
            .iter()
            .position(|query| header_buffer::id(reply).is_ok_and(|id| id == query.id))
        else {
            continue;
        };
        let is_settled: bool =
            if header_buffer::has_flags(reply, PacketFlag::TRUNCATION).unwrap_or(false) {
                let whole: Vec<u8> = exchange_by_tcp(server, &open[index].encode()?, timeout)?;
                open[index].take_reply(&whole)
            } else {
                open[index].take_reply(reply)
            };
        if is_settled {
            open.swap_remove(index);
        }
    }
    require(
        queries.iter().all(|query| query.answer.is_some()),
        libc::EAGAIN,
    )
}

/// RFC 7766 §8: each message follows its length.
fn exchange_by_tcp(server: SocketAddr, query: &[u8], timeout: Duration) -> Result<Vec<u8>> {
    let deadline: Option<Instant> = scheduler::deadline_after(timeout);
    let socket = StreamSocket::new(Family::of(server.ip()));
    socket
        .connect(server)
        .or_else(|errno| require(errno == libc::EINPROGRESS, errno))?;
    wait(&socket, deadline, || socket.finish_connecting())?;
    let framed: Vec<u8> = [&(query.len() as u16).to_be_bytes(), query].concat();
    wait(&socket, deadline, || socket.write(&framed))?;
    let read_exact = |mut buffer: &mut [u8]| -> Result<()> {
        while !buffer.is_empty() {
            let length: usize = wait(&socket, deadline, || socket.read(buffer))?;
            require(length > 0, libc::ECONNRESET)?;
            buffer = &mut buffer[length..];
        }
        Ok(())
    };
    let mut length: [u8; 2] = [0; 2];
    read_exact(&mut length)?;
    let length = u16::from_be_bytes(length);
    require(length <= MAX_REPLY, libc::EMSGSIZE)?;
    let mut reply: Vec<u8> = vec![0; length.into()];
    read_exact(&mut reply).map(|()| reply)
}

fn wait<T>(
    socket: &dyn File,
    deadline: Option<Instant>,
    attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    socket.waiters().retry_until(deadline, attempt)
}

impl<'a> Query<'a> {
    fn new(name: &Name<'a>, family: Family) -> Self {
        let kind: TYPE = if family == Family::V4 {
            TYPE::A
        } else {
            TYPE::AAAA
        };
        Self {
            // The last bit keeps the two queries of one lookup apart.
            id: random::number() & !1 | u16::from(family == Family::V4),
            question: Question::new(name.clone(), kind.into(), CLASS::IN.into(), false),
            answer: None,
        }
    }

    fn encode(&self) -> Result<Vec<u8>> {
        let mut packet = Packet::new_query(self.id);
        packet.set_flags(PacketFlag::RECURSION_DESIRED);
        packet.questions.push(self.question.clone());
        packet.build_bytes_vec().or(Err(libc::EINVAL))
    }

    /// Returns whether `bytes` is the server's reply, be that an answer or a failure.
    fn take_reply(&mut self, bytes: &[u8]) -> bool {
        let Ok(reply) = Packet::parse(bytes) else {
            return false;
        };
        let is_same = |echoed: &Question<'_>| {
            echoed.qtype == self.question.qtype && is_same_name(&echoed.qname, &self.question.qname)
        };
        if !reply.has_flags(PacketFlag::RESPONSE) || !reply.questions.iter().any(is_same) {
            return false;
        }
        if matches!(reply.rcode(), RCODE::NoError | RCODE::NameError) {
            self.answer = Some(self.addresses_in(&reply));
        }
        true
    }

    /// Follows the aliases from the name that was asked for. Records of other names are ignored.
    fn addresses_in(&self, reply: &Packet<'_>) -> Vec<IpAddr> {
        let mut name: &Name<'_> = &self.question.qname;
        for _ in 0..MAX_ALIASES {
            let alias = reply.answers.iter().find_map(|record| match &record.rdata {
                RData::CNAME(target) if is_same_name(&record.name, name) => Some(&target.0),
                _ => None,
            });
            name = alias.unwrap_or(name);
        }
        let records = reply.answers.iter().filter(|record| {
            record.match_qtype(self.question.qtype) && is_same_name(&record.name, name)
        });
        let addresses = records.filter_map(|record| match &record.rdata {
            RData::A(a) => Some(IpAddr::from(Ipv4Addr::from(a.address))),
            RData::AAAA(aaaa) => Some(Ipv6Addr::from(aaaa.address).into()),
            _ => None,
        });
        addresses.collect()
    }
}

/// RFC 4343: case does not matter.
fn is_same_name(left: &Name<'_>, right: &Name<'_>) -> bool {
    let (left, right) = (left.get_labels(), right.get_labels());
    left.len() == right.len()
        && left
            .iter()
            .zip(right)
            .all(|(left, right)| left.as_ref().eq_ignore_ascii_case(right.as_ref()))
}

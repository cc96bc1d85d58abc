//! `getaddrinfo`: a literal address, then `/etc/hosts`, then the name servers.

use crate::abi::{self, Out, Text, give};
use crate::errno::{require, warn_once};
use crate::fs;
use crate::gate::enter;
use crate::net::address::Family;
use crate::net::dns::{self, Failure};
use crate::net::resolv_conf::ResolvConf;
use crate::net::{self, hosts};
use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::ffi::{c_char, c_int};
use core::net::{IpAddr, SocketAddr};
use core::ptr;
use libc::addrinfo;

/// It fails with an `EAI_` number.
pub type Lookup<T> = Result<T, c_int>;

/// One result, and the address that it points to.
#[repr(C)]
struct Entry {
    information: addrinfo,
    address: Vec<u8>,
}

#[unsafe(no_mangle)]
extern "C" fn getaddrinfo(
    name: Text<'_>,
    service: Text<'_>,
    hints: Option<&addrinfo>,
    place: Out<'_, *mut addrinfo>,
) -> c_int {
    let hints: addrinfo = hints.copied().unwrap_or_else(abi::zeroed);
    let result: Lookup<()> = enter(|| {
        let port: u16 = match service.bytes() {
            b"" => 0,
            digits => str::from_utf8(digits)
                .ok()
                .and_then(|digits| digits.parse().ok())
                .ok_or(libc::EAI_SERVICE)?,
        };
        let addresses: Vec<IpAddr> = addresses(name.get().ok(), &hints)?;
        let link = |next: *mut addrinfo, address: &IpAddr| {
            entry(SocketAddr::new(*address, port), &hints, next)
        };
        give(place, addresses.iter().rfold(ptr::null_mut(), link));
        Ok(())
    });
    result.err().unwrap_or(0)
}

pub fn addresses(name: Option<&[u8]>, hints: &addrinfo) -> Lookup<Vec<IpAddr>> {
    let mut families: Vec<Family> = vec![Family::V6, Family::V4];
    families.retain(|family| [libc::AF_UNSPEC, family.number()].contains(&hints.ai_family));
    require(!families.is_empty(), libc::EAI_FAMILY)?;
    let Some(name) = name else {
        let is_passive = hints.ai_flags & libc::AI_PASSIVE != 0;
        return Ok(families
            .iter()
            .map(|family| {
                if is_passive {
                    family.unspecified().ip()
                } else {
                    family.loopback()
                }
            })
            .collect());
    };
    let name: &str = str::from_utf8(name)
        .ok()
        .filter(|name| !name.is_empty())
        .ok_or(libc::EAI_NONAME)?;
    let literal: Option<IpAddr> = name.parse().ok();
    require(
        literal.is_some() || hints.ai_flags & libc::AI_NUMERICHOST == 0,
        libc::EAI_NONAME,
    )?;
    let mut found: Vec<IpAddr> = literal.map_or_else(
        || hosts::find(&fs::read_text("/etc/hosts"), name),
        |address| vec![address],
    );
    found.retain(|address| families.contains(&Family::of(*address)));
    if found.is_empty() {
        require(literal.is_none(), libc::EAI_NONAME)?;
        found = ask_servers(name, &families)?;
    }
    // RFC 6724 §6, rule 1. IPv6 was asked for first, which is rule 6.
    let (reachable, others): (Vec<IpAddr>, Vec<IpAddr>) = found
        .into_iter()
        .partition(|address| net::has_route_to(*address));
    Ok([reachable, others].concat())
}

fn ask_servers(name: &str, families: &[Family]) -> Lookup<Vec<IpAddr>> {
    let text: String = fs::read_text("/etc/resolv.conf");
    let mut config = ResolvConf::parse(&text);
    if config.servers.is_empty() {
        config.servers = net::name_servers();
    }
    if config.servers.is_empty() {
        warn_once!(
            "no name server is known, so `{name}` cannot be looked up; set one: dns=192.0.2.53"
        );
    }
    dns::look_up(&config, name, families).map_err(|failure| match failure {
        Failure::NotFound => libc::EAI_NONAME,
        Failure::NoAnswer => libc::EAI_AGAIN,
    })
}

fn entry(address: SocketAddr, hints: &addrinfo, next: *mut addrinfo) -> *mut addrinfo {
    let family = Family::of(address.ip());
    let mut address: Vec<u8> = family.encode(address);
    let information = addrinfo {
        ai_family: family.number(),
        ai_socktype: if hints.ai_socktype == 0 {
            libc::SOCK_STREAM
        } else {
            hints.ai_socktype
        },
        ai_protocol: hints.ai_protocol,
        ai_addrlen: address.len() as libc::socklen_t,
        ai_addr: address.as_mut_ptr().cast(),
        ai_next: next,
        ..abi::zeroed()
    };
    Box::into_raw(Box::new(Entry {
        information,
        address,
    }))
    .cast()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn freeaddrinfo(mut list: *mut addrinfo) {
    enter(|| {
        while !list.is_null() {
            // SAFETY: the caller gives back what `entry` made, once.
            list = unsafe { Box::from_raw(list.cast::<Entry>()) }
                .information
                .ai_next;
        }
    });
}

#[unsafe(no_mangle)]
extern "C" fn gai_strerror(error: c_int) -> *const c_char {
    match error {
        libc::EAI_NONAME => c"Name or service not known".as_ptr(),
        libc::EAI_AGAIN => c"Temporary failure in name resolution".as_ptr(),
        libc::EAI_SERVICE => c"A service must be a port number".as_ptr(),
        _ => c"The address family is not supported".as_ptr(),
    }
}

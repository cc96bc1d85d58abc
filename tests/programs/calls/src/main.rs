//! Prints what calls of one family return. The tests compare that with what Linux prints.

/// Prints an expression and its value. An error is shown as its number.
macro_rules! show {
    ($($value:expr),+ $(,)?) => {{
        $(println!("{} = {:?}", stringify!($value).split_whitespace().collect::<String>(), $value);)+
    }};
}

mod basics;
mod files;
mod readiness;
mod sockets;
mod threads;

use std::net::ToSocketAddrs;
use std::{env, io, process};

fn main() -> io::Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["basics", ..] => basics::run(),
        ["c"] => basics::c_code(),
        ["threads"] => threads::run(),
        ["overflow"] => threads::overflow(),
        ["loopback"] => sockets::loopback()?,
        ["remote", server] => sockets::remote(server.parse().unwrap())?,
        ["listen", address] => drop(std::net::TcpListener::bind(address)?),
        ["readiness"] => readiness::run()?,
        ["files"] => files::run()?,
        ["limits"] => files::limits()?,
        ["refused"] => basics::refused(),
        ["exit", status] => process::exit(status.parse().unwrap()),
        ["panic"] => panic!("on purpose"),
        ["lookup", ref names @ ..] => names.iter().for_each(|name| look_up(name)),
        _ => panic!("no such case: {arguments:?}"),
    }
    Ok(())
}

fn look_up(name: &str) {
    let found = (name, 80).to_socket_addrs().map(|found| {
        let mut addresses: Vec<_> = found.map(|address| address.ip()).collect();
        addresses.sort();
        addresses
    });
    println!("{name}: {:?}", found.map_err(|error| error.to_string()));
}

/// The result, with an error as its number.
fn code<T>(result: io::Result<T>) -> Result<T, i32> {
    result.map_err(|error| error.raw_os_error().unwrap_or(0))
}

/// The error's number, if there is one.
fn errno<T>(result: io::Result<T>) -> Option<i32> {
    code(result).err()
}

//! The HTTPS appliance. Its HTTP/2 is tested in virtual time too, beside HTTP/1.1.

mod clients;
mod clones;
mod handshakes;
mod strain;
mod support;

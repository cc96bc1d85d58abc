//! The server, driven through a mock socket in virtual time.

mod allocation;
mod client;
mod exchange;
mod framing;
mod http2;
mod http2_client;
mod lifetime;
mod properties;
mod proxy;
mod representations;
mod response;
mod routes;
mod site;
mod values;

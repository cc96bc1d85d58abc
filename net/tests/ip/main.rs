//! The stack below TCP, in virtual time.

mod dhcp;
mod dhcpv6;
mod extra_addresses;
mod floods;
mod fragmented_heap;
mod fragments;
mod host;
mod icmp;
mod input;
mod ipv6;
mod link;
mod mutation;
mod neighbours;
mod play;
mod routers;
mod samples;
mod source_routes;
mod udp;
mod wire;

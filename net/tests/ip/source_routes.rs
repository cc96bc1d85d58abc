//! IPv4 options.

use crate::host::*;
use crate::wire::*;
use eyot_net::tcp::{Options, Report};
use eyot_net::{IcmpError, SourceRoute};
use eyot_sim::packet::{Datagram, neighbour_sought};

/// A loose route that has passed 198.51.100.1 and then 192.0.2.3.
const TRAVELLED: [u8; 11] = [131, 11, 12, 198, 51, 100, 1, 192, 0, 2, 3];

fn with_options(mut datagram: Datagram, options: &[u8]) -> Datagram {
    datagram.header.options = options.to_vec();
    datagram
}

#[test]
fn source_routes_are_dropped_by_default_and_unfinished_ones_always() {
    Fixture::new().assert_refused(
        &with_options(syn(FAR4, 1000), &TRAVELLED),
        "ip_source_route",
    );
    let onward = with_options(ping(FAR4, b""), &[131, 7, 4, 198, 51, 100, 1]);
    Fixture::with(|config| config.source_routes = true).assert_refused(&onward, "ip_source_route");
}

#[test]
fn answers_go_back_along_the_route() {
    let mut host = Fixture::with(|config| config.source_routes = true);
    for request in [syn(FAR4, 1000), ping(FAR4, b"")] {
        let answer = host.ask_one(&with_options(request, &TRAVELLED)).header;
        assert_eq!(answer.destination, PEER4);
        assert_eq!(
            answer.source_route(),
            Some((
                false,
                vec![[198, 51, 100, 1].into(), [198, 51, 100, 9].into()]
            ))
        );
    }
}

#[test]
fn a_connection_follows_its_own_route_and_hears_errors_from_along_it() {
    let mut host = Fixture::with(|config| config.source_routes = true);
    let connect = |host: &mut Fixture, hops: Vec<[u8; 4]>, strict| {
        let mut options = Options::default();
        options.source_route = Some(SourceRoute {
            hops: hops.into_iter().map(Into::into).collect(),
            strict,
        });
        host.stack
            .connect((FAR4, 80).into(), None, options, host.now)
            .unwrap()
    };
    let socket = connect(&mut host, vec![[192, 0, 2, 3]; 9], true);
    let sent = Datagram::parse(&only(host.poll())).unwrap();
    assert!(sent.is_checksum_good() && sent.header.length() == 60);
    assert_eq!(
        (sent.header.destination, sent.header.final_destination()),
        (PEER4, FAR4)
    );
    host.ask(&sent.icmp_error(PEER4, 3, 5, 0));
    assert_eq!(
        host.stack.socket(socket).unwrap().next_report(),
        Some(Report::Icmp(IcmpError::Unreachable))
    );

    host.neighbours = None;
    connect(&mut host, vec![[198, 51, 100, 1]], true);
    assert!(
        host.poll().is_empty() && host.count("ip_no_route") == 1,
        "a strict hop must be on the link"
    );
    connect(&mut host, vec![[198, 51, 100, 1]], false);
    assert_eq!(neighbour_sought(&only(host.poll())), Some(ROUTER4));
}

#[test]
fn other_options_are_skipped_and_malformed_ones_reported() {
    let mut host = Fixture::new();
    let answer = host.ask_one(&with_options(
        syn(PEER4, 1000),
        &[1, 148, 4, 0, 0, 7, 7, 4, 0, 0, 0, 0],
    ));
    assert_eq!((answer.protocol, answer.header.length()), (6, 20));
    for (options, pointer) in [
        (&[1, 68, 0][..], 22),
        (&[68, 9], 21),
        (&[1, 1, 1, 68], 23),
        (&[131, 3, 3], 22),
        (&[131, 4, 4, 0], 21),
    ] {
        let error = host
            .ask_one(&with_options(ping(PEER4, b""), options))
            .payload;
        assert_eq!((error[0], error[4]), (12, pointer), "{options:?}");
    }
}

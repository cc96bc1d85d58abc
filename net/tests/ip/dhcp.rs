//! The DHCP client against a scripted server.

use crate::host::*;
use crate::wire::*;
use eyot_net::{Config, Error, Event, Ipv6Config};
use eyot_sim::packet::{Datagram, neighbour_sought};
use std::net::IpAddr;
use std::time::Duration;

const DISCOVER: u8 = 1;
const OFFER: u8 = 2;
const REQUEST: u8 = 3;
const ACK: u8 = 5;
const NAK: u8 = 6;

const EVERYONE: IpAddr = v4(255, 255, 255, 255);
const SERVER: &[u8] = &[54, 4, 192, 0, 2, 1];
const LEASE_OF_800_SECONDS: &[u8] = &[51, 4, 0, 0, 3, 0x20];
const SUBNET: &[u8] = &[1, 4, 255, 255, 255, 0, 3, 4, 192, 0, 2, 1];
const SINGLE_ADDRESS: &[u8] = &[1, 4, 255, 255, 255, 255];
const MTU_1460: &[u8] = &[26, 2, 5, 0xb4];

#[derive(Clone)]
struct Request {
    after: Duration,
    source: IpAddr,
    destination: IpAddr,
    message: Vec<u8>,
}

impl Request {
    fn option(&self, code: u8) -> Option<&[u8]> {
        let mut rest = &self.message[240..];
        while rest[0] != 255 {
            let (option, after) = rest.split_at(2 + usize::from(rest[1]));
            if option[0] == code {
                return Some(&option[2..]);
            }
            rest = after;
        }
        None
    }

    fn kind(&self) -> u8 {
        self.option(53).unwrap()[0]
    }

    fn reply(&self, kind: u8, options: &[&[u8]]) -> Vec<u8> {
        dhcp_reply(
            &self.message,
            OUR4,
            &[&[53, 1, kind], &options.concat()[..], &[255]].concat(),
        )
    }
}

fn requests(host: &mut Fixture, wait: Duration) -> Vec<Request> {
    let request = |sent: Sent| {
        let datagram = Datagram::parse(&sent.frame)
            .filter(|datagram| datagram.payload[..4] == [0, 68, 0, 67])?;
        assert!(datagram.is_checksum_good() && datagram.payload.len() >= 308);
        let (source, destination) = (datagram.header.source, datagram.header.destination);
        Some(Request {
            after: sent.after,
            source,
            destination,
            message: datagram.payload[8..].to_vec(),
        })
    };
    host.wait(wait).into_iter().filter_map(request).collect()
}

#[track_caller]
fn next(host: &mut Fixture, after: u64) -> Request {
    let request = only(requests(host, seconds(after)));
    assert_eq!(request.after, seconds(after));
    request
}

fn answer(host: &mut Fixture, request: &Request, kind: u8, options: &[&[u8]]) {
    host.feed(&dhcp_frame(&request.reply(kind, options)));
}

fn booting() -> Fixture {
    let mut config = Config::new(OUR_MAC);
    config.ipv6 = Ipv6Config::Off;
    Fixture::booting(config)
}

fn leased(options: &[&[u8]]) -> Fixture {
    let mut host = booting();
    for kind in [OFFER, ACK] {
        let request = next(&mut host, 0);
        answer(&mut host, &request, kind, options);
    }
    host.poll();
    host
}

fn usual() -> Fixture {
    leased(&[SERVER, LEASE_OF_800_SECONDS, SUBNET, MTU_1460])
}

fn next_hop(host: &mut Fixture, destination: IpAddr) -> Option<IpAddr> {
    let answers = host.neighbours.take();
    let hop = neighbour_sought(&only(host.send_to(destination, b"")));
    host.neighbours = answers;
    hop
}

#[test]
fn a_lease_takes_two_round_trips_and_no_waiting() {
    let mut host = booting();
    let discover = next(&mut host, 0);
    assert_eq!(
        (discover.kind(), discover.source, discover.destination),
        (DISCOVER, v4(0, 0, 0, 0), EVERYONE)
    );
    answer(&mut host, &discover, OFFER, &[SERVER, SUBNET]);
    let request = next(&mut host, 0);
    assert_eq!(
        (request.kind(), &request.message[4..8]),
        (REQUEST, &discover.message[4..8])
    );
    assert_eq!(
        (request.option(50), request.option(54)),
        (Some(&[192, 0, 2, 2][..]), Some(&SERVER[2..]))
    );
    assert!(host.addresses().is_empty());
    answer(&mut host, &request, ACK, &[SERVER, LEASE_OF_800_SECONDS]);
    assert_eq!(
        (host.events(), host.addresses()),
        (vec![Event::Addresses], vec!["192.0.2.2/24".to_owned()])
    );
    assert_eq!(only(host.poll()), arp(1, OUR_MAC, OUR4, OUR4));
    host.ask_one(&ping(FAR4, b""));
}

#[test]
fn rapid_commit_takes_one() {
    let mut host = booting();
    let discover = next(&mut host, 0);
    assert!(discover.option(80).is_some());
    host.assert_dropped(
        &dhcp_frame(&discover.reply(ACK, &[SERVER, SUBNET])),
        "dhcp_unexpected",
    );
    answer(&mut host, &discover, ACK, &[SERVER, SUBNET, &[80, 0]]);
    assert_eq!(host.addresses(), ["192.0.2.2/24"]);
}

#[test]
fn a_late_or_slow_server_is_waited_for() {
    let mut host = booting();
    let sent = requests(&mut host, seconds(3600));
    let gaps: Vec<Duration> = sent
        .windows(2)
        .map(|pair| pair[1].after - pair[0].after)
        .collect();
    assert!(gaps[0] < seconds(1) / 3 && gaps[..7].is_sorted());
    assert!(
        gaps.len() > 150
            && gaps[6..]
                .iter()
                .all(|gap| (seconds(16)..=seconds(20)).contains(gap))
    );
    answer(&mut host, &sent[0], OFFER, &[SERVER, SUBNET]);
    let sent = requests(&mut host, seconds(20));
    answer(&mut host, &sent[0], ACK, &[SERVER]);
    assert_eq!(host.addresses(), ["192.0.2.2/24"]);
}

#[test]
fn an_offer_that_is_never_confirmed_is_given_up() {
    let mut host = booting();
    let discover = next(&mut host, 0);
    answer(&mut host, &discover, OFFER, &[SERVER]);
    let kinds: Vec<u8> = requests(&mut host, seconds(60))
        .iter()
        .map(Request::kind)
        .collect();
    assert_eq!(kinds[..8], [[REQUEST; 7].as_slice(), &[DISCOVER]].concat());
}

#[test]
fn a_single_address_reaches_its_router_and_renews_through_it() {
    let far_server: &[u8] = &[54, 4, 198, 51, 100, 9];
    let routes: &[u8] = &[121, 14, 32, 192, 0, 2, 1, 0, 0, 0, 0, 0, 192, 0, 2, 1];
    for routing in [&[3, 4, 192, 0, 2, 1], routes] {
        let mut host = leased(&[far_server, LEASE_OF_800_SECONDS, SINGLE_ADDRESS, routing]);
        assert_eq!(host.addresses(), ["192.0.2.2/32"]);
        assert_eq!(next_hop(&mut host, PEER4), Some(ROUTER4));
        assert_eq!(next(&mut host, 400).destination, FAR4);
    }
}

#[test]
fn classless_routes_replace_the_router_and_may_be_split_and_overloaded() {
    let mut host = booting();
    let mut reply = next(&mut host, 0).reply(
        ACK,
        &[
            SERVER,
            SUBNET,
            &[80, 0, 52, 1, 1],
            &[121, 7, 0, 192, 0, 2, 7, 25, 198],
        ],
    );
    reply[108..118].copy_from_slice(&[121, 7, 51, 100, 0, 192, 0, 2, 8, 255]);
    host.exchange(&dhcp_frame(&reply));
    assert_eq!(next_hop(&mut host, FAR4), Some(v4(192, 0, 2, 8)));
    assert_eq!(
        next_hop(&mut host, v4(198, 51, 100, 200)),
        Some(v4(192, 0, 2, 7))
    );
    assert_eq!(next_hop(&mut host, PEER4), Some(PEER4));
}

#[test]
fn the_mtu_reaches_tcp_and_is_kept_within_reason() {
    let mut host = usual();
    host.connect(FAR4);
    assert!(
        only(host.poll())[54..]
            .windows(4)
            .any(|option| option == [2, 4, 5, 0x8c]),
        "an MSS of 1420"
    );
    for mtu in [[26, 2, 0x23, 0x28], [26, 2, 0, 68]] {
        assert_eq!(leased(&[SERVER, SUBNET, &mtu]).stack.mtu(), 1500);
    }
}

#[test]
fn a_renewal_that_omits_options_keeps_them() {
    let mut host = usual();
    host.events();
    for _ in 0..3 {
        let renewal = next(&mut host, 400);
        assert_eq!(
            (
                renewal.source,
                renewal.destination,
                &renewal.message[12..16]
            ),
            (OUR4, ROUTER4, &octets(OUR4)[..])
        );
        assert_eq!((renewal.option(50), renewal.option(54)), (None, None));
        answer(&mut host, &renewal, ACK, &[]);
    }
    assert_eq!(
        (host.stack.mtu(), host.stack.ipv4_gateway().map(IpAddr::V4)),
        (1460, Some(ROUTER4))
    );
    assert!(host.addresses() == ["192.0.2.2/24"] && host.events().is_empty());
}

#[test]
fn the_servers_times_are_used_if_they_are_in_order_and_an_infinite_lease_needs_none() {
    next(
        &mut leased(&[SERVER, SUBNET, LEASE_OF_800_SECONDS, &[58, 4, 0, 0, 0, 10]]),
        10,
    );
    next(
        &mut leased(&[
            SERVER,
            SUBNET,
            LEASE_OF_800_SECONDS,
            &[58, 4, 0, 0, 9, 0, 59, 4, 0, 0, 0, 0],
        ]),
        400,
    );
    let mut host = leased(&[SERVER, SUBNET, &[51, 4, 255, 255, 255, 255]]);
    host.wait(seconds(10));
    assert_eq!(host.stack.next_deadline(), None);
}

#[test]
fn an_unanswered_lease_is_rebound_and_then_expires() {
    let mut host = usual();
    let sent = requests(&mut host, seconds(799));
    assert!(
        sent.iter()
            .all(|request| (request.destination == EVERYONE) == (request.after >= seconds(700)))
    );
    assert!(
        [400, 550, 625, 700, 750]
            .iter()
            .all(|&time| sent.iter().any(|request| request.after == seconds(time)))
    );
    let socket = host.connect(FAR4);
    assert_eq!(
        requests(&mut host, seconds(1)).last().unwrap().kind(),
        DISCOVER
    );
    assert!(host.addresses().is_empty() && host.stack.ipv4_gateway().is_none());
    assert_eq!(
        host.stack.socket(socket).unwrap().error(),
        Some(Error::ConnectionAborted)
    );
}

#[test]
fn another_server_may_take_the_lease_over() {
    let mut host = usual();
    let rebinding = requests(&mut host, seconds(700)).pop().unwrap();
    answer(&mut host, &rebinding, ACK, &[&[54, 4, 192, 0, 2, 3]]);
    assert_eq!(next(&mut host, 400).destination, PEER4);
}

#[test]
fn a_refused_renewal_drops_the_address_and_starts_again_at_once() {
    let mut host = usual();
    let renewal = next(&mut host, 400);
    answer(&mut host, &renewal, NAK, &[SERVER]);
    assert!(host.addresses().is_empty());
    assert_eq!(next(&mut host, 0).kind(), DISCOVER);
}

#[test]
fn a_server_that_refuses_its_own_offers_is_asked_ever_more_slowly() {
    let mut host = booting();
    let mut count = 0;
    for _ in 0..1200 {
        for request in requests(&mut host, seconds(1) / 10) {
            answer(
                &mut host,
                &request,
                if request.kind() == DISCOVER {
                    OFFER
                } else {
                    NAK
                },
                &[SERVER],
            );
            count += 1;
        }
    }
    assert!((20..32).contains(&count), "{count}");
}

#[test]
fn a_changed_lease_ends_the_old_addresss_connections() {
    let mut host = usual();
    let mut reply = next(&mut host, 400).reply(ACK, &[SERVER, SUBNET]);
    reply[19] = 77;
    let socket = host.connect(FAR4);
    host.poll();
    let frames = host.exchange(&dhcp_frame(&reply));
    assert_eq!(host.addresses(), ["192.0.2.77/24"]);
    assert_eq!(
        only(frames),
        arp(1, OUR_MAC, v4(192, 0, 2, 77), v4(192, 0, 2, 77))
    );
    assert_eq!(
        host.stack.socket(socket).unwrap().error(),
        Some(Error::ConnectionAborted)
    );
}

#[test]
fn the_lease_is_rechecked_after_a_resume_or_a_lost_carrier_and_stands_unless_refused() {
    let mut host = usual();
    host.stack.resume([9; 32], host.now);
    let sent = requests(&mut host, seconds(100));
    assert_eq!(
        (sent.len(), sent[0].after, sent[0].destination),
        (4, seconds(0), EVERYONE)
    );
    assert_eq!(
        (sent[0].kind(), sent[0].option(50), sent[0].option(54)),
        (REQUEST, Some(&[192, 0, 2, 2][..]), None)
    );
    next(&mut host, 300);

    host.stack.set_link_up(false, host.now);
    host.stack.set_link_up(true, host.now);
    let recheck = next(&mut host, 0);
    assert_eq!(host.addresses().len(), 1);
    answer(&mut host, &recheck, NAK, &[SERVER]);
    assert!(host.addresses().is_empty());
}

#[test]
fn replies_for_others_and_unusable_ones_are_dropped() {
    let mut host = booting();
    let discover = next(&mut host, 0);
    for (index, value, reason) in [
        (4, !discover.message[4], "dhcp_unexpected"),
        (33, 9, "dhcp_unexpected"),
        (16, 127, "dhcp_malformed"),
        (236, 0, "dhcp_malformed"),
        (244, 200, "dhcp_malformed"),
    ] {
        let mut reply = discover.reply(OFFER, &[SERVER]);
        reply[index] = value;
        host.assert_dropped(&dhcp_frame(&reply), reason);
    }
    answer(&mut host, &discover, OFFER, &[SERVER]);
    let request = next(&mut host, 0);
    host.assert_dropped(
        &dhcp_frame(&request.reply(NAK, &[&[54, 4, 192, 0, 2, 3]])),
        "dhcp_unexpected",
    );
}

#[test]
fn a_reply_with_thousands_of_options_is_not_indexed() {
    let mut host = booting();
    let reply = next(&mut host, 0).reply(OFFER, &[SERVER, &[224, 0].repeat(30_000)]);
    host.assert_dropped(&dhcp_frame(&reply), "dhcp_malformed");
}

#[test]
fn a_router_in_a_renewal_replaces_earlier_classless_routes() {
    let routes = &[121, 5, 0, 192, 0, 2, 7];
    let mut host = leased(&[SERVER, LEASE_OF_800_SECONDS, SUBNET, routes]);
    let renewal = next(&mut host, 400);
    answer(&mut host, &renewal, ACK, &[SERVER, SUBNET]);
    assert_eq!(host.stack.ipv4_gateway().map(IpAddr::V4), Some(ROUTER4));
}

#[test]
fn a_request_repeats_the_seconds_of_its_discover() {
    let mut host = booting();
    let discover = requests(&mut host, seconds(12)).pop().unwrap();
    answer(&mut host, &discover, OFFER, &[SERVER]);
    assert_eq!(next(&mut host, 0).message[8..10], discover.message[8..10]);
}

#[test]
fn time_that_the_clock_missed_counts_against_the_lease() {
    let mut host = usual();
    host.stack.note_missed_time(seconds(300), host.now);
    assert_eq!(next(&mut host, 100).kind(), REQUEST);
    host.stack.note_missed_time(seconds(401), host.now);
    assert!(host.addresses().is_empty());
    assert_eq!(next(&mut host, 0).kind(), DISCOVER);
}

#[test]
fn name_servers_last_as_long_as_the_lease() {
    assert!(next(&mut booting(), 0).option(55).unwrap().contains(&6));
    let servers: &[u8] = &[6, 11, 192, 0, 2, 53, 224, 0, 0, 1, 198, 51, 100];
    let mut host = leased(&[SERVER, LEASE_OF_800_SECONDS, SUBNET, servers]);
    assert!(host.stack.name_servers(host.now).eq([v4(192, 0, 2, 53)]));
    host.wait(seconds(800));
    assert_eq!(host.stack.name_servers(host.now).count(), 0);
}

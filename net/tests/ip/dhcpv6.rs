//! The DHCPv6 client.

use crate::host::*;
use crate::wire::*;
use eyot_net::{Ipv4Config, Ipv6Config};
use eyot_sim::network::Dice;
use std::net::IpAddr;

const SOLICIT: u8 = 1;
const ADVERTISE: u8 = 2;
const REQUEST: u8 = 3;
const CONFIRM: u8 = 4;
const RENEW: u8 = 5;
const REBIND: u8 = 6;
const REPLY: u8 = 7;
const DECLINE: u8 = 9;

const TIMES: [u32; 4] = [100, 160, 180, 200];

fn requests(frames: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    frames
        .iter()
        .filter_map(|frame| dhcpv6_request(frame))
        .collect()
}

/// The messages of the next `length` seconds, each with the second in which it was sent.
fn wait(host: &mut Fixture, length: u64) -> Vec<(u64, Vec<u8>)> {
    let sent = host.wait(seconds(length)).into_iter();
    sent.filter_map(|sent| Some((sent.after.as_secs(), dhcpv6_request(&sent.frame)?)))
        .collect()
}

fn answer(host: &mut Fixture, request: &[u8], kind: u8, options: &[u8]) -> Vec<Vec<u8>> {
    requests(host.exchange(&dhcpv6_frame(&dhcpv6_reply(request, kind, options))))
}

/// The codes of a message's options, in order of size.
fn codes(message: &[u8]) -> Vec<u16> {
    let (mut codes, mut at) = (Vec::new(), 4);
    while at < message.len() {
        codes.push(be16(message, at));
        at += 4 + usize::from(be16(message, at + 2));
    }
    codes.sort();
    codes
}

fn names(message: &[u8], address: IpAddr) -> bool {
    message.windows(16).any(|window| window == octets(address))
}

fn has(host: &Fixture, address: IpAddr) -> bool {
    host.addresses().contains(&format!("{address}/128"))
}

fn automatic() -> Fixture {
    Fixture::with(|config| (config.ipv4, config.ipv6) = (Ipv4Config::Off, Ipv6Config::Auto))
}

fn advertise_managed(host: &mut Fixture) -> Vec<Vec<u8>> {
    requests(host.exchange(&managed_advertisement().to_frame(ROUTER_MAC, OUR_MAC)))
}

fn soliciting() -> (Fixture, Vec<u8>) {
    let mut host = automatic();
    let solicit = only(advertise_managed(&mut host));
    (host, solicit)
}

fn bound() -> Fixture {
    let (mut host, solicit) = soliciting();
    let options = [dhcpv6_lease(OUR6, TIMES), dhcpv6_option(14, &[])];
    assert!(answer(&mut host, &solicit, REPLY, &options.concat()).is_empty());
    assert!(has(&host, OUR6));
    host
}

#[test]
fn a_server_is_sought_only_when_a_router_says_so_and_addresses_are_automatic() {
    let mut host = automatic();
    host.ask(&router_advertisement(ROUTER6, 1800, &[]));
    assert!(wait(&mut host, 60).is_empty());
    let (address, prefix, gateway) = ("2001:db8::2".parse().unwrap(), 64, None);
    let mut host = Fixture::with(|config| {
        config.ipv6 = Ipv6Config::Static {
            address,
            prefix,
            gateway,
        }
    });
    assert!(advertise_managed(&mut host).is_empty());
}

#[test]
fn four_messages_lease_an_address_that_is_probed_and_reported() {
    let (mut host, solicit) = soliciting();
    assert_eq!(
        (solicit[0], codes(&solicit)),
        (SOLICIT, vec![1, 3, 6, 8, 14])
    );
    let request = only(answer(
        &mut host,
        &solicit,
        ADVERTISE,
        &dhcpv6_lease(FAR6, TIMES),
    ));
    assert_eq!(
        (request[0], codes(&request)),
        (REQUEST, vec![1, 2, 3, 6, 8])
    );
    assert!(names(&request, FAR6) && !has(&host, FAR6));

    let options = [dhcpv6_lease(FAR6, TIMES), dhcpv6_option(23, &octets(PEER6))];
    host.feed(&dhcpv6_frame(&dhcpv6_reply(
        &request,
        REPLY,
        &options.concat(),
    )));
    let sent = host.wait(seconds(0));
    assert!(has(&host, FAR6));
    assert!(names(&only(icmpv6_of_type(&sent, 135)).1.payload, FAR6));
    let is_report = |frame: &[u8]| frame[..6] == [0x33, 0x33, 0, 0, 0, 0x16];
    let report = only(sent.iter().filter(|sent| is_report(&sent.frame)).collect());
    assert!(names(&report.frame, solicited_node(FAR6)));
    assert_eq!(only(host.stack.name_servers(host.now).collect()), PEER6);
}

#[test]
fn solicitations_back_off_to_the_limit_that_a_server_names() {
    let (mut host, solicit) = soliciting();
    let times: Vec<u64> = wait(&mut host, 8).iter().map(|sent| sent.0).collect();
    assert_eq!(times, [1, 3, 7]);
    assert!(
        answer(
            &mut host,
            &solicit,
            ADVERTISE,
            &dhcpv6_option(82, &[0, 0, 0, 60])
        )
        .is_empty()
    );
    wait(&mut host, 200);
    assert!((54..=60).contains(&wait(&mut host, 3600).len()));
}

#[test]
fn an_unanswered_lease_is_renewed_then_rebound_and_then_ends() {
    let mut host = bound();
    let sent = wait(&mut host, 199);
    let kinds: Vec<u8> = sent.iter().map(|sent| sent.1[0]).collect();
    assert_eq!(kinds, [RENEW, RENEW, RENEW, REBIND, REBIND, REBIND]);
    assert_eq!((sent[0].0, codes(&sent[0].1)), (100, vec![1, 2, 3, 6, 8]));
    assert_eq!((sent[3].0, codes(&sent[3].1)), (160, vec![1, 3, 6, 8]));
    assert!(has(&host, OUR6));
    assert_eq!(only(wait(&mut host, 2)).1[0], SOLICIT);
    assert!(!has(&host, OUR6));
}

#[test]
fn a_renewal_may_extend_shorten_replace_or_end_the_lease() {
    let mut host = bound();
    let mut renew = |after: u64, options: &[u8]| {
        let (second, request) = wait(&mut host, after).pop().unwrap();
        assert_eq!((second, request[0]), (after, RENEW));
        answer(&mut host, &request, REPLY, options);
        (has(&host, OUR6), has(&host, FAR6))
    };
    assert_eq!(
        renew(100, &dhcpv6_lease(OUR6, [0, 0, 1000, 2000])),
        (true, false)
    );
    assert_eq!(renew(500, &dhcpv6_lease(FAR6, TIMES)), (false, true));
    assert_eq!(renew(100, &dhcpv6_lease(FAR6, [5, 8, 9, 9])), (false, true));
    assert_eq!(renew(5, &dhcpv6_lease(FAR6, [0; 4])), (false, false));
}

#[test]
fn a_server_that_has_forgotten_the_lease_is_asked_for_it_again() {
    let mut host = bound();
    let renew = only(wait(&mut host, 100)).1;
    let no_binding = [&[0, 0, 0, 1][..], &[0; 8], &dhcpv6_option(13, &[0, 3])].concat();
    let request = only(answer(
        &mut host,
        &renew,
        REPLY,
        &dhcpv6_option(3, &no_binding),
    ));
    assert!(request[0] == REQUEST && names(&request, OUR6) && has(&host, OUR6));
}

#[test]
fn after_a_move_the_lease_is_kept_unless_a_server_says_that_it_is_not_on_the_link() {
    for (status, is_kept) in [(None, true), (Some(0), true), (Some(4), false)] {
        let mut host = bound();
        host.stack.resume([9; 32], host.now);
        let confirm = only(requests(host.poll()));
        assert_eq!((confirm[0], codes(&confirm)), (CONFIRM, vec![1, 3, 8]));
        if let Some(status) = status {
            answer(&mut host, &confirm, REPLY, &dhcpv6_option(13, &[0, status]));
        }
        let last = wait(&mut host, 100).pop().unwrap().1[0];
        assert_eq!((has(&host, OUR6), last == RENEW), (is_kept, is_kept));
    }
}

#[test]
fn a_pause_counts_against_the_lease() {
    let mut host = bound();
    host.stack.note_missed_time(seconds(90), host.now);
    assert_eq!(only(wait(&mut host, 10)).1[0], RENEW);
    host.stack.note_missed_time(seconds(100), host.now);
    assert!(!has(&host, OUR6));
}

#[test]
fn an_address_that_another_host_has_is_declined() {
    let mut host = bound();
    let decline = only(requests(host.exchange(&claim(OUR6))));
    assert_eq!((decline[0], codes(&decline)), (DECLINE, vec![1, 2, 3, 8]));
    assert!(names(&decline, OUR6));
    answer(&mut host, &decline, REPLY, &[]);
    assert!(wait(&mut host, 30).iter().all(|sent| sent.1[0] == SOLICIT));
    assert!(!has(&host, OUR6));
}

#[test]
fn unfit_messages_are_counted_and_change_nothing() {
    let (mut host, solicit) = soliciting();
    let offer = |address, times| dhcpv6_reply(&solicit, ADVERTISE, &dhcpv6_lease(address, times));
    let changed = |index: usize| {
        let mut message = offer(OUR6, TIMES);
        message[index] ^= 1;
        message
    };
    for message in [
        // The transaction, our DUID and the IAID.
        changed(1),
        changed(17),
        changed(39),
        offer(ALL_NODES, TIMES),
        offer(ROUTER6, TIMES),
        offer(OUR6, [160, 100, 180, 200]),
        offer(OUR6, [100, 160, 200, 180]),
        dhcpv6_reply(&solicit, REPLY, &dhcpv6_lease(OUR6, TIMES)),
    ] {
        host.assert_dropped(&dhcpv6_frame(&message), "dhcp_unexpected");
    }
    host.assert_dropped(&dhcpv6_frame(&offer(OUR6, TIMES)[..30]), "dhcp_malformed");
}

#[test]
fn damaged_replies_never_break_the_client() {
    let play = |seed: u64| {
        let mut dice = Dice::new(seed);
        let script: Vec<u8> = (0..600).map(|_| dice.below(256) as u8).collect();
        crate::play::dhcpv6(&script)
    };
    let leases: u64 = (0..300).map(play).sum();
    assert!(leases > 100, "only {leases} leases were granted");
}

//! What is counted below and beside TCP.

use crate::counters::counters;

counters! {
    /// Why a frame or a datagram was dropped.
    enum Reason in Drops {
        EthernetMalformed => "ethernet_malformed",
        OtherMac => "ethernet_other_destination",
        ImpossibleMac => "ethernet_impossible_source",
        UnknownEtherType => "ethernet_unknown_type",
        LinkDown => "link_down",
        QueueFull => "output_queue_full",
        ArpMalformed => "arp_malformed",
        NeighbourQueueFull => "neighbour_queue_full",
        NeighbourUnreachable => "neighbour_unreachable",
        IpMalformed => "ip_malformed",
        IpChecksum => "ip_checksum",
        OtherAddress => "ip_other_destination",
        ImpossibleSource => "ip_impossible_source",
        UnknownProtocol => "ip_unknown_protocol",
        BadOption => "ip_bad_option",
        SourceRouted => "ip_source_route",
        NoRoute => "ip_no_route",
        FragmentInvalid => "fragment_invalid",
        FragmentDuplicate => "fragment_duplicate",
        FragmentOverflow => "fragment_overflow",
        FragmentTimeout => "fragment_timeout",
        IcmpMalformed => "icmp_malformed",
        IcmpChecksum => "icmp_checksum",
        IcmpIgnored => "icmp_ignored",
        IcmpSourceQuench => "icmp_source_quench",
        IcmpRateLimited => "icmp_rate_limited",
        DiscoveryInvalid => "discovery_invalid",
        DiscoveryTableFull => "discovery_table_full",
        UdpMalformed => "udp_malformed",
        UdpChecksum => "udp_checksum",
        UdpNoPort => "udp_no_port",
        UdpQueueFull => "udp_queue_full",
        DhcpMalformed => "dhcp_malformed",
        DhcpUnexpected => "dhcp_unexpected",
        TcpChecksum => "tcp_checksum",
        TcpNotUnicast => "tcp_not_unicast",
    }
}

counters! {
    /// Something that happened, other than a drop.
    enum Counter in Counters {
        FramesReceived => "frames_received",
        FramesSent => "frames_sent",
        NeighbourProbes => "neighbour_probes",
        NeighbourEvictions => "neighbour_evictions",
        AddressConflicts => "address_conflicts",
        Reassembled => "datagrams_reassembled",
        EchoRequests => "icmp_echo_requests",
        IcmpErrorsReceived => "icmp_errors_received",
        IcmpErrorsSent => "icmp_errors_sent",
        UdpReceived => "udp_datagrams_received",
        UdpSent => "udp_datagrams_sent",
        DhcpLeases => "dhcp_leases",
    }
}

pub(crate) struct Statistics {
    pub drops: Drops,
    pub counters: Counters,
}

impl Statistics {
    pub const fn new() -> Self {
        Self {
            drops: Drops::new(),
            counters: Counters::new(),
        }
    }
}

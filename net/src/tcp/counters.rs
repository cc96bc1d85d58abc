//! What TCP counts.

use crate::counters::counters;

counters! {
    /// Why a segment, or part of one, was discarded.
    enum Rejected in Drops {
        Malformed => "tcp_malformed",
        QuietTime => "tcp_quiet_time",
        NoConnection => "tcp_no_connection",
        BacklogFull => "tcp_backlog_full",
        ConnectionLimit => "tcp_connection_limit",
        AddressLimit => "tcp_address_limit",
        BadCookie => "tcp_bad_cookie",
        OutOfWindow => "tcp_out_of_window",
        /// PAWS (RFC 7323 §5).
        OldTimestamp => "tcp_old_timestamp",
        MissingTimestamp => "tcp_missing_timestamp",
        InexactReset => "tcp_inexact_reset",
        UnexpectedSyn => "tcp_unexpected_syn",
        UnacceptableAck => "tcp_unacceptable_ack",
        NoMemory => "tcp_no_memory",
        /// Acknowledged, but the user has closed the read side.
        ReadClosed => "tcp_read_closed",
        ReassemblyFull => "tcp_reassembly_full",
        /// A reply of ours, rather than a segment of the peer's.
        ReplyQueueFull => "tcp_reply_queue_full",
        BadIcmp => "tcp_bad_icmp",
        EdoMissing => "tcp_edo_missing",
        EdoHeaderLength => "tcp_edo_header_length",
        EdoSegmentLength => "tcp_edo_segment_length",
        Seq64Mismatch => "tcp_seq64_mismatch",
    }
}

counters! {
    /// Something that happened.
    enum Counter in Counters {
        SegmentReceived => "tcp_segments_received",
        SegmentSent => "tcp_segments_sent",
        ActiveOpen => "tcp_active_opens",
        PassiveOpen => "tcp_passive_opens",
        Retransmission => "tcp_retransmissions",
        Timeout => "tcp_timeouts",
        FastRecovery => "tcp_fast_recoveries",
        LostRetransmission => "tcp_lost_retransmissions",
        Undo => "tcp_spurious_recoveries",
        LossProbe => "tcp_loss_probes",
        LossProbeRepair => "tcp_loss_probe_repairs",
        WindowProbe => "tcp_window_probes",
        KeepAliveProbe => "tcp_keepalive_probes",
        EcnReduction => "tcp_ecn_reductions",
        SackBlockIgnored => "tcp_sack_blocks_ignored",
        ChallengeAck => "tcp_challenge_acks",
        ResetSent => "tcp_resets_sent",
        ResetReceived => "tcp_resets_received",
        CookieSent => "tcp_cookies_sent",
        CookieAccepted => "tcp_cookies_accepted",
        FastOpenAccepted => "tcp_fast_open_accepted",
        /// A wrong cookie, or too many pending connections.
        FastOpenRefused => "tcp_fast_open_refused",
        FastOpenSent => "tcp_fast_open_sent",
        FastOpenAcknowledged => "tcp_fast_open_acknowledged",
        GivenUp => "tcp_connections_timed_out",
        Shed => "tcp_connections_shed",
        TimeWaitEvicted => "tcp_time_wait_evictions",
        BlackHole => "tcp_mtu_black_holes",
        BbrBandwidthProbe => "tcp_bbr_bandwidth_probes",
        BbrRttProbe => "tcp_bbr_rtt_probes",
        BbrToleratedLoss => "tcp_bbr_tolerated_losses",
        FalseBlackHole => "tcp_mtu_black_holes_disproved",
        FrtoUndo => "tcp_frto_spurious_timeouts",
        Reneging => "tcp_sack_renegings",
    }
}

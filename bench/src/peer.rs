//! The servers that are compared.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Eyot,
    Linux,
    Smoltcp,
    /// nginx on the host, over loopback: a reference, and no guest.
    Host,
}

impl Peer {
    pub const ALL: [Self; 4] = [Self::Eyot, Self::Linux, Self::Smoltcp, Self::Host];

    pub fn name(self) -> &'static str {
        match self {
            Self::Eyot => "eyot",
            Self::Linux => "linux",
            Self::Smoltcp => "smoltcp",
            Self::Host => "host",
        }
    }
}

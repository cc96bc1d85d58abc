//! The format of `/etc/resolv.conf`.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::net::IpAddr;
use core::time::Duration;

pub struct ResolvConf<'a> {
    pub servers: Vec<IpAddr>,
    pub timeout: Duration,
    pub attempts: usize,
    search: Vec<&'a str>,
    /// A name with fewer dots is tried in the search domains first.
    ndots: usize,
}

impl<'a> ResolvConf<'a> {
    pub fn parse(text: &'a str) -> Self {
        let mut config = Self {
            servers: Vec::new(),
            timeout: Duration::from_secs(2),
            attempts: 3,
            search: Vec::new(),
            ndots: 1,
        };
        for mut words in text.lines().map(str::split_ascii_whitespace) {
            match words.next() {
                Some("nameserver") => config
                    .servers
                    .extend(words.next().and_then(|word| word.parse::<IpAddr>().ok())),
                Some("search" | "domain") => config.search = words.collect(),
                Some("options") => words.for_each(|option| config.set(option)),
                _ => {}
            }
        }
        config
    }

    fn set(&mut self, option: &str) {
        match option
            .split_once(':')
            .map(|(name, value)| (name, value.parse::<usize>()))
        {
            Some(("timeout", Ok(seconds))) => {
                self.timeout = Duration::from_secs(seconds.clamp(1, 30) as u64)
            }
            Some(("attempts", Ok(attempts))) => self.attempts = attempts.clamp(1, 5),
            Some(("ndots", Ok(dots))) => self.ndots = dots,
            _ => {}
        }
    }

    /// The full names to try for `name`, in order.
    pub fn candidates(&self, name: &str) -> Vec<String> {
        if let Some(absolute) = name.strip_suffix('.') {
            return vec![absolute.into()];
        }
        let mut names: Vec<String> = self
            .search
            .iter()
            .map(|domain| format!("{name}.{domain}"))
            .collect();
        let is_qualified = name.matches('.').count() >= self.ndots;
        names.insert(if is_qualified { 0 } else { names.len() }, name.into());
        names
    }
}

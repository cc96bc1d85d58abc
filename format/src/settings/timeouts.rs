//! How `http.send_timeout` and TCP's own timeouts combine. They all end a reply that is stuck.

use super::table::Settings;
use core::time::Duration;

impl Settings {
    /// The user timeout of an HTTP connection. A setting that is changed wins over one that is left
    /// at its default, and two changes of which one could have no effect are an error.
    #[doc(hidden)]
    pub fn http_user_timeout(&self) -> Result<Duration, &'static str> {
        let defaults = Self::default();
        let retry: Option<Duration> =
            Some(self.tcp_retry_timeout).filter(|&retry| retry != defaults.tcp_retry_timeout);
        let send: Duration = self.http_send_timeout;
        if send == defaults.http_send_timeout {
            Ok((self.tcp_user_timeout).unwrap_or(send.max(retry.unwrap_or_default())))
        } else if self.tcp_user_timeout.is_some_and(|user| user != send) {
            Err("settings `http.send_timeout` and `tcp.user_timeout` are one limit; give only one")
        } else if retry > Some(send) {
            Err(
                "setting `tcp.retry_timeout` is longer than `http.send_timeout`, which would end the connection first; raise that too",
            )
        } else {
            Ok(send)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_timeout_takes_effect_or_is_refused() {
        for (words, seconds) in [
            ("", Some(60)),
            ("http.send_timeout=5s", Some(5)),
            ("tcp.user_timeout=5s", Some(5)),
            ("tcp.user_timeout=5min", Some(300)),
            ("tcp.retry_timeout=5min", Some(300)),
            ("tcp.retry_timeout=5s", Some(60)),
            (
                "http.send_timeout=9s tcp.retry_timeout=5s tcp.user_timeout=9s",
                Some(9),
            ),
            (
                "http.send_timeout=9s tcp.retry_timeout=15min tcp.user_timeout=off",
                Some(9),
            ),
            ("http.send_timeout=9s tcp.user_timeout=5s", None),
            ("http.send_timeout=9s tcp.retry_timeout=10s", None),
        ] {
            let mut settings = Settings::default();
            settings.apply_packed(words).unwrap();
            let timeout = settings.http_user_timeout().ok();
            assert_eq!(timeout, seconds.map(Duration::from_secs), "{words}");
        }
    }
}

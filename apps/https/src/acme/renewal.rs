//! The task that keeps one name's certificate fresh.

use super::failure::{Failure, Outcome};
use super::issued::Issued;
use super::metrics::{self, Status};
use super::order::Attempt;
use super::schedule::{self, Backoff, Window};
use super::stored::{Key, Record, StoredCertificate};
use super::transport::Transport;
use super::{Acme, now};
use crate::tls;
use eyot_kernel::time::{Duration, sleep};
use eyot_kernel::{net, platform, stop};
use instant_acme::{Account, CertificateIdentifier};
use std::time::UNIX_EPOCH;

/// The longest sleep, in seconds. Timers stand still while a VM is paused, and the wall clock does not.
const CLOCK_CHECK: u64 = 15;
const ADDRESS_CHECK: Duration = Duration::from_millis(250);

pub struct Renewal {
    acme: &'static Acme,
    name: String,
    record: Record,
    /// The certificate in use, if it is from the present authority.
    current: Option<Issued>,
    /// When to ask for its renewal window.
    window_check: u64,
}

impl Renewal {
    /// Puts the stored certificate to use, if there is one.
    pub fn restore(acme: &'static Acme, name: String) -> Self {
        let record: Record = (acme.storage.get().names.get(&name).cloned()).unwrap_or_default();
        let mut renewal = Self {
            acme,
            record: record.for_directory(acme.authority.directory),
            name,
            current: None,
            window_check: 0,
        };
        let stored: Option<StoredCertificate> = renewal.record.certificate.clone();
        let installed: Option<Result<(), &str>> = stored.map(|stored| renewal.install(&stored));
        let (name, next): (&str, String) = (&renewal.name, date(renewal.next_attempt()));
        match installed {
            Some(Ok(())) => {
                log::info!("acme: {name}: using the stored certificate; renewal: {next}")
            }
            Some(Err(reason)) => {
                log::warn!("acme: {name}: the stored certificate is useless: {reason}")
            }
            None => {}
        }
        if let failures @ 1.. = renewal.record.backoff.failures {
            log::warn!("acme: {name}: failures before this boot: {failures}; next attempt: {next}");
        }
        renewal.publish();
        renewal
    }

    pub async fn run(mut self) {
        while !net::addresses().into_iter().any(platform::is_routable) {
            sleep(ADDRESS_CHECK).await;
        }
        while !stop::is_stopping() {
            match (self.next_attempt().saturating_sub(now()), self.identifier()) {
                (0, _) => self.attempt().await,
                (_, Some(identifier)) if self.window_check <= now() => {
                    self.check_window(&identifier).await
                }
                (left, _) => sleep(Duration::from_secs(left.min(CLOCK_CHECK))).await,
            }
            self.publish();
        }
    }

    fn next_attempt(&self) -> u64 {
        let due: u64 = match (&self.current, &self.record.certificate) {
            // If the clock was ahead when it was obtained, that must not put the renewal off.
            (Some(issued), Some(stored)) if stored.obtained > now() => {
                issued.validity.renewal(0, stored.window)
            }
            (Some(issued), Some(stored)) => issued.validity.renewal(stored.obtained, stored.window),
            _ => 0,
        };
        due.max(self.record.backoff.until(now()))
    }

    /// RFC 9773 §4.3: an expired certificate is not asked about.
    fn identifier(&self) -> Option<CertificateIdentifier<'static>> {
        let current: &Issued = self.current.as_ref()?;
        (current.identifier.clone()).filter(|_| now() < current.validity.not_after)
    }

    async fn attempt(&mut self) {
        self.record.backoff.begin_attempt(now());
        self.save().await;
        let transport: Transport = self.acme.authority.transport();
        let attempt = Attempt {
            acme: self.acme,
            transport: &transport,
            replaces: self.identifier(),
            name: &self.name,
            record: &mut self.record,
        };
        let outcome: Result<(String, Key), Failure> = Box::pin(attempt.run()).await;
        let outcome: Result<(), Failure> = outcome.and_then(|(chain, key)| self.accept(chain, key));
        if let Err(failure) = &outcome {
            self.fail(failure, transport.retry_after());
        }
        self.save().await;
        let (name, next): (&str, String) = (&self.name, date(self.next_attempt()));
        match outcome {
            Ok(()) => log::info!("acme: {name}: got a certificate; renewal: {next}"),
            Err(failure) => log::warn!("acme: {name}: {failure}; next attempt: {next}"),
        }
    }

    fn accept(&mut self, chain: String, key: Key) -> Result<(), Failure> {
        let stored = StoredCertificate {
            directory: self.record.directory.clone(),
            key,
            chain,
            obtained: now(),
            window: None,
        };
        self.install(&stored).map_err(|reason| {
            Failure::new(
                Outcome::Refused,
                format_args!("the new certificate is useless: {reason}"),
            )
        })?;
        self.record.certificate = Some(stored);
        self.record.outcome = Some(Outcome::Issued);
        self.record.backoff = Backoff::default();
        self.window_check = 0;
        Ok(())
    }

    fn fail(&mut self, failure: &Failure, retry_after: Option<u64>) {
        self.record.outcome = Some(failure.outcome);
        self.record.backoff.fail(now(), retry_after, random());
        if let Some(method) = failure.method {
            self.record.method = method.other();
        }
    }

    fn install(&mut self, stored: &StoredCertificate) -> Result<(), &'static str> {
        let (issued, certificate) = Issued::read(&self.name, stored)?;
        (self.acme.app.certificates.install(&certificate)).or(Err("its key cannot be used"))?;
        self.current = (stored.directory == self.record.directory).then_some(issued);
        Ok(())
    }

    /// Without an answer, the last window stands, or else the certificate's validity decides.
    async fn check_window(&mut self, identifier: &CertificateIdentifier<'_>) {
        let transport: Transport = self.acme.authority.transport();
        let asked: Result<Option<(u64, u64)>, Failure> =
            Box::pin(self.ask_for_window(&transport, identifier)).await;
        self.window_check = now() + schedule::window_interval(transport.retry_after());
        match (asked, &mut self.record.certificate) {
            (Ok(Some((start, end))), Some(stored)) => {
                let window: Option<Window> = Window::draw(start, end, stored.window, random());
                if window.is_some() && window != stored.window {
                    stored.window = window;
                    self.save().await;
                    let next: String = date(self.next_attempt());
                    log::info!(
                        "acme: {}: the authority's window sets the renewal: {next}",
                        self.name
                    );
                }
            }
            (Err(failure), _) => log::info!(
                "acme: {}: no renewal window: {}",
                self.name,
                failure.message()
            ),
            _ => {}
        }
    }

    /// `None` if the authority has no ARI.
    async fn ask_for_window(
        &self,
        transport: &Transport,
        identifier: &CertificateIdentifier<'_>,
    ) -> Result<Option<(u64, u64)>, Failure> {
        let account: Account = self
            .acme
            .authority
            .account(&self.acme.storage, transport)
            .await?;
        let window = match account.renewal_info(identifier).await {
            Err(instant_acme::Error::Unsupported(_)) => return Ok(None),
            answer => answer?.0.suggested_window,
        };
        let [start, end] =
            [window.start, window.end].map(|time| time.unix_timestamp().max(0) as u64);
        Ok(Some((start, end)))
    }

    async fn save(&self) {
        self.acme
            .storage
            .save_record(&self.name, &self.record)
            .await;
    }

    fn publish(&self) {
        let status = Status {
            outcome: self.record.outcome,
            failures: self.record.backoff.failures,
            next_attempt: self.next_attempt().max(now()),
        };
        metrics::publish(&self.name, status);
    }
}

fn date(time: u64) -> String {
    /// The end of the year 9999, the last that can be written.
    const LAST: u64 = 253_402_300_799;
    httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(time.clamp(now(), LAST)))
}

fn random() -> u64 {
    let mut bytes: [u8; 8] = [0; 8];
    // It only spreads times, so zero will do.
    let _ = tls::provider().secure_random.fill(&mut bytes);
    u64::from_le_bytes(bytes)
}

//! One attempt to get a certificate (RFC 8555 §7.4). It takes up the order that an earlier one left.

use super::Acme;
use super::challenge::{self, Method};
use super::failure::{Failure, Outcome};
use super::stored::{Key, OpenOrder, Record};
use super::transport::Transport;
use eyot_kernel::time::{Duration, sleep};
use instant_acme::{
    Account, AuthorizationStatus, CertificateIdentifier, Identifier, NewOrder, Order, OrderStatus,
    Problem,
};
use rcgen::{CertificateParams, DistinguishedName, KeyPair};

/// `instant-acme` gives up after three rejected nonces in a row. This is how often to go on even so.
const NONCE_ROUNDS: usize = 8;
const FIRST_POLL: Duration = Duration::from_millis(250);
const LONGEST_POLL: Duration = Duration::from_secs(8);
/// How long one attempt waits for a validation, or for the signing.
const POLL_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Attempt<'a> {
    pub acme: &'a Acme,
    pub transport: &'a Transport,
    pub name: &'a str,
    pub record: &'a mut Record,
    pub replaces: Option<CertificateIdentifier<'static>>,
}

impl Attempt<'_> {
    /// Returns the chain in PEM, and its key.
    pub async fn run(mut self) -> Result<(String, Key), Failure> {
        let mut rounds: usize = 1;
        loop {
            match self.round().await {
                Err(failure) if failure.is("badNonce") && rounds < NONCE_ROUNDS => rounds += 1,
                // The authority may still be validating, so the answer stays up.
                Err(failure) if failure.is_transient() => return Err(failure),
                outcome => {
                    self.acme.app.challenges.clear(self.name);
                    self.record.order = None;
                    return outcome;
                }
            }
        }
    }

    async fn round(&mut self) -> Result<(String, Key), Failure> {
        let Acme {
            authority, storage, ..
        } = self.acme;
        let account: Account = authority.account(storage, self.transport).await?;
        let (mut order, key): (Order, Key) = match self.resume(&account).await? {
            Some(open) => open,
            None => self.place(&account).await?,
        };
        if order.state().status == OrderStatus::Pending {
            self.validate(&mut order).await?;
        }
        if order.state().status == OrderStatus::Ready {
            order
                .finalize_csr(&signing_request(self.name, &key)?)
                .await?;
        }
        self.wait_while(&mut order, OrderStatus::Processing).await?;
        if order.state().status != OrderStatus::Valid {
            return Err(explain(&mut order).await);
        }
        let chain: Option<String> = order.certificate().await?;
        Ok((chain.unwrap_or_default(), key))
    }

    async fn resume(&self, account: &Account) -> Result<Option<(Order, Key)>, Failure> {
        let Some(OpenOrder { url, key }) = self.record.order.clone() else {
            return Ok(None);
        };
        match account.order(url).await.map_err(Failure::from) {
            Ok(mut order) => {
                Ok((order.state().status != OrderStatus::Invalid).then_some((order, key)))
            }
            Err(failure) if failure.is_transient() => Err(failure),
            Err(_) => Ok(None),
        }
    }

    async fn place(&mut self, account: &Account) -> Result<(Order, Key), Failure> {
        let placed: Result<Order, Failure> = self.new_order(account).await;
        // RFC 8555 §7.3.6: a deactivated account gets `unauthorized`.
        if (placed.as_ref())
            .is_err_and(|failure| failure.is("accountDoesNotExist") || failure.is("unauthorized"))
        {
            (self
                .acme
                .authority
                .forget_account(&self.acme.storage, account))
            .await;
        }
        let (order, key): (Order, Key) = (placed?, Key::new(KeyPair::generate()?.serialized_der()));
        self.record.order = Some(OpenOrder {
            url: order.url().into(),
            key: key.clone(),
        });
        self.acme.storage.save_record(self.name, self.record).await;
        Ok((order, key))
    }

    /// RFC 9773 §5: an order that names the old certificate is exempt from limits, but may be refused.
    async fn new_order(&self, account: &Account) -> Result<Order, Failure> {
        let names: [Identifier; 1] = [Identifier::Dns(self.name.into())];
        if let Some(old) = self.replaces.clone() {
            match account
                .new_order(&NewOrder::new(&names).replaces(old))
                .await
            {
                Err(instant_acme::Error::Unsupported(_)) => {}
                placed => match placed.map_err(Failure::from) {
                    Err(failure) if !failure.is_transient() => log::info!(
                        "acme: {}: ordering without naming the old certificate, as {}",
                        self.name,
                        failure.message()
                    ),
                    placed => return placed,
                },
            }
        }
        Ok(account.new_order(&NewOrder::new(&names)).await?)
    }

    async fn validate(&self, order: &mut Order) -> Result<(), Failure> {
        let mut method: Method = self.record.method;
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            if authorization.status == AuthorizationStatus::Pending {
                let answers = &self.acme.app.challenges;
                method = challenge::answer(&mut authorization, answers, self.name, method).await?;
            }
        }
        self.wait_while(order, OrderStatus::Pending).await?;
        match order.state().status {
            OrderStatus::Invalid => Err(explain(order).await.of_challenge(method)),
            _ => Ok(()),
        }
    }

    async fn wait_while(&self, order: &mut Order, status: OrderStatus) -> Result<(), Failure> {
        let (mut interval, mut waited): (Duration, Duration) = (FIRST_POLL, Duration::ZERO);
        while order.state().status == status {
            let pause: Duration =
                (self.transport.retry_after()).map_or(interval, Duration::from_secs);
            waited += pause;
            if waited > POLL_TIMEOUT {
                return Err(Failure::new(
                    Outcome::Unreachable,
                    "the authority is slow with the order",
                ));
            }
            sleep(pause).await;
            interval = LONGEST_POLL.min(interval * 2);
            order.refresh().await?;
        }
        Ok(())
    }
}

/// The challenge's error says more than the order's.
async fn explain(order: &mut Order) -> Failure {
    let mut problem: Option<Problem> = order.state().error.clone();
    if let Some(Ok(authorization)) = order.authorizations().next().await {
        let mut challenges = authorization.challenges.iter();
        problem = challenges
            .find_map(|challenge| challenge.error.clone())
            .or(problem);
    }
    match problem {
        Some(problem) => Failure::from(&problem),
        None => Failure::new(
            Outcome::Refused,
            "the authority gave the order up, with no reason",
        ),
    }
}

fn signing_request(name: &str, key: &Key) -> Result<Vec<u8>, rcgen::Error> {
    let mut parameters = CertificateParams::new([name.to_owned()])?;
    parameters.distinguished_name = DistinguishedName::new();
    let request = parameters.serialize_request(&KeyPair::try_from(key.der())?)?;
    Ok(request.der().to_vec())
}

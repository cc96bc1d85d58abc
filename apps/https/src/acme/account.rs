//! The authority, and our account with it (RFC 8555 §7.3).

use super::failure::Failure;
use super::storage::Storage;
use super::stored::{Key, StoredAccount};
use super::transport::{self, Transport};
use eyot_kernel::settings;
use instant_acme::{Account, AccountBuilder, LetsEncrypt, NewAccount};
use rustls::ClientConfig;
use std::sync::Arc;
use tokio::sync::Mutex;

pub struct Authority {
    pub directory: &'static str,
    config: Arc<ClientConfig>,
    /// Held while the account is made or changed, so that all names share one.
    changing: Mutex<()>,
}

impl Authority {
    pub fn new(roots: Vec<Vec<u8>>) -> Result<Self, rustls::Error> {
        let directory: Option<&'static str> = settings().acme_directory.as_deref();
        Ok(Self {
            directory: directory.unwrap_or(LetsEncrypt::Production.url()),
            config: transport::client_config(roots)?,
            changing: Mutex::new(()),
        })
    }

    pub fn transport(&self) -> Transport {
        Transport::new(self.config.clone())
    }

    /// The stored account, or else a new one.
    pub async fn account(
        &self,
        storage: &Storage,
        transport: &Transport,
    ) -> Result<Account, Failure> {
        let builder: AccountBuilder = Account::builder_with_http(Box::new(transport.clone()));
        let _changing = self.changing.lock().await;
        let stored: Option<StoredAccount> = storage.get().accounts.get(self.directory).cloned();
        let (account, key): (Account, Key) = match stored {
            Some(stored) => (self.resume(builder, &stored).await?, stored.key),
            None => self.register(builder).await?,
        };
        let current = StoredAccount {
            url: account.id().into(),
            key,
            email: settings().acme_email.clone(),
        };
        let directory: String = self.directory.into();
        (storage.update(|stored| drop(stored.accounts.insert(directory, current)))).await;
        Ok(account)
    }

    /// For an account that the authority no longer knows or honours.
    pub async fn forget_account(&self, storage: &Storage, account: &Account) {
        (storage.update(|stored| stored.accounts.retain(|_, old| old.url != account.id()))).await;
    }

    async fn register(&self, builder: AccountBuilder) -> Result<(Account, Key), Failure> {
        let contact: Option<String> = contact();
        let contact: Option<&str> = contact.as_deref();
        let request = NewAccount {
            contact: contact.as_slice(),
            terms_of_service_agreed: true,
            only_return_existing: false,
        };
        let (account, credentials) = builder
            .create(&request, self.directory.into(), None)
            .await?;
        log::info!("acme: made an account at {}", self.directory);
        Ok((
            account,
            Key::new(credentials.private_key().secret_pkcs8_der()),
        ))
    }

    async fn resume(
        &self,
        builder: AccountBuilder,
        stored: &StoredAccount,
    ) -> Result<Account, Failure> {
        let (url, key) = (stored.url.clone(), stored.key.der().into());
        let account: Account = builder.from_parts(url, key, self.directory.into()).await?;
        if stored.email != settings().acme_email {
            let contact: Option<String> = contact();
            match (account.update_contacts(contact.as_deref().as_slice()).await)
                .map_err(Failure::from)
            {
                Ok(()) => {}
                Err(failure) if failure.is_transient() => return Err(failure),
                // A wrong address must not stop the renewals.
                Err(failure) => log::warn!("acme: acme.email was not changed: {failure}"),
            }
        }
        Ok(account)
    }
}

fn contact() -> Option<String> {
    (settings().acme_email.as_ref()).map(|address| format!("mailto:{address}"))
}

//! What the server offers in a handshake.

use super::Certificates;
use super::tickets::Tickets;
use crate::challenges::{self, Challenges};
use crate::{guest, http2};
use rustls::crypto::CryptoProvider;
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{CipherSuite, Error, ServerConfig};
use std::sync::{Arc, LazyLock};

/// In the order of our preference.
const PROTOCOLS: [&[u8]; 4] = [http2::ALPN, b"http/1.1", b"http/1.0", challenges::ALPN];
const CHACHA20: [CipherSuite; 3] = [
    CipherSuite::TLS13_CHACHA20_POLY1305_SHA256,
    CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
    CipherSuite::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
];

/// aws-lc's algorithms. On a processor without AES instructions, ChaCha20 comes first.
pub fn provider() -> Arc<CryptoProvider> {
    static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
        let mut provider: CryptoProvider = guest::default_provider();
        if !has_fast_aes() {
            let suites: &mut Vec<_> = &mut provider.cipher_suites;
            suites.sort_by_key(|suite| !CHACHA20.contains(&suite.suite()));
        }
        Arc::new(provider)
    });
    PROVIDER.clone()
}

fn has_fast_aes() -> bool {
    is_x86_feature_detected!("aes") && is_x86_feature_detected!("pclmulqdq")
}

pub fn server_config(
    certificates: Arc<Certificates>,
    challenges: Arc<Challenges>,
) -> Result<Arc<ServerConfig>, Error> {
    let mut config: ServerConfig = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(Resolver {
            certificates,
            challenges,
        }));
    config.alpn_protocols = PROTOCOLS.map(Vec::from).into();
    config.ignore_client_order = true;
    // Tickets alone resume a session, so a client that has left costs no memory.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.ticketer = Arc::new(Tickets::new()?);
    config.send_tls13_tickets = 1;
    Ok(Arc::new(config))
}

#[derive(Debug)]
struct Resolver {
    certificates: Arc<Certificates>,
    challenges: Arc<Challenges>,
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        // RFC 8737 §3: a validation offers that protocol and no other.
        match (hello.alpn()).is_some_and(|offered| offered.eq([challenges::ALPN])) {
            true => self.challenges.certificate(hello.server_name()?),
            false => (self.certificates).choose(hello.server_name(), hello.signature_schemes()),
        }
    }
}

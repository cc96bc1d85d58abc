//! The certificate authorities that a program trusts: Mozilla's, as of this command's build.

use crate::tls::pem;

/// A TLS library that looks for the system's roots holds one of these.
const SIGNS: [&[u8]; 3] = [b"/etc/ssl", b"ca-certificates", b"SSL_CERT_"];

/// Whether a linked program or its settings may lead to the roots. They are 180 KiB.
pub fn mentions_roots(bytes: &[u8]) -> bool {
    SIGNS
        .iter()
        .any(|sign| memchr::memmem::find(bytes, sign).is_some())
}

/// The roots, as one PEM file.
pub fn ca_bundle() -> String {
    (webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter())
        .map(|certificate| pem::encode("CERTIFICATE", certificate))
        .collect()
}

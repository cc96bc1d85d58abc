//! What packing needs to know of one X.509 certificate.

use std::net::IpAddr;

use x509_cert::certificate::{CertificateInner, Raw, TbsCertificateInner};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{AuthorityInfoAccessSyntax, BasicConstraints, SubjectAltName};
use x509_cert::spki::SubjectPublicKeyInfoOwned;
use x509_cert::time::Time;

#[derive(Clone)]
pub struct Parsed {
    pub der: Vec<u8>,
    /// Whether it keeps to RFC 5280 is for clients to judge.
    fields: TbsCertificateInner<Raw>,
}

impl Parsed {
    /// The certificate at the start of `bytes`, and what follows it.
    pub fn split_off(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (certificate, rest) = CertificateInner::<Raw>::from_der_partial(bytes).ok()?;
        let parsed = Self {
            der: bytes[..bytes.len() - rest.len()].to_vec(),
            fields: certificate.tbs_certificate().clone(),
        };
        Some((parsed, rest))
    }

    pub fn public_key(&self) -> &SubjectPublicKeyInfoOwned {
        self.fields.subject_public_key_info()
    }

    pub fn not_before(&self) -> Time {
        self.fields.validity().not_before
    }

    pub fn not_after(&self) -> Time {
        self.fields.validity().not_after
    }

    pub fn names_as_issuer(&self, other: &Self) -> bool {
        self.fields.issuer() == other.fields.subject()
    }

    pub fn is_authority(&self) -> bool {
        matches!(
            self.fields.get_extension(),
            Ok(Some((_, BasicConstraints { ca: true, .. })))
        )
    }

    /// Whether it says where to fetch its issuer, as one from an intermediate authority does.
    pub fn points_to_issuer(&self) -> bool {
        matches!(
            self.fields.get_extension::<AuthorityInfoAccessSyntax>(),
            Ok(Some(_))
        )
    }

    /// The host names and addresses among its subject alternative names.
    pub fn names(&self) -> Vec<String> {
        let Ok(Some((_, SubjectAltName(names)))) = self.fields.get_extension() else {
            return Vec::new();
        };
        let text = |name: &GeneralName| -> Option<String> {
            match name {
                GeneralName::DnsName(name) => Some(name.as_str().to_ascii_lowercase()),
                GeneralName::IpAddress(bytes) => Some(address(bytes.as_bytes())?.to_string()),
                _ => None,
            }
        };
        names.iter().filter_map(text).collect()
    }

    pub fn common_name(&self) -> Option<String> {
        let name = self.fields.subject().common_name().ok()??;
        Some(name.value().to_ascii_lowercase())
    }
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    (<[u8; 4]>::try_from(bytes).map(IpAddr::from))
        .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()
}

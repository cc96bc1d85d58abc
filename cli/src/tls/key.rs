//! A private key, and whether it belongs to a certificate.

use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};
use pkcs1::{RsaPrivateKeyRef, RsaPublicKeyRef};
use pkcs8::der::Decode;
use pkcs8::der::asn1::OctetStringRef;
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef};
use ring::rand::SystemRandom;
use ring::signature::{
    ECDSA_P256_SHA256_ASN1_SIGNING, ECDSA_P384_SHA384_ASN1_SIGNING, EcdsaKeyPair, Ed25519KeyPair,
};
use sec1::EcPrivateKey;
use x509_cert::der::oid::db::rfc5912::{SECP_256_R_1, SECP_384_R_1, SECP_521_R_1};
use x509_cert::der::oid::db::rfc8410::ID_ED_25519;
use x509_cert::spki::SubjectPublicKeyInfoOwned;

/// What the guest's library signs with.
const RSA_BITS: RangeInclusive<usize> = 2048..=8192;

/// PKCS#8, PKCS#1 or SEC1, in DER. It has no `Debug`, so that it cannot reach a message.
#[derive(Clone)]
pub struct Key(Vec<u8>);

enum Parts<'a> {
    Rsa(RsaPrivateKeyRef<'a>),
    Ecdsa(EcPrivateKey<'a>),
    Ed25519 { seed: &'a [u8] },
}

impl Key {
    pub fn parse(der: &[u8]) -> Option<Self> {
        parts(der).map(|_| Self(der.to_vec()))
    }

    pub fn der(&self) -> &[u8] {
        &self.0
    }

    pub fn belongs_to(&self, public: &SubjectPublicKeyInfoOwned) -> bool {
        let bytes: &[u8] = public.subject_public_key.raw_bytes();
        match parts(&self.0) {
            Some(Parts::Rsa(key)) => RsaPublicKeyRef::from_der(bytes) == Ok(key.public_key()),
            Some(Parts::Ecdsa(key)) => is_ecdsa_pair(&key, curve(public), bytes),
            Some(Parts::Ed25519 { seed }) => {
                Ed25519KeyPair::from_seed_and_public_key(seed, bytes).is_ok()
            }
            None => false,
        }
    }
}

fn parts(der: &[u8]) -> Option<Parts<'_>> {
    let Ok(info) = PrivateKeyInfoRef::from_der(der) else {
        return bare_parts(der);
    };
    let inner: &[u8] = info.private_key.as_bytes();
    if info.algorithm.oid != ID_ED_25519 {
        return bare_parts(inner);
    }
    let seed: &[u8] = <&OctetStringRef>::from_der(inner).ok()?.as_bytes();
    Some(Parts::Ed25519 { seed })
}

fn bare_parts(der: &[u8]) -> Option<Parts<'_>> {
    (RsaPrivateKeyRef::from_der(der).map(Parts::Rsa))
        .or_else(|_| EcPrivateKey::from_der(der).map(Parts::Ecdsa))
        .ok()
}

/// A key need not hold its public half, as Java's do not, so ring derives it where it can.
fn is_ecdsa_pair(key: &EcPrivateKey<'_>, curve: Option<ObjectIdentifier>, point: &[u8]) -> bool {
    let algorithm = match curve {
        Some(SECP_256_R_1) => &ECDSA_P256_SHA256_ASN1_SIGNING,
        Some(SECP_384_R_1) => &ECDSA_P384_SHA384_ASN1_SIGNING,
        _ => return key.public_key == Some(point),
    };
    let random = SystemRandom::new();
    EcdsaKeyPair::from_private_key_and_public_key(algorithm, key.private_key, point, &random)
        .is_ok()
}

fn curve(public: &SubjectPublicKeyInfoOwned) -> Option<ObjectIdentifier> {
    public.algorithm.parameters.as_ref()?.decode_as().ok()
}

/// Refuses a kind of key that the guest cannot sign with.
pub fn check_kind(public: &SubjectPublicKeyInfoOwned) -> Result<()> {
    match (public.algorithm.oid, curve(public)) {
        (ID_ED_25519, _) | (_, Some(SECP_256_R_1 | SECP_384_R_1 | SECP_521_R_1)) => Ok(()),
        (pkcs1::ALGORITHM_OID, _) => {
            let key = RsaPublicKeyRef::from_der(public.subject_public_key.raw_bytes())?;
            let bits: usize = key.modulus.as_bytes().len() * 8;
            ensure!(
                RSA_BITS.contains(&bits),
                "its RSA key has {bits} bits; get a certificate with 2048 to 8192"
            );
            Ok(())
        }
        _ => bail!("its kind of key is not served; get one for RSA, or ECDSA on P-256 or P-384"),
    }
}

//! What a certificate from the authority says of itself.

use super::schedule::Validity;
use super::stored::StoredCertificate;
use eyot_format::credentials::Certificate;
use instant_acme::CertificateIdentifier;
use rcgen::KeyPair;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use x509_cert::TbsCertificate;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::AuthorityKeyIdentifier;

pub struct Issued {
    pub validity: Validity,
    /// Its name in ARI (RFC 9773 §4.1), if it has what that is made of.
    pub identifier: Option<CertificateIdentifier<'static>>,
}

impl Issued {
    /// Checks the chain against its key and `name`, and gives it in the form that is served.
    pub fn read(
        name: &str,
        stored: &StoredCertificate,
    ) -> Result<(Self, Certificate), &'static str> {
        let chain: Vec<CertificateDer<'_>> =
            CertificateDer::pem_slice_iter(stored.chain.as_bytes())
                .collect::<Result<_, _>>()
                .or(Err("it is not PEM"))?;
        let der: &CertificateDer<'_> = chain.first().ok_or("it is empty")?;
        let leaf = x509_cert::Certificate::from_der(der).or(Err("it is not X.509"))?;
        let fields: &TbsCertificate = leaf.tbs_certificate();
        let key = KeyPair::try_from(stored.key.der()).or(Err("its key is damaged"))?;
        if fields
            .subject_public_key_info()
            .subject_public_key
            .raw_bytes()
            != key.public_key_raw()
        {
            return Err("it is for another key");
        }
        if !is_for(der, name) {
            return Err("it is for another name");
        }
        let validity = Validity {
            not_before: fields.validity().not_before.to_unix_duration().as_secs(),
            not_after: fields.validity().not_after.to_unix_duration().as_secs(),
        };
        let certificate = Certificate {
            key: key.serialize_der(),
            chain: chain.iter().map(|der| der.to_vec()).collect(),
            names: vec![name.into()],
            not_after: validity.not_after,
        };
        let identifier: Option<CertificateIdentifier<'static>> = identifier(fields);
        Ok((
            Self {
                validity,
                identifier,
            },
            certificate,
        ))
    }
}

fn is_for(leaf: &CertificateDer<'_>, name: &str) -> bool {
    let (Ok(leaf), Ok(name)) = (leaf.try_into(), name.try_into()) else {
        return false;
    };
    rustls::client::verify_server_name(&leaf, &name).is_ok()
}

fn identifier(fields: &TbsCertificate) -> Option<CertificateIdentifier<'static>> {
    let (_, authority): (bool, AuthorityKeyIdentifier) = fields.get_extension().ok()??;
    // The serial number keeps the zero byte that DER may put first, but not its tag and length.
    let serial: Vec<u8> = fields.serial_number().to_der().ok()?;
    Some(CertificateIdentifier::new(
        authority.key_identifier?.as_bytes().into(),
        serial.get(2..)?.into(),
    ))
}

#[cfg(test)]
mod tests {
    use super::super::stored::Key;
    use super::*;
    use base64::prelude::{BASE64_STANDARD, Engine};
    use rcgen::{CertificateParams, KeyIdMethod};

    fn stored() -> StoredCertificate {
        let key = KeyPair::generate().unwrap();
        let mut parameters = CertificateParams::new(["a.test".into()]).unwrap();
        parameters.serial_number = Some(0x8765_4321.into());
        parameters.key_identifier_method = KeyIdMethod::PreSpecified(vec![0xFF, 0xFE, 0xFD]);
        parameters.use_authority_key_identifier_extension = true;
        let der = BASE64_STANDARD.encode(parameters.self_signed(&key).unwrap().der());
        StoredCertificate {
            directory: String::new(),
            key: Key::new(key.serialized_der()),
            chain: format!("-----BEGIN CERTIFICATE-----\n{der}\n-----END CERTIFICATE-----\n"),
            obtained: 0,
            window: None,
        }
    }

    #[test]
    fn the_identifier_keeps_a_leading_zero() {
        let (issued, _) = Issued::read("a.test", &stored()).unwrap();
        assert_eq!(issued.identifier.unwrap().to_string(), "__79.AIdlQyE");
    }

    #[test]
    fn a_certificate_for_another_name_or_key_is_refused() {
        let mut one = stored();
        assert_eq!(
            Issued::read("b.test", &one).err(),
            Some("it is for another name")
        );
        one.key = stored().key;
        assert_eq!(
            Issued::read("a.test", &one).err(),
            Some("it is for another key")
        );
    }
}

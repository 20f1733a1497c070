//! Judging a server's certificate as libpq does.
//!
//! rustls follows the rules of the web, and the certificates from the recipes in PostgreSQL's manual ("Creating
//! Certificates") break three of them: they are of version 1, or they are their own authority, and they have their name
//! only as the common name. So rustls judges the chain wherever it can, and [`Verifier::check_plain_chain`] takes those
//! two kinds. That refuses whatever it does not understand.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use std::net::IpAddr;
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::{rfc4519::COMMON_NAME, rfc5280::ID_KP_SERVER_AUTH};
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::{Certificate, Version};

/// The most authorities between a certificate and its root, as in rustls.
const MAX_DEPTH: u8 = 6;

#[derive(Debug)]
pub(super) struct Trust {
    pub roots: Vec<CertificateDer<'static>>,
    /// The name that the certificate must have, if any.
    pub host: Option<String>,
}

#[derive(Debug)]
pub(super) struct Verifier {
    /// `None` to encrypt without asking who the server is.
    pub trust: Option<Trust>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

type Checked<T = ()> = Result<T, CertificateError>;

fn parse(der: &[u8]) -> Checked<Certificate> {
    Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)
}

fn extension<'a, T: Decode<'a> + AssociatedOid>(
    certificate: &'a Certificate,
) -> Checked<Option<T>> {
    let found = certificate
        .tbs_certificate
        .get::<T>()
        .map_err(|_| CertificateError::BadEncoding)?;
    Ok(found.map(|(_, value)| value))
}

fn constrains_names(certificate: &Certificate) -> bool {
    !matches!(extension::<NameConstraints>(certificate), Ok(None))
}

/// Whether rustls refuses it for its form alone.
fn is_plain(certificate: &Certificate) -> Checked<bool> {
    let is_authority = extension::<BasicConstraints>(certificate)?.is_some_and(|own| own.ca);
    Ok(certificate.tbs_certificate.version == Version::V1 || is_authority)
}

fn is_algorithm(identifier: &AlgorithmIdentifierOwned, expected: &[u8]) -> bool {
    let mut encoded = Vec::new();
    identifier.encode_value(&mut encoded).is_ok() && encoded == expected
}

/// Whether the certificate's key has made the signature, by one of these algorithms.
fn has_signed<'a>(
    signer: &Certificate,
    algorithms: impl IntoIterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    algorithms.into_iter().any(|algorithm| {
        is_algorithm(&key.algorithm, &algorithm.public_key_alg_id())
            && algorithm
                .verify_signature(key.subject_public_key.raw_bytes(), message, signature)
                .is_ok()
    })
}

fn check_dates(certificate: &Certificate, now: UnixTime) -> Checked {
    let body = &certificate.tbs_certificate;
    if now.as_secs() < body.validity.not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet);
    }
    if now.as_secs() > body.validity.not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired);
    }
    Ok(())
}

/// Checks what a certificate of a plain chain says of itself.
fn check_usable(certificate: &Certificate, now: UnixTime) -> Checked {
    check_dates(certificate, now)?;
    let body = &certificate.tbs_certificate;
    let understood = [
        BasicConstraints::OID,
        KeyUsage::OID,
        ExtendedKeyUsage::OID,
        SubjectAltName::OID,
    ];
    let mut extensions = body.extensions.iter().flatten();
    if constrains_names(certificate)
        || extensions.any(|own| own.critical && !understood.contains(&own.extn_id))
    {
        return Err(CertificateError::UnhandledCriticalExtension);
    }
    match extension::<ExtendedKeyUsage>(certificate)? {
        Some(purposes) if !purposes.0.contains(&ID_KP_SERVER_AUTH) => {
            Err(CertificateError::InvalidPurpose)
        }
        _ => Ok(()),
    }
}

/// Whether it may sign a certificate that has `depth` authorities below it.
fn may_issue(issuer: &Certificate, depth: u8, is_root: bool) -> Checked<bool> {
    let is_authority = match extension::<BasicConstraints>(issuer)? {
        Some(own) => own.ca && own.path_len_constraint.is_none_or(|most| depth <= most),
        None => is_root && issuer.tbs_certificate.version == Version::V1,
    };
    Ok(is_authority && extension::<KeyUsage>(issuer)?.is_none_or(|usage| usage.key_cert_sign()))
}

/// A `*` stands for the first label of a host's name.
fn fits(pattern: &[u8], host: &str) -> bool {
    let parent = host.split_once('.').filter(|(first, _)| !first.is_empty());
    match (pattern.strip_prefix(b"*."), parent) {
        (Some(suffix), Some((_, parent))) => suffix.eq_ignore_ascii_case(parent.as_bytes()),
        _ => pattern.eq_ignore_ascii_case(host.as_bytes()),
    }
}

/// Whether the certificate is for the host. Its common name counts only if it has no alternative name of the host's
/// kind, and if `may_use_common_name`.
fn is_for(certificate: &Certificate, host: &str, may_use_common_name: bool) -> Checked<bool> {
    let address = host.parse().ok().map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    let mut has_own_kind = false;
    for name in extension::<SubjectAltName>(certificate)?
        .map(|own| own.0)
        .unwrap_or_default()
    {
        let (is_own_kind, is_same) = match name {
            GeneralName::DnsName(name) => (address.is_none(), fits(name.as_bytes(), host)),
            GeneralName::IpAddress(own) => (
                address.is_some(),
                address.as_deref() == Some(own.as_bytes()),
            ),
            _ => continue,
        };
        if is_same {
            return Ok(true);
        }
        has_own_kind |= is_own_kind;
    }
    let mut parts = certificate
        .tbs_certificate
        .subject
        .0
        .iter()
        .flat_map(|part| part.0.iter());
    let common_name = parts.find(|part| part.oid == COMMON_NAME);
    Ok(may_use_common_name
        && !has_own_kind
        && common_name.is_some_and(|name| fits(name.value.value(), host)))
}

impl Verifier {
    fn has_issued(&self, issuer: &Certificate, certificate: &Certificate) -> bool {
        let all = self.algorithms.all.iter();
        let named = all
            .filter(|own| is_algorithm(&certificate.signature_algorithm, &own.signature_alg_id()));
        let body = &certificate.tbs_certificate;
        body.issuer == issuer.tbs_certificate.subject
            && body.to_der().is_ok_and(|body| {
                has_signed(issuer, named, &body, certificate.signature.raw_bytes())
            })
    }

    /// Goes from issuer to issuer until it comes to a root.
    fn check_plain_chain(
        &self,
        own: &Certificate,
        sent: &[Certificate],
        roots: &[Certificate],
        now: UnixTime,
    ) -> Checked {
        let mut certificate = own;
        for depth in 0..=MAX_DEPTH {
            check_usable(certificate, now)?;
            if roots.contains(certificate) {
                return Ok(());
            }
            let issuers = roots
                .iter()
                .map(|root| (root, true))
                .chain(sent.iter().map(|other| (other, false)));
            let mut issuers = issuers.filter(|&(issuer, is_root)| {
                self.has_issued(issuer, certificate)
                    && may_issue(issuer, depth, is_root) == Ok(true)
            });
            certificate = issuers.next().ok_or(CertificateError::UnknownIssuer)?.0;
        }
        Err(CertificateError::UnknownIssuer)
    }

    /// Checks the signature of the handshake where rustls cannot, because the certificate is of version 1.
    fn check_handshake(
        &self,
        message: &[u8],
        der: &[u8],
        signed: &DigitallySignedStruct,
    ) -> Option<Signed> {
        let certificate = parse(der)
            .ok()
            .filter(|own| own.tbs_certificate.version == Version::V1)?;
        let schemes = self
            .algorithms
            .mapping
            .iter()
            .filter(|(scheme, _)| *scheme == signed.scheme);
        let algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
        Some(
            if has_signed(&certificate, algorithms, message, signed.signature()) {
                Ok(HandshakeSignatureValid::assertion())
            } else {
                Err(CertificateError::BadSignature.into())
            },
        )
    }
}

type Signed = Result<HandshakeSignatureValid, Error>;

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trust) = &self.trust else {
            return Ok(ServerCertVerified::assertion());
        };
        let own = parse(der)?;
        let sent: Vec<Certificate> = intermediates
            .iter()
            .map(|der| parse(der))
            .collect::<Checked<_>>()?;
        let roots: Vec<Certificate> = trust.roots.iter().flat_map(|der| parse(der)).collect();
        if is_plain(&own)? || roots.contains(&own) {
            self.check_plain_chain(&own, &sent, &roots, now)?;
        } else {
            let mut anchors = RootCertStore::empty();
            // rustls asks nothing of a root.
            let is_fit = |root: Certificate| {
                check_dates(&root, now).is_ok() && may_issue(&root, 0, true) == Ok(true)
            };
            let fit = trust
                .roots
                .iter()
                .filter(|der| parse(der).is_ok_and(is_fit));
            anchors.add_parsable_certificates(fit.cloned());
            let parsed = ParsedCertificate::try_from(der)?;
            let all = self.algorithms.all;
            rustls::client::verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &anchors,
                intermediates,
                now,
                all,
            )?;
        }
        // An authority's limits on names have not been held against the common name.
        let is_unconstrained = !sent.iter().chain(&roots).any(constrains_names);
        match &trust.host {
            Some(host) if !is_for(&own, host, is_unconstrained)? => {
                Err(CertificateError::NotValidForName.into())
            }
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        self.check_handshake(message, der, signed)
            .unwrap_or_else(|| verify_tls12_signature(message, der, signed, &self.algorithms))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Signed {
        self.check_handshake(message, der, signed)
            .unwrap_or_else(|| verify_tls13_signature(message, der, signed, &self.algorithms))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

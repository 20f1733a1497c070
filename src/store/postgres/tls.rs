//! Whether to encrypt, whom to trust and who to be, by libpq's rules for `sslmode` and its files.

use super::certificates::{Trust, Verifier};
use super::parameters::{Parameters, users_file};
use super::secrets::is_exposed;
use crate::store::Outcome;
use rustls::ClientConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio_postgres::config::SslMode;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyAuthority,
    VerifyFull,
}

const MODES: [(&str, Mode); 6] = [
    ("prefer", Mode::Prefer),
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyAuthority),
    ("verify-full", Mode::VerifyFull),
];

/// The file of one parameter.
struct File {
    key: &'static str,
    path: Option<PathBuf>,
    /// libpq passes over any file that is missing. But a path in the URL is not, since a slip in it would turn a check off.
    must_exist: bool,
}

impl File {
    fn of(parameters: &Parameters, key: &'static str, default: &str) -> Self {
        let given = parameters.text(key);
        Self {
            key,
            path: given.map(PathBuf::from).or_else(|| users_file(default)),
            must_exist: given.is_some() && !parameters.is_from_environment(key),
        }
    }

    fn present(&self) -> Option<&Path> {
        self.path
            .as_deref()
            .filter(|path| self.must_exist || path.exists())
    }

    fn unreadable(&self, cause: impl std::fmt::Display) -> String {
        let path = self.path.clone().unwrap_or_default();
        format!("cannot read `{}`, {}: {cause}", self.key, path.display())
    }

    fn certificates(&self) -> Outcome<Option<Vec<CertificateDer<'static>>>> {
        let Some(path) = self.present() else {
            return Ok(None);
        };
        let found: Vec<_> = CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .map_err(|error| self.unreadable(error))?;
        if found.is_empty() {
            return Err(self.unreadable("it has no certificate"));
        }
        Ok(Some(found))
    }
}

pub(super) struct Tls {
    mode: Mode,
    /// `None` for the system's authorities.
    roots: Option<File>,
    certificate: File,
    key: File,
    sends_name: bool,
    needs_version_3: bool,
}

impl Tls {
    pub fn of(parameters: &Parameters) -> Outcome<Self> {
        let mut mode = parameters.choice("sslmode", &MODES)?;
        if parameters.text("sslmode").is_none() && parameters.text("requiressl") == Some("1") {
            mode = Mode::Require;
        }
        let trusts_system = parameters.text("sslrootcert") == Some("system");
        if trusts_system && mode != Mode::Disable {
            mode = Mode::VerifyFull;
        }
        let may_be_plain = matches!(mode, Mode::Disable | Mode::Allow | Mode::Prefer);
        if may_be_plain && parameters.text("sslnegotiation") == Some("direct") {
            return Err(parameters.wrong(
                "sslmode",
                "`require` or stricter, with `sslnegotiation=direct`",
            ));
        }
        let mut roots = File::of(parameters, "sslrootcert", ".postgresql/root.crt");
        let verifies = matches!(mode, Mode::VerifyAuthority | Mode::VerifyFull);
        roots.must_exist |= verifies && parameters.text("sslrootcert").is_some();
        let versions = [
            ("TLSv1.2", false),
            ("TLSv1.3", true),
            ("TLSv1.1", false),
            ("TLSv1", false),
        ];
        Ok(Self {
            mode,
            roots: (!trusts_system).then_some(roots),
            certificate: File::of(parameters, "sslcert", ".postgresql/postgresql.crt"),
            key: File::of(parameters, "sslkey", ".postgresql/postgresql.key"),
            sends_name: parameters.choice("sslsni", &[("1", true), ("0", false)])?,
            needs_version_3: parameters.choice("ssl_min_protocol_version", &versions)?,
        })
    }

    /// The ways to connect, in order. The second is for when the server is there but the first has failed.
    pub fn attempts(&self) -> &'static [SslMode] {
        match self.mode {
            Mode::Disable => &[SslMode::Disable],
            Mode::Allow => &[SslMode::Disable, SslMode::Require],
            Mode::Prefer => &[SslMode::Prefer, SslMode::Disable],
            Mode::Require | Mode::VerifyAuthority | Mode::VerifyFull => &[SslMode::Require],
        }
    }

    /// In every mode, the server's certificate is checked if there is a file of authorities.
    fn trust(&self, host: &str) -> Outcome<Option<Trust>> {
        let own = self
            .roots
            .as_ref()
            .map(File::certificates)
            .transpose()?
            .flatten();
        let trust = match (own, self.mode) {
            (Some(roots), mode) => Trust {
                roots,
                host: (mode == Mode::VerifyFull).then(|| host.into()),
            },
            // Anyone can get a certificate from a public authority, so with those the name is always checked.
            (None, Mode::VerifyAuthority | Mode::VerifyFull) => Trust {
                roots: rustls_native_certs::load_native_certs().certs,
                host: Some(host.into()),
            },
            (None, _) => return Ok(None),
        };
        match users_file(".postgresql/root.crl").filter(|path| path.exists()) {
            Some(path) => Err(format!(
                "lists of revoked certificates, as in {}, are not supported",
                path.display()
            )),
            None => Ok(Some(trust)),
        }
    }

    fn identity(&self, provider: &CryptoProvider) -> Outcome<Option<CertifiedKey>> {
        let Some(chain) = self.certificate.certificates()? else {
            return Ok(None);
        };
        let path = self
            .key
            .present()
            .ok_or_else(|| self.key.unreadable("there is no such file"))?;
        if is_exposed(path, true) {
            return Err(self
                .key
                .unreadable("others may read it; give it the mode 0600"));
        }
        let key = PrivateKeyDer::from_pem_file(path).map_err(|error| {
            self.key
                .unreadable(format_args!("{error}; it must be PEM, with no passphrase"))
        })?;
        let key = provider
            .key_provider
            .load_private_key(key)
            .map_err(|error| self.key.unreadable(error))?;
        // The other constructors parse the certificate, and refuse one of version 1.
        Ok(Some(CertifiedKey::new(chain, key)))
    }

    /// The files are read each time, so they can be renewed while a daemon runs. With `Disable`, none is.
    pub fn client_config(&self, host: &str, attempt: SslMode) -> Outcome<ClientConfig> {
        // The provider that rustls prefers needs a much longer C build, for key exchanges that
        // PostgreSQL seldom offers.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let (trust, identity) = match attempt {
            SslMode::Disable => (None, None),
            _ => (self.trust(host)?, self.identity(&provider)?),
        };
        let verifier = Verifier {
            trust,
            algorithms: provider.signature_verification_algorithms,
        };
        let versions = if self.needs_version_3 {
            &[&rustls::version::TLS13]
        } else {
            rustls::ALL_VERSIONS
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(versions)
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match identity {
            Some(identity) => {
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = self.sends_name;
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(config)
    }
}

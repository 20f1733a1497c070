//! The HTTP client of webhooks and of `metarete ctl`.

use std::time::Duration;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// The authorities that the system trusts, or that `SSL_CERT_FILE` names. If there are none, Mozilla's.
fn authorities() -> RootCerts {
    let found = rustls_native_certs::load_native_certs().certs;
    let owned = |own: &[u8]| Certificate::from_der(own).to_owned();
    let all: Vec<Certificate<'static>> = found.iter().map(|own| owned(own)).collect();
    if all.is_empty() {
        RootCerts::WebPki
    } else {
        RootCerts::new_with_certs(&all)
    }
}

/// A client for one URL. What it sends goes to that address and nowhere else: not to a proxy, and not along a
/// redirect. `timeout` is for a whole exchange.
pub fn client(url: &ureq::http::Uri, timeout: Option<Duration>) -> ureq::Agent {
    // An error only says that a TLS provider has been installed before.
    #[allow(
        deprecated,
        reason = "the provider that rustls prefers needs a much longer C build"
    )]
    drop(rustls::crypto::ring::default_provider().install_default());
    let mut tls = TlsConfig::builder();
    if url.scheme_str() == Some("https") {
        tls = tls.root_certs(authorities());
    }
    ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .tls_config(tls.build())
        .user_agent(concat!("metarete/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_global(timeout)
        .build()
        .new_agent()
}

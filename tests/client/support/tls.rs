//! TLS in front of the local server, under a certificate made for the test.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use pubnub_chat::LocalServer;
use rustls::{ServerConfig, pki_types::PrivateKeyDer};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

use super::Outcome;

pub(crate) struct TlsFront {
    pub(crate) address: String,
    pub(crate) certificate: String,
    accepted: Arc<AtomicUsize>,
    _task: AbortOnDropHandle<()>,
}

impl TlsFront {
    pub(crate) async fn before(server: &LocalServer) -> Outcome<Self> {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()])?;
        let key = PrivateKeyDer::try_from(issued.signing_key.serialize_der())?;
        let config = ServerConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        )
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![issued.cert.der().clone()], key)?;
        let acceptor = TlsAcceptor::from(Arc::new(config));
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (address, upstream) =
            (listener.local_addr()?.to_string(), server.url().replace("http://", ""));
        let accepted = Arc::<AtomicUsize>::default();
        let count = accepted.clone();
        let task = tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                count.fetch_add(1, Ordering::Relaxed);
                let (handshake, upstream) = (acceptor.accept(socket), upstream.clone());
                tokio::spawn(async move {
                    tokio::io::copy_bidirectional(
                        &mut handshake.await?,
                        &mut TcpStream::connect(upstream).await?,
                    )
                    .await
                });
            }
        });
        Ok(Self {
            address,
            certificate: issued.cert.pem(),
            accepted,
            _task: AbortOnDropHandle::new(task),
        })
    }

    pub(crate) fn connections(&self) -> usize {
        self.accepted.load(Ordering::Relaxed)
    }
}

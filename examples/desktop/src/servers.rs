//! What a real app finds on the network: a keyset under Access Manager, and its own back end.
//!
//! Both run here on loopback, for one run. The back end is the service of `examples/backend`.

#[path = "../../backend/service.rs"]
mod service;

use std::path::PathBuf;

use pubnub_chat::{Backend, Chat, Config, LocalServer};
use tempfile::TempDir;
use tokio::net::TcpListener;

use crate::{
    Result,
    link::Link,
    route::{self, Route},
};

/// Only the back end holds it.
const SECRET_KEY: &str = "sec-local";
/// Of every made-up user.
const PASSWORD: &str = "sample";

pub(crate) struct Servers {
    pub(crate) pubnub: LocalServer,
    pub(crate) backend: Backend,
    /// The back end's own client.
    pub(crate) admin: Chat,
    service: reqwest::Url,
    http: reqwest::Client,
    stores: TempDir,
}

impl Servers {
    pub(crate) async fn start() -> Result<Self> {
        let pubnub = LocalServer::builder().access_manager(SECRET_KEY).start().await?;
        let admin = Chat::connect(pubnub.config("server").secret_key(SECRET_KEY)).await?;
        let backend = Backend::new(admin.clone()).open_prefixes(["public."]);
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let service = format!("http://{}", listener.local_addr()?).parse()?;
        let routes = service::routes(backend.clone(), |_, password| password == PASSWORD);
        tokio::spawn(axum::serve(listener, routes).into_future());
        let http = route::http().no_proxy().tls_certs_only([]).build()?;
        let stores = TempDir::with_prefix("pubnub-chat-desktop-")?;
        Ok(Self { pubnub, backend, admin, service, http, stores })
    }

    /// Gives the settings of a user's app, which has a session and a store, and its link.
    pub(crate) async fn sign_in(&self, user: &str) -> Result<(Config, Link)> {
        let request =
            self.http.post(self.service.join("sign-in")?).body(format!("{user}:{PASSWORD}"));
        let session = request.send().await?.error_for_status()?.text().await?;
        let (http, url) = (self.http.clone(), self.service.join("chat")?);
        let link = Link::new(self.pubnub.faults_for(user));
        let route = Route { http, url, session, link: Some(link.clone()) };
        Ok((route.attach(self.pubnub.config(user)).store(self.new_store()), link))
    }

    /// Each sign-in is on a device of its own.
    fn new_store(&self) -> PathBuf {
        self.stores.path().join(uuid::Uuid::new_v4().to_string())
    }

    pub(crate) async fn connect(&self, user: &str) -> Result<Chat> {
        Ok(Chat::connect(self.sign_in(user).await?.0).await?)
    }
}

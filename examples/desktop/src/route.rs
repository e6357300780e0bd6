//! The app's way to its back end, which gives it tokens and does what they cannot.

use pubnub_chat::{Config, Error};

use crate::{Result, link::Link};

#[derive(Clone)]
pub(crate) struct Route {
    pub(crate) http: reqwest::Client,
    pub(crate) url: reqwest::Url,
    /// What the back end knows the user by.
    pub(crate) session: String,
    /// Only the embedded servers have one.
    pub(crate) link: Option<Link>,
}

impl Route {
    pub(crate) fn attach(self, config: Config) -> Config {
        config.backend(move |request| self.clone().post(request))
    }

    async fn post(self, request: String) -> Result<String> {
        if self.link.as_ref().is_some_and(Link::is_cut) {
            return Err(Error::outage("the link is cut").into());
        }
        let request = self.http.post(self.url).bearer_auth(self.session).body(request);
        // The status is what lets the client tell an ended session from an outage.
        Ok(request.send().await?.error_for_status()?.text().await?)
    }
}

pub(crate) fn http() -> reqwest::ClientBuilder {
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    reqwest::Client::builder()
}

//! The app's side. It knows its user's password, and no key that matters.

use pubnub_chat::Config;

#[derive(Clone)]
pub(crate) struct Session {
    http: reqwest::Client,
    service: String,
    id: String,
}

impl Session {
    pub(crate) async fn sign_in(
        http: &reqwest::Client,
        service: &str,
        user: &str,
        password: &str,
    ) -> reqwest::Result<Self> {
        let request = http.post(format!("{service}/sign-in")).body(format!("{user}:{password}"));
        let id = request.send().await?.error_for_status()?.text().await?;
        Ok(Self { http: http.clone(), service: service.to_owned(), id })
    }

    /// Makes a client get its tokens from the service, and whatever they do not cover.
    pub(crate) fn attach(&self, config: Config) -> Config {
        let session = self.clone();
        config.backend(move |request| session.clone().post("chat", request))
    }

    /// Call this after `Chat::sign_out`, which needs the session to have its token revoked.
    pub(crate) async fn end(self) -> reqwest::Result<()> {
        self.post("sign-out", String::new()).await.map(drop)
    }

    /// `error_for_status` is what lets the client tell a 401 from an outage.
    async fn post(self, route: &str, body: String) -> reqwest::Result<String> {
        let request = self.http.post(format!("{}/{route}", self.service)).bearer_auth(self.id);
        request.body(body).send().await?.error_for_status()?.text().await
    }
}

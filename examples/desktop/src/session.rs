//! The user's client, from the command line's arguments to its closing.

use std::{env, time::Duration};

use pubnub_chat::{Chat, Config};
use tokio::task::JoinSet;

use crate::{
    Result,
    link::Link,
    route::{self, Route},
    sample,
    servers::Servers,
};

pub(crate) struct Session {
    pub(crate) chat: Chat,
    pub(crate) embedded: Option<Embedded>,
}

/// The servers and the simulated users.
pub(crate) struct Embedded {
    pub(crate) link: Link,
    acting: JoinSet<Result>,
    team: Vec<Chat>,
    _servers: Servers,
}

impl Session {
    pub(crate) async fn start(arguments: &[String]) -> Result<Self> {
        let config = match arguments {
            [] => return Self::embedded().await,
            [user] => keyset(user)?.store(format!("chat-data/desktop-{user}")),
            [user, url, ..] => Config::new("sub-local", user)
                .publish_key("pub-local")
                .origin(url)
                .store(format!("chat-data/desktop-local-{user}")),
        };
        let config = match named_route()? {
            Some(route) => route.attach(config),
            None => config,
        };
        match connect(config).await {
            Err(error) if error.is_signed_out() => Err("the back end refuses this session".into()),
            chat => Ok(Self { chat: chat?, embedded: None }),
        }
    }

    async fn embedded() -> Result<Self> {
        let servers = Servers::start().await?;
        let team = sample::seed(&servers).await?;
        let acting = team.iter().cloned().map(sample::act).collect();
        let (config, link) = servers.sign_in(sample::GUEST).await?;
        let embedded = Some(Embedded { link, acting, team, _servers: servers });
        Ok(Self { chat: connect(config).await?, embedded })
    }

    pub(crate) async fn close(mut self) -> Result {
        // Without this, others would see us as present for minutes.
        for unsent in self.chat.close().unsent().await? {
            eprintln!("Still in the outbox: {:?}", unsent.text());
        }
        // Windows cannot delete stores that are open.
        if let Some(Embedded { acting, team, .. }) = &mut self.embedded {
            acting.shutdown().await;
            for colleague in team {
                colleague.close().await?;
            }
        }
        Ok(())
    }
}

pub(crate) async fn connect(config: Config) -> pubnub_chat::Result<Chat> {
    // Someone is watching, so come back soon. And heed no other member's edits of a message.
    Chat::connect(config.max_reconnect_delay(Duration::from_secs(3)).trusted_editors::<&str>([]))
        .await
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// `Config::from_env` would also take a secret key, which an app must never hold.
fn keyset(user: &str) -> Result<Config> {
    let key = variable("PUBNUB_SUBSCRIBE_KEY").ok_or("PUBNUB_SUBSCRIBE_KEY is not set")?;
    let mut config = Config::new(key, user);
    if let Some(key) = variable("PUBNUB_PUBLISH_KEY") {
        config = config.publish_key(key);
    }
    if let Some(token) = variable("PUBNUB_AUTH_TOKEN") {
        config = config.auth_token(token);
    }
    if let Some(origin) = variable("PUBNUB_ORIGIN") {
        config = config.origin(origin);
    }
    Ok(config)
}

fn named_route() -> Result<Option<Route>> {
    let Some(url) = variable("CHAT_BACKEND_URL") else { return Ok(None) };
    let url = url.parse().map_err(|error| format!("CHAT_BACKEND_URL is no URL: {error}"))?;
    let session = variable("CHAT_SESSION").ok_or("CHAT_BACKEND_URL needs CHAT_SESSION")?;
    Ok(Some(Route { http: route::http().build()?, url, session, link: None }))
}

//! The scene that most tests start from, open or as in production.

use std::time::Duration;

use futures::future::try_join_all;
use pubnub_chat::{
    Channel, ChannelId, Chat, Config, ConnectionState, LocalServer, LocalServerBuilder, Objects,
    Permissions, Resource, builders::GrantToken,
};

use super::{
    DEADLINE, Outcome, Tap, enter, ids,
    production::{self, Production, Rule},
    raw::http_client,
    reaches, settled,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SetUp {
    websocket: bool,
    production: bool,
}

impl SetUp {
    /// Open: no token, store or key.
    pub(crate) fn long_poll() -> Self {
        Self { websocket: false, production: false }
    }

    pub(crate) fn websocket() -> Self {
        Self { websocket: true, ..Self::long_poll() }
    }

    /// Each client has a member's token, a store and the cipher key.
    pub(crate) fn production() -> Self {
        Self { production: true, ..Self::long_poll() }
    }
}

/// A server that holds the channel `room`, and a client for `alice`.
pub(crate) struct Stage {
    pub(crate) server: LocalServer,
    pub(crate) alice: Chat,
    /// As `alice` sees it.
    pub(crate) room: Channel,
    /// Writes as another client would.
    pub(crate) admin: Objects,
    /// Does what a member cannot. It is `alice` on an open stage, and has the secret key otherwise.
    pub(crate) owner: Chat,
    /// As `owner` sees it.
    pub(crate) owners_room: Channel,
    set_up: SetUp,
    pub(super) production: Option<Production>,
    /// For raw writes.
    pub(super) http: reqwest::Client,
}

impl Stage {
    pub(crate) async fn new() -> Outcome<Self> {
        Self::with(LocalServer::builder()).await
    }

    pub(crate) async fn with(server: LocalServerBuilder) -> Outcome<Self> {
        Self::build(server, SetUp::long_poll()).await
    }

    pub(crate) async fn build(server: LocalServerBuilder, set_up: SetUp) -> Outcome<Self> {
        super::allow_many_files()?;
        let server =
            if set_up.production { server.access_manager(production::SECRET_KEY) } else { server };
        let server = server.start().await?;
        let (admin, owners_config) = if set_up.production {
            let trusted = config(&server, set_up, "admin")
                .secret_key(production::SECRET_KEY)
                .cipher_key(production::CIPHER_KEY);
            (trusted.clone(), trusted)
        } else {
            (server.config("admin"), config(&server, set_up, "alice"))
        };
        let (admin, owner) = (Objects::new(admin)?, Chat::connect(owners_config).await?);
        let owners_room = owner.create_channel("room").name("Room").await?;
        let production = set_up.production.then(|| Production::new(owner.clone())).transpose()?;
        let (alice, room) = match &production {
            Some(production) => {
                enter(production.config(config(&server, set_up, "alice"), "alice")).await?
            }
            None => (owner.clone(), owners_room.clone()),
        };
        let http = http_client()?;
        Ok(Self { server, alice, room, admin, owner, owners_room, set_up, production, http })
    }

    pub(crate) fn is_production(&self) -> bool {
        self.set_up.production
    }

    /// How often a request must be refused to fail. With a provider it goes again under a new token.
    pub(crate) fn tries_when_refused(&self) -> usize {
        1 + usize::from(self.is_production())
    }

    /// The length of a text that takes as much room here as `length` does in clear.
    pub(crate) fn fitting(&self, length: usize) -> usize {
        if self.is_production() { length / 4 * 3 } else { length }
    }

    /// The settings of one more device. To restart that device, connect with a clone of them.
    pub(crate) fn config(&self, user: &str) -> Config {
        let open = config(&self.server, self.set_up, user);
        match &self.production {
            Some(production) => production.config(open, user),
            None => open,
        }
    }

    /// Another client, and the room as it sees it.
    pub(crate) async fn enter(&self, user: &str) -> Outcome<(Chat, Channel)> {
        enter(self.config(user)).await
    }

    /// As [`Self::enter`], with its HTTP requests passing through a [`Tap`].
    pub(crate) async fn enter_tapped(&self, user: &str) -> Outcome<(Tap, Chat, Channel)> {
        let tap = Tap::before(&self.server).await?;
        let (chat, room) = enter(self.config(user).origin(tap.url())).await?;
        tap.take();
        Ok((tap, chat, room))
    }

    /// Another channel for members, as `alice` sees it.
    pub(crate) async fn create_channel(&self, id: &str) -> Outcome<Channel> {
        self.admit_to([id]).await?;
        self.create_admitted(id).await
    }

    async fn create_admitted(&self, id: &str) -> Outcome<Channel> {
        let created = self.owner.create_channel(id).await?;
        if !self.is_production() {
            return Ok(created);
        }
        Ok(self.alice.get_channel(id).await?.ok_or("not created")?)
    }

    /// Creates the channels `ids("c", count)`, with `user` as a member of each.
    pub(crate) async fn join_many(&self, user: &str, count: usize) -> Outcome<Vec<Channel>> {
        self.admit_to(ids("c", count)).await?;
        let mut channels = Vec::new();
        for batch in ids("c", count).chunks(100) {
            channels.extend(try_join_all(batch.iter().map(|id| self.create_admitted(id))).await?);
            self.admin.set_memberships(user, batch).limit(1).await?;
        }
        Ok(channels)
    }

    /// Makes members of `ids("m", count)`.
    pub(crate) async fn fill_room(&self, count: usize) -> Outcome {
        for batch in ids("m", count).chunks(100) {
            self.admin.set_members("room", batch).limit(1).await?;
        }
        Ok(())
    }

    /// Returns once `chat` has noticed.
    pub(crate) async fn cut_off(&self, chat: &Chat) {
        self.server.faults_for(chat.current_user().id()).go_offline();
        reaches(chat, ConnectionState::Reconnecting).await;
    }

    /// Returns once `chat` has caught up.
    pub(crate) async fn restore(&self, chat: &Chat) {
        self.server.faults_for(chat.current_user().id()).clear();
        settled(chat).await;
    }
}

/// What tokens allow. None of this does anything on an open stage.
///
/// `alice` gets her new token at once. Another client that has entered already asks for one only
/// after a refusal.
impl Stage {
    /// Adds to the channels that every `chat_member` token names, which begin as `room` alone.
    pub(crate) async fn admit_to(
        &self,
        channels: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Outcome {
        self.add(channels.into_iter().map(|id| Rule::Channel(id.as_ref().into())).collect()).await
    }

    /// Allows something that members do in a chat, but that `chat_member` has to leave out.
    pub(crate) async fn beyond_member(
        &self,
        users: &[&str],
        channel: &str,
        permissions: Permissions,
    ) -> Outcome {
        for user in users {
            let channel = channel.to_owned();
            self.also_grant(user, move |token| token.channel(&channel, permissions)).await?;
        }
        Ok(())
    }

    pub(crate) async fn beyond_member_in_threads(
        &self,
        users: &[&str],
        channel: &str,
        permissions: Permissions,
    ) -> Outcome {
        for user in users {
            let threads = format!("PUBNUB_INTERNAL_THREAD_{channel}_");
            self.also_grant(user, move |token| {
                token.prefix(Resource::Channel, &threads, permissions)
            })
            .await?;
        }
        Ok(())
    }

    /// Lets `creator` create the direct conversation with `peer`.
    pub(crate) async fn beyond_member_direct(&self, creator: &str, peer: &str) -> Outcome {
        let id = ChannelId::direct(creator, peer);
        self.admit_to([id.as_str()]).await?;
        self.beyond_member(&[creator], id.as_str(), Permissions::UPDATE).await
    }

    /// Adds what an app would grant for a role or a feature, as to a moderator or for a group.
    pub(crate) async fn also_grant(
        &self,
        user: &str,
        grant: impl Fn(GrantToken) -> GrantToken + Send + 'static,
    ) -> Outcome {
        self.add(vec![Rule::Extra { user: user.to_owned(), grant: Box::new(grant) }]).await
    }

    async fn add(&self, rules: Vec<Rule>) -> Outcome {
        if let Some(production) = &self.production {
            production.issuer.add(rules);
            self.alice.set_auth_token(production.issuer.token("alice").await?);
        }
        Ok(())
    }
}

fn config(server: &LocalServer, set_up: SetUp, user: &str) -> Config {
    let config =
        server.config(user).max_reconnect_delay(Duration::from_millis(50)).timeout(DEADLINE);
    if set_up.websocket { config.websocket(server.websocket_url()) } else { config }
}

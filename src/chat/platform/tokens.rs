//! Granting and revoking Access Manager tokens.

use std::time::Duration;

use serde_json::{Map, Value};

use crate::{
    awaitable::{awaitable, plain_calls},
    chat::client::chat::Chat,
    conventions::{
        MODERATION_PREFIX, is_internal_channel,
        moderation::{mute_list_id, restriction_inbox},
        references::THREAD_PREFIX,
    },
    model::{ChannelId, Error, Grant, Permissions, Resource, Result, Token, UserId},
    rest::access,
};

const MAX_MINUTES: u128 = 30 * 24 * 60;
/// A URL takes 32 KiB, of which a list of channels can fill 20.
const MAX_TOKEN_BYTES: usize = 11 * 1024;

plain_calls! {
    /// See [`Chat::revoke_token`].
    RevokeToken -> ();
}

impl Chat {
    /// Grants a token that lasts for `ttl`: up to 30 days, rounded up to minutes. It takes one
    /// request, and a client with the secret key.
    ///
    /// ```
    /// # use {pubnub_chat::*, std::time::Duration};
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// let server = LocalServer::builder().access_manager("secret").start().await?;
    /// let admin = Chat::connect(server.config("admin").secret_key("secret")).await?;
    /// admin.create_channel("room").await?;
    /// let token = admin.grant_token(Duration::from_secs(3600)).chat_member("bob", ["room"]).await?;
    ///
    /// let bob = Chat::connect(server.config("bob").auth_token(token.as_str())).await?;
    /// let room = bob.get_channel("room").await?.unwrap();
    /// room.send_text("Hello").await?;
    /// assert_eq!(room.delete().await.unwrap_err().kind(), ErrorKind::AccessDenied);
    /// # Ok(()) }
    /// ```
    pub fn grant_token(&self, ttl: Duration) -> GrantToken {
        GrantToken {
            chat: self.clone(),
            ttl,
            user: None,
            grants: Vec::new(),
            meta: Map::new(),
            problem: None,
        }
    }

    /// Makes a token stop working, in one request. It needs the secret key, and the keyset's switch
    /// for revoking. PubNub may take a while to refuse the token.
    pub fn revoke_token(&self, token: impl AsRef<str>) -> RevokeToken {
        let (transport, token) = (self.client.transport.clone(), token.as_ref().to_owned());
        RevokeToken::new(async move { access::revoke(&transport, &token).await })
    }
}

/// See [`Chat::grant_token`]. Permissions that are given twice for one name add up.
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct GrantToken {
    chat: Chat,
    ttl: Duration,
    user: Option<UserId>,
    grants: Vec<Grant>,
    meta: Map<String, Value>,
    problem: Option<Error>,
}

impl GrantToken {
    /// Binds the token to `user`, and allows what an ordinary member does on these channels and their
    /// threads: joining, reading, writing, presence, files and reports. It also covers the user's own
    /// record, inbox, restriction notices and mute list.
    ///
    /// It does not allow removing a reaction or restoring a message. Those take
    /// [`DELETE`](Permissions::DELETE), which also deletes the channel and its history.
    pub fn chat_member(
        mut self,
        user: impl Into<UserId>,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> Self {
        let (user, channels): (UserId, Vec<ChannelId>) =
            (user.into(), channels.into_iter().map(Into::into).collect());
        let (own, converse) = (
            Permissions::GET | Permissions::UPDATE,
            Permissions::READ | Permissions::WRITE | Permissions::GET,
        );
        self = self.checked(check_inbox(&user));
        for record in [user.clone(), mute_list_id(&user)] {
            self = self.channel(record.inbox(), Permissions::READ).user(record, own);
        }
        self = self.channel(restriction_inbox(&user), Permissions::READ).authorized_user(user);
        if channels.is_empty() {
            return self;
        }
        for channel in &channels {
            self = self
                .checked(channel.check_not_presence())
                .channel(channel, converse | Permissions::JOIN);
        }
        let any = format!(
            "(?:{})",
            channels.iter().map(|channel| escape(channel.as_str())).collect::<Vec<_>>().join("|")
        );
        let thread = format!("{THREAD_PREFIX}{any}_[0-9]+");
        self.pattern(Resource::Channel, format!("^{thread}$"), converse | Permissions::UPDATE)
            .pattern(Resource::Channel, format!("^(?:{any}|{thread})-pnpres$"), Permissions::READ)
            .pattern(Resource::Channel, format!("^{MODERATION_PREFIX}{any}$"), Permissions::WRITE)
    }

    /// Allows mentioning and inviting these users, by [`WRITE`](Permissions::WRITE) on their inboxes.
    pub fn may_notify(self, users: impl IntoIterator<Item = impl Into<UserId>>) -> Self {
        users.into_iter().fold(self, |grant, user| {
            let user = user.into();
            grant.checked(check_inbox(&user)).channel(user.inbox(), Permissions::WRITE)
        })
    }

    /// Lets only this user use the token. Default: anyone who holds it, under any id.
    pub fn authorized_user(self, user: impl Into<UserId>) -> Self {
        let user = user.into();
        let is_second = self.user.as_ref().is_some_and(|first| *first != user);
        let check = if is_second {
            Err(Error::invalid("authorized_user", "is set already, to another"))
        } else {
            user.check()
        };
        Self { user: Some(user), ..self.checked(check) }
    }

    /// Gives permissions on one channel.
    pub fn channel(self, id: impl Into<ChannelId>, permissions: Permissions) -> Self {
        let id = id.into();
        self.checked(id.check()).add(Resource::Channel, id.to_string(), false, permissions)
    }

    /// Gives `READ` or `MANAGE` on one channel group. Its presence is the group `{id}-pnpres`.
    pub fn channel_group(self, id: impl Into<String>, permissions: Permissions) -> Self {
        self.add(Resource::ChannelGroup, id.into(), false, permissions)
    }

    /// Gives `GET`, `UPDATE` or `DELETE` on one user.
    pub fn user(self, id: impl Into<UserId>, permissions: Permissions) -> Self {
        let id = id.into();
        self.checked(id.check()).add(Resource::User, id.to_string(), false, permissions)
    }

    /// Gives permissions on everything of one kind whose id starts with this text.
    pub fn prefix(self, resource: Resource, prefix: &str, permissions: Permissions) -> Self {
        let check =
            if prefix.is_empty() { Err(Error::invalid("prefix", "is empty")) } else { Ok(()) };
        self.checked(check).pattern(resource, format!("^{}.*$", escape(prefix)), permissions)
    }

    /// Gives permissions on everything of one kind whose id matches an RE2 expression. Write it
    /// between `^` and `$`, and keep users' text out of it.
    pub fn pattern(
        self,
        resource: Resource,
        expression: impl Into<String>,
        permissions: Permissions,
    ) -> Self {
        self.add(resource, expression.into(), true, permissions)
    }

    /// Adds a string, number or boolean that anyone who holds the token can read.
    pub fn meta(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.meta.insert(key.into(), value.into());
        self
    }

    fn add(
        mut self,
        resource: Resource,
        name: String,
        is_pattern: bool,
        permissions: Permissions,
    ) -> Self {
        let possible = match resource {
            Resource::Channel => Permissions::ALL,
            Resource::ChannelGroup => Permissions::READ | Permissions::MANAGE,
            Resource::User => Permissions::GET | Permissions::UPDATE | Permissions::DELETE,
        };
        if !possible.contains(permissions) {
            self = self.checked(Err(Error::invalid(
                "permissions",
                format!("of a {resource:?} must be among {possible:?}"),
            )));
        }
        self.grants.push(Grant { resource, name, is_pattern, permissions });
        self
    }

    fn checked(self, check: Result<()>) -> Self {
        Self { problem: self.problem.or(check.err()), ..self }
    }

    async fn run(self) -> Result<Token> {
        self.problem.map_or(Ok(()), Err)?;
        let minutes = self.ttl.as_nanos().div_ceil(Duration::from_mins(1).as_nanos());
        let minutes = u32::try_from(minutes).ok().filter(|_| (1..=MAX_MINUTES).contains(&minutes));
        let minutes = minutes
            .ok_or_else(|| Error::invalid("ttl", "must be above zero, and 30 days at most"))?;
        if self.grants.iter().all(|grant| grant.permissions.bits() == 0) {
            return Err(Error::invalid(
                "permissions",
                "are required: a token must allow something",
            ));
        }
        let named: usize = self.grants.iter().map(|grant| grant.name.len() + 4).sum();
        let size = (named + Value::Object(self.meta.clone()).to_string().len() + 256) * 4 / 3;
        if size > MAX_TOKEN_BYTES {
            let problem = format!(
                "would make a token of about {size} bytes, and a request has room for {MAX_TOKEN_BYTES}: grant by prefix"
            );
            return Err(Error::invalid("permissions", problem));
        }
        access::grant(
            &self.chat.client.transport,
            minutes,
            self.user.as_ref(),
            &self.grants,
            &self.meta,
        )
        .await
    }
}

awaitable!(GrantToken -> Token);

/// A user's id is also a channel's, which must not be one that the chat keeps for something else.
fn check_inbox(user: &UserId) -> Result<()> {
    if is_internal_channel(user.as_str())
        || user.inbox().is_presence()
        || user.as_str().starts_with("direct.")
    {
        return Err(Error::invalid("user id", format!("{user:?} is the id of a reserved channel")));
    }
    Ok(())
}

/// Makes text match only itself in an RE2 expression.
fn escape(text: &str) -> String {
    text.chars()
        .flat_map(|c| r"\.+*?()|[]{}^$".contains(c).then_some('\\').into_iter().chain([c]))
        .collect()
}

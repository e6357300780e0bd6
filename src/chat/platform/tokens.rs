//! Granting and revoking Access Manager tokens.

use std::time::Duration;

use serde_json::{Map, Value};

use super::patterns::{escape, one_of, starting_with};
use crate::{
    awaitable::{awaitable, plain_calls},
    chat::client::chat::Chat,
    conventions::{
        DIRECT_PREFIX, INTERNAL_PREFIX, MODERATION_PREFIX, PRIVATE_PREFIX, is_internal_channel,
        moderation::{mute_list_id, restriction_inbox},
        references::THREAD_PREFIX,
        settings::{SILENT_PREFIX, row_prefix},
    },
    model::{ChannelId, Error, Grant, Permissions, Resource, Result, Token, UserId},
    rest::access,
};

const MAX_MINUTES: u128 = 30 * 24 * 60;
/// A URL takes 32 KiB, of which a list of channels can fill 20.
const MAX_TOKEN_BYTES: usize = 11 * 1024;
const CONVERSE: Permissions =
    Permissions::READ.and(Permissions::WRITE).and(Permissions::GET).and(Permissions::JOIN);

plain_calls! {
    /// See [`Chat::revoke_token`].
    RevokeToken -> ();
}

impl Chat {
    /// Grants a token that lasts for `ttl`: up to 30 days, rounded up to minutes. It takes one
    /// request, and a client with the secret key.
    ///
    /// Use it in a server of your own design. A [`Backend`](crate::Backend) grants tokens by
    /// itself.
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
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the client has no secret key, `ttl` is
    ///   zero or over 30 days, the token would allow nothing or take over 11 KiB, or an id or a
    ///   prefix is not allowed.
    /// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the secret key is wrong.
    /// - The errors that [any request](crate::Error) can have.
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

    /// Makes a token stop working, in one request. PubNub can take a minute to refuse it.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let hour = std::time::Duration::from_secs(3600);
    /// let token = admin.grant_token(hour).chat_member("bob", ["room"]).await?;
    /// admin.revoke_token(&token).await?;
    ///
    /// let refusal = Chat::connect(server.config("bob").auth_token(token.as_str())).await.unwrap_err();
    /// assert_eq!(refusal.kind(), ErrorKind::AccessDenied);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput) if the client has no secret key, or the
    ///   text is not a token.
    /// - The errors that [any request](crate::Error) can have.
    ///
    /// It also fails if the keyset does not allow revoking.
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
    /// Binds the token to `user`, and allows what an ordinary member does on these channels.
    ///
    /// Use it for a user who is in up to a few dozen channels. For more, or for channels that do
    /// not exist yet, use [`chat_member_by_prefix`](Self::chat_member_by_prefix). A direct
    /// conversation is a channel like any other, and [`ChannelId::direct`] gives its id in advance.
    ///
    /// The token gets these permissions. The ids that go into its patterns match only themselves.
    ///
    /// | On | It allows |
    /// |---|---|
    /// | Each channel | `READ`, `WRITE`, `GET` and `JOIN` |
    /// | Their threads | The same, and `UPDATE` |
    /// | The presence of those channels and threads | `READ` |
    /// | Each channel's reports | `WRITE` |
    /// | The user's own record and mute list | `GET` and `UPDATE` |
    /// | The channels of the user's inbox, restriction notices and mute list | `READ` |
    /// | The channels that stand for the user's settings, such as stars | `JOIN` and `UPDATE` |
    /// | The channels on which a device is registered in place of muted ones | `READ` |
    ///
    /// It does not allow removing a reaction or restoring a message. Those take
    /// [`DELETE`](Permissions::DELETE), which also deletes the channel, its history and its files.
    /// Add that with [`channel`](Self::channel) only for users whom you trust with all of it. Even
    /// then, the service may refuse to undo another user's deletion.
    ///
    /// # Errors
    ///
    /// The grant fails with [`InvalidInput`](crate::ErrorKind::InvalidInput) if the user's id is
    /// that of a direct or internal channel.
    pub fn chat_member(
        self,
        user: impl Into<UserId>,
        channels: impl IntoIterator<Item = impl Into<ChannelId>>,
    ) -> Self {
        let channels: Vec<ChannelId> = channels.into_iter().map(Into::into).collect();
        let grant =
            channels.iter().fold(self.own_things(user.into()).muting_pushes(), |grant, channel| {
                grant.checked(channel.check_not_presence()).channel(channel, CONVERSE)
            });
        if channels.is_empty() {
            return grant;
        }
        let any = one_of(channels.iter().map(ChannelId::as_str));
        grant
            .threads(&any, CONVERSE | Permissions::UPDATE)
            .presence_and_reports(&any, Permissions::WRITE)
    }

    /// Allows what [`chat_member`](Self::chat_member) does, on every channel whose id starts with
    /// one of these prefixes.
    ///
    /// Use it when a user is in too many channels to name, since the token's size does not grow
    /// with them. No user's id may start with one of the prefixes, because the token would open
    /// their inbox.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = LocalServer::builder().access_manager("secret").start().await?;
    /// # let admin = Chat::connect(server.config("server").secret_key("secret")).await?;
    /// # let hour = std::time::Duration::from_secs(3600);
    /// let token = admin.grant_token(hour).chat_member_by_prefix("bob", ["acme."]).await?;
    /// let bob = Chat::connect(server.config("bob").auth_token(token.as_str())).await?;
    /// bob.channel("acme.sales").send_text("Hello").await?;
    /// let refusal = bob.channel("other.sales").send_text("Hello").await.unwrap_err();
    /// assert_eq!(refusal.kind(), ErrorKind::AccessDenied);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// The grant fails with [`InvalidInput`](crate::ErrorKind::InvalidInput) if a prefix is empty
    /// or would cover the crate's internal channels.
    pub fn chat_member_by_prefix(
        self,
        user: impl Into<UserId>,
        prefixes: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        prefixes.into_iter().fold(self.own_things(user.into()).muting_pushes(), |grant, prefix| {
            let any = starting_with(prefix.as_ref(), &[]);
            let grant = grant.checked(check_prefix(prefix.as_ref()));
            grant.converse(&any).presence_and_reports(&any, Permissions::WRITE)
        })
    }

    /// Binds the token to `user`, with their record, inbox, restriction notices, mute list and settings.
    pub(crate) fn own_things(mut self, user: UserId) -> Self {
        self = self.checked(check_inbox(&user));
        for record in [user.clone(), mute_list_id(&user)] {
            let own = Permissions::GET | Permissions::UPDATE;
            self = self.channel(record.inbox(), Permissions::READ).user(record, own);
        }
        // Under referential integrity, a row's channel must be created first.
        let (rows, on_rows) = (row_prefix(&user), Permissions::JOIN | Permissions::UPDATE);
        self.pattern(Resource::Channel, format!("^{rows}[a-z2-7]+$"), on_rows)
            .channel(restriction_inbox(&user), Permissions::READ)
            .authorized_user(user)
    }

    /// Registering a device takes `READ`. Nothing is ever published on these channels.
    fn muting_pushes(self) -> Self {
        self.pattern(
            Resource::Channel,
            format!("^{}$", starting_with(SILENT_PREFIX, &[])),
            Permissions::READ,
        )
    }

    /// Here and below, `any` is an expression for the ids of channels.
    pub(crate) fn converse(self, any: &str) -> Self {
        self.pattern(Resource::Channel, format!("^{any}$"), CONVERSE)
            .threads(any, CONVERSE | Permissions::UPDATE)
    }

    pub(crate) fn listen(self, any: &str) -> Self {
        let listen = CONVERSE - Permissions::WRITE;
        self.pattern(Resource::Channel, format!("^{any}$"), listen).threads(any, listen)
    }

    fn threads(self, any: &str, permissions: Permissions) -> Self {
        self.pattern(Resource::Channel, format!("^{THREAD_PREFIX}{any}_[0-9]+$"), permissions)
    }

    pub(crate) fn presence_and_reports(self, any: &str, on_reports: Permissions) -> Self {
        let presence = format!("^(?:{any}|{THREAD_PREFIX}{any}_[0-9]+)-pnpres$");
        self.pattern(Resource::Channel, presence, Permissions::READ).pattern(
            Resource::Channel,
            format!("^{MODERATION_PREFIX}{any}$"),
            on_reports,
        )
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

    fn size(&self) -> usize {
        let named: usize = self.grants.iter().map(|grant| grant.name.len() + 4).sum();
        (named + Value::Object(self.meta.clone()).to_string().len() + 256) * 4 / 3
    }

    pub(crate) fn fits(&self) -> bool {
        self.size() <= MAX_TOKEN_BYTES
    }

    async fn run(self) -> Result<Token> {
        self.problem.clone().map_or(Ok(()), Err)?;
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
        if !self.fits() {
            let size = self.size();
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
pub(crate) fn check_inbox(user: &UserId) -> Result<()> {
    if is_internal_channel(user.as_str())
        || user.inbox().is_presence()
        || user.as_str().starts_with(DIRECT_PREFIX)
    {
        return Err(Error::invalid("user id", format!("{user:?} is the id of a reserved channel")));
    }
    Ok(())
}

/// A prefix must cover none of the channels that the chat keeps for itself.
pub(crate) fn check_prefix(prefix: &str) -> Result<()> {
    if [INTERNAL_PREFIX, PRIVATE_PREFIX].iter().any(|reserved| overlap(prefix, reserved)) {
        return Err(Error::invalid("prefix", format!("{prefix:?} would cover reserved channels")));
    }
    ChannelId::from(format!("{prefix}x")).check_writable()
}

pub(crate) fn overlap(prefix: &str, other: &str) -> bool {
    prefix.starts_with(other) || other.starts_with(prefix)
}

//! Bans and mutes that a moderator records. Only tokens enforce them.

use std::sync::atomic::Ordering;

use futures_util::future::try_join;
use serde_json::{Value, json};

use crate::{
    awaitable::{awaitable, plain_calls},
    backend_format::Errand,
    chat::{
        client::chat::Chat,
        entities::{channel::Channel, directory::Find, user::User},
        ledger,
        messages::composition::Composition,
    },
    conventions::{
        INTERNAL, MODERATION_PREFIX,
        moderation::{RESTRICTION_EVENT, moderated_channel, moderation_channel, restriction_inbox},
    },
    model::{
        ChannelId, Custom, Edit, Entry, Error, ErrorKind, Field, Filter, Gap, Listing, Owner,
        Patch, Payload, Post, Restricted, Result, UserId,
    },
    rest::objects::ListRequest,
    stream::Updates,
};

/// What a moderator has recorded about a user on a channel. A [`Backend`](crate::Backend) enforces
/// it. **Without one it stops nothing**, unless your server leaves the permissions out of the token.
///
/// Two are equal if they restrict alike, whoever told of them.
#[derive(Debug, Clone)]
pub struct Restriction {
    terms: Restricted,
    sender: Option<UserId>,
}

impl PartialEq for Restriction {
    fn eq(&self, other: &Self) -> bool {
        self.terms == other.terms
    }
}

impl Eq for Restriction {}

impl Restriction {
    pub(crate) fn stored(user: UserId, channel: ChannelId, entry: &Entry) -> Self {
        let custom = &entry.record.custom;
        let flag = |key| custom.get(key) == Some(&Value::Bool(true));
        let reason = custom.get_str("reason").map(str::to_owned);
        let terms =
            Restricted { user, channel, is_banned: flag("ban"), is_muted: flag("mute"), reason };
        Self { terms, sender: None }
    }

    fn announced(_: &Chat, _: &ChannelId, post: Post) -> Option<Self> {
        let Payload::Restriction(terms) = post.payload else { return None };
        Some(Self { terms: *terms, sender: post.publisher })
    }

    /// Who published the notice, if this came from [`User::on_restriction_changed`]. Anyone who may
    /// write to that channel can publish one, so the stored restriction is the proof.
    pub fn sender_id(&self) -> Option<&UserId> {
        self.sender.as_ref()
    }

    /// The user who is restricted.
    pub fn user_id(&self) -> &UserId {
        &self.terms.user
    }

    /// Where.
    pub fn channel_id(&self) -> &ChannelId {
        &self.terms.channel
    }

    /// Whether they should neither read nor write there.
    pub fn is_banned(&self) -> bool {
        self.terms.is_banned
    }

    /// Whether they should not write there. A notice of a ban does not say.
    pub fn is_muted(&self) -> bool {
        self.terms.is_muted
    }

    /// The moderator's reason.
    pub fn reason(&self) -> Option<&str> {
        self.terms.reason.as_deref()
    }
}

plain_calls! {
    /// See [`User::on_restriction_changed`].
    OnRestrictionChanged -> Updates<Result<Restriction, Gap>>;
}

impl Channel {
    /// Replaces a user's restrictions in this channel, and notifies them. With neither `ban` nor
    /// `mute` set, it lifts them.
    ///
    /// This is for moderators. Any user can hide someone for themselves with [`Chat::mute_user`],
    /// or silence a conversation with [`set_muted`](Self::set_muted).
    ///
    /// It takes four requests, or up to six the first time. A [`Backend`](crate::Backend) also
    /// revokes the user's tokens and, for a ban, stops their pushes. A server of your own must
    /// revoke the token itself. It must then leave `write` out of the next token for a mute, and
    /// every permission on the channel for a ban.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::builder().secret_key("secret").start().await?;
    /// # let chat = Chat::connect(server.config("moderator")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// room.set_restrictions("bob").ban(true).reason("spam").await?;
    /// assert!(room.get_user_restrictions("bob").await?.unwrap().is_banned());
    ///
    /// room.set_restrictions("bob").await?;
    /// assert_eq!(room.get_user_restrictions("bob").await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the client has neither the secret key nor a back end, or if the id of
    ///   the channel or the user has over 65 characters.
    /// - `AccessDenied` under a back end, unless the current user is a moderator who is in the
    ///   channel.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn set_restrictions(&self, user: impl Into<UserId>) -> SetRestrictions {
        let restriction = Restricted {
            user: user.into(),
            channel: self.id().clone(),
            is_banned: false,
            is_muted: false,
            reason: None,
        };
        SetRestrictions { chat: self.chat.clone(), restriction }
    }

    /// One user's restrictions here, in one request.
    pub fn get_user_restrictions(&self, user: impl Into<UserId>) -> Find<Restriction> {
        let (chat, channel, user) = (self.chat.clone(), self.id().clone(), user.into());
        Find::new(async move {
            // From the user's side, which a user's own token may read.
            let list = moderation_channel(&channel);
            let entry = if user == *chat.user_id() {
                chat.find_row(&Owner::User(user.clone()), &list.0).await?
            } else {
                chat.find_row(&Owner::Channel(list), &user.0).await?
            };
            Ok(entry.map(|entry| Restriction::stored(user, channel, &entry)))
        })
    }

    /// Lists the restrictions here, at one request a page.
    pub fn get_users_restrictions(&self) -> ListRequest<Restriction> {
        let channel = self.id().clone();
        let listing = Listing::Memberships(Owner::Channel(moderation_channel(&channel)));
        let restriction = move |entry: Entry| {
            Restriction::stored(UserId(entry.id.clone()), channel.clone(), &entry)
        };
        ListRequest::new(self.chat.objects(), listing, restriction).count(true)
    }
}

impl User {
    /// Lists the user's restrictions on every channel, at one request a page.
    pub fn get_channels_restrictions(&self) -> ListRequest<Restriction> {
        let user = self.id().clone();
        let restriction = move |entry: Entry| {
            Restriction::stored(user.clone(), moderated_channel(&entry.id), &entry)
        };
        ListRequest::new(self.chat.objects(), Listing::Memberships(self.owner()), restriction)
            .filter(Filter::channel().id().starts_with(MODERATION_PREFIX))
            .count(true)
    }

    /// Each change to the user's restrictions from now on, with the promises of
    /// [`Channel::on_message_received`]. One that is lifted has neither flag set.
    pub fn on_restriction_changed(&self) -> OnRestrictionChanged {
        let (chat, inbox) = (self.chat.clone(), restriction_inbox(self.id()));
        OnRestrictionChanged::new(async move {
            chat.open_messages(
                inbox,
                |post| matches!(post.payload, Payload::Restriction(_)),
                Restriction::announced,
            )
            .await
        })
    }
}

/// See [`Channel::set_restrictions`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct SetRestrictions {
    chat: Chat,
    restriction: Restricted,
}

impl SetRestrictions {
    /// Whether the user should neither read nor write. Default: no.
    pub fn ban(mut self, ban: bool) -> Self {
        self.restriction.is_banned = ban;
        self
    }

    /// Whether the user should not write. Default: no.
    pub fn mute(mut self, mute: bool) -> Self {
        self.restriction.is_muted = mute;
        self
    }

    /// Why, for the user and other moderators to see.
    pub fn reason(mut self, reason: impl Into<String>) -> Self {
        self.restriction.reason = Some(reason.into());
        self
    }

    async fn run(self) -> Result<Restriction> {
        let Self { chat, restriction } = self;
        if let Some(backend) = chat.backend() {
            let Restricted { user, channel, is_banned: ban, is_muted: mute, reason } =
                restriction.clone();
            backend.tell(&Errand::Restrict { channel, user, ban, mute, reason }).await?;
            return Ok(Restriction { terms: restriction, sender: None });
        }
        if !chat.client.transport.has_secret_key() {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "Moderation restrictions can only be set by clients initialized with a Secret Key",
            ));
        }
        let Restricted { user, channel, is_banned, is_muted, reason } = &restriction;
        let (list, inbox) = (moderation_channel(channel), restriction_inbox(user));
        user.check_writable().and(list.check_writable()).and(inbox.check_writable())?;
        let mut patch = Patch::default();
        patch.set_custom(Custom::from_struct(
            &json!({ "ban": is_banned, "mute": is_muted, "reason": reason }),
        )?);
        patch.check()?;

        let (owner, ids) = (Owner::Channel(list.clone()), [user.0.clone()]);
        let _turn = chat.turn_at_rows(&owner, &ids).await;
        let kind = Edit::of_text(Field::Kind, Some(INTERNAL));
        let ensure_list = chat.find_or_create_object(&owner, &kind);
        if *is_banned || *is_muted {
            try_join(
                ensure_list,
                chat.find_or_create_object(&Owner::User(user.clone()), &Edit::default()),
            )
            .await?;
            chat.set_row(&owner, &user.0, patch).await?;
        } else {
            ensure_list.await?;
            chat.remove_locked_rows(&owner, &ids).await?;
        }
        let enforced = if chat.client.serves_backend.load(Ordering::Relaxed) {
            ledger::withdraw(&chat, user, is_banned.then_some(channel)).await
        } else {
            Ok(())
        };
        let word = if *is_banned {
            "banned"
        } else if *is_muted {
            "muted"
        } else {
            "lifted"
        };
        let payload = json!({ "type": RESTRICTION_EVENT, "channelId": list, "restriction": word, "reason": reason });
        let mut notice = Composition::new(&chat, inbox, payload);
        notice.set_custom_type("moderated");
        enforced.and(notice.send(true).await)?;
        Ok(Restriction { terms: restriction.clone(), sender: None })
    }
}

awaitable!(SetRestrictions -> Restriction);

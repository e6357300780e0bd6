//! What a subscription delivers.

use std::sync::Arc;

use super::{Action, ChannelId, Error, Patch, Post, Result, Timetoken, UserId};

/// Names one object.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Key {
    User(UserId),
    Channel(ChannelId),
    Membership(UserId, ChannelId),
}

impl Key {
    /// The channel to subscribe to for this object's events.
    pub(crate) fn home_channel(&self) -> ChannelId {
        match self {
            Self::User(user) => user.inbox(),
            Self::Channel(channel) | Self::Membership(_, channel) => channel.clone(),
        }
    }
}

impl UserId {
    /// The channel that has the user's id for its name.
    pub(crate) fn inbox(&self) -> ChannelId {
        ChannelId(self.0.clone())
    }
}

impl ChannelId {
    const PRESENCE_SUFFIX: &str = "-pnpres";

    /// The channel on which this one's presence events are published.
    pub(crate) fn presence(&self) -> Self {
        format!("{self}{}", Self::PRESENCE_SUFFIX).into()
    }

    /// Stands for a channel group in a subscription. No channel's id has a colon, and the service's
    /// refusals name groups this way too.
    pub(crate) fn for_group(name: &str) -> Self {
        format!(":{name}").into()
    }

    pub(crate) fn as_group(&self) -> Option<&str> {
        self.0.strip_prefix(':')
    }

    pub(crate) fn without_presence(&self) -> Self {
        self.0.strip_suffix(Self::PRESENCE_SUFFIX).unwrap_or(&self.0).into()
    }

    pub(crate) fn is_presence(&self) -> bool {
        self.0.ends_with(Self::PRESENCE_SUFFIX)
    }

    /// For calls on messages or presence, which tell the two apart by the channel's name alone.
    pub(crate) fn check_not_presence(&self) -> Result<()> {
        self.check()?;
        if self.is_presence() {
            let problem =
                format!("{self:?} ends in -pnpres, which PubNub keeps for presence events");
            return Err(Error::invalid("channel id", problem));
        }
        Ok(())
    }

    /// PubNub's naming guides rule it out, so it might fail a request that it shares with others.
    pub(crate) fn is_irregular(&self) -> bool {
        self.check_writable().is_err() || self.0.contains(' ')
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Event {
    pub(crate) channel: ChannelId,
    pub(crate) timetoken: Timetoken,
    pub(crate) body: Body,
}

#[derive(Debug, Clone)]
pub(crate) enum Body {
    Object(Key, Change),
    Message(Arc<Post>),
    Signal(Arc<Post>),
    Action { added: bool, action: Action },
    Presence(PresenceChange),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Change {
    Set(Patch),
    Delete,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum PresenceChange {
    Moves {
        joined: Vec<UserId>,
        left: Vec<UserId>,
    },
    /// A busy channel reports only how many are present.
    HeadCount(usize),
    /// The changes were too many to list.
    Unknown,
}

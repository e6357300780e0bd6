//! What followers read from the service.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{
    FutureExt,
    future::{OptionFuture, try_join, try_join3},
};
use smol_str::SmolStr;

use super::{follower::Tick, registry::FollowerId};
use crate::{
    model::{ChannelId, Entry, Key, Listing, Map, Owner, Result, Timetoken, UserId},
    rest::{
        messaging::{Messaging, Moment, Onwards, Span, Stretch},
        objects::Objects,
    },
};

/// The kind of read that a follower needs. All but the last are shared with other followers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Want {
    /// One object. The engine chooses the route.
    Object(Key),
    Time,
    Latest(ChannelId, Depth),
    Count(ChannelId),
    Own,
}

/// How far back a follower reads. A shared read serves the deepest want, so unlike ones go apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Depth {
    /// One payload.
    Skim,
    /// What has come since its last read.
    News,
    /// What follows the read position.
    Unread,
    /// A whole page.
    Page,
}

/// Something to fetch from the service.
#[derive(Debug, Clone)]
pub(crate) enum Read {
    /// One user or channel, by the route that needs no permission to list.
    Object(Owner),
    /// The rows with these ids.
    Rows(Listing, Vec<SmolStr>),
    /// Every membership of one user or channel, unless they are more than so many.
    AllRows(Owner, usize),
    /// The page of memberships that changed last.
    RecentRows(Owner),
    /// The same, without those of followed threads.
    JoinedRows(Owner, usize),
    /// The service's clock.
    Time,
    History(Span),
    /// The oldest payloads of one span and, side by side, the newest of the span that leads up to it.
    Onwards {
        ahead: Span,
        behind: Option<Span>,
    },
    /// Up to so many of each channel's newest payloads from this time on, without actions.
    Latest(BTreeSet<ChannelId>, Timetoken, usize),
    /// How many payloads each channel has after its timetoken.
    Counts(BTreeMap<ChannelId, Timetoken>),
    /// Of a channel or a group.
    Occupants(ChannelId),
    GroupChannels(SmolStr),
}

/// What a [`Read`] found.
#[derive(Debug)]
pub(crate) enum Found {
    Rows(Listing, Map<SmolStr, Entry>),
    Time(Timetoken),
    History {
        began: Moment,
        stretch: Stretch,
    },
    Onwards {
        began: Moment,
        /// Both spans together.
        stretch: Stretch,
        /// Where it stopped, exclusive, unless it reached the newest payload.
        end: Option<Timetoken>,
    },
    /// A channel that is left out has nothing.
    Latest {
        began: Moment,
        pages: Map<ChannelId, Stretch>,
    },
    Counts(Map<ChannelId, usize>),
    Occupants(BTreeSet<(ChannelId, UserId)>),
    Channels(Vec<ChannelId>),
}

impl Found {
    pub(crate) fn rows(listing: Listing, entries: impl IntoIterator<Item = Entry>) -> Self {
        Self::Rows(listing, entries.into_iter().map(|entry| (entry.id.clone(), entry)).collect())
    }

    pub(crate) fn onwards(began: Moment, behind: Option<Stretch>, mut ahead: Onwards) -> Self {
        let mut stretch = behind.unwrap_or_default();
        stretch.posts.append(&mut ahead.posts);
        Self::Onwards { began, stretch, end: ahead.end }
    }
}

impl Read {
    /// One read that serves two followers with the same kind of [`Want`].
    pub(crate) fn merge(self, other: Self) -> Self {
        match (self, other) {
            (
                Self::Latest(mut channels, since, most),
                Self::Latest(more, other_since, other_most),
            ) => {
                channels.extend(more);
                Self::Latest(channels, since.min(other_since), most.max(other_most))
            }
            (Self::Counts(mut positions), Self::Counts(more)) => {
                for (channel, position) in more {
                    let held = positions.entry(channel).or_insert(position);
                    *held = position.min(*held);
                }
                Self::Counts(positions)
            }
            (read, _) => read,
        }
    }

    pub(crate) async fn fetch(&self, objects: &Objects, messaging: &Messaging) -> Result<Found> {
        Ok(match self {
            Self::Object(owner) => {
                let listing = match owner {
                    Owner::User(_) => Listing::Users,
                    Owner::Channel(_) => Listing::Channels,
                };
                Found::rows(listing, objects.find(owner).await?)
            }
            Self::Rows(listing, ids) => {
                Found::rows(listing.clone(), objects.list_ids(listing, ids).await?)
            }
            Self::AllRows(owner, most) => {
                let listing = Listing::Memberships(owner.clone());
                Found::rows(listing, objects.list_memberships(owner, *most).await?)
            }
            Self::RecentRows(owner) => {
                Found::rows(Listing::Memberships(owner.clone()), objects.list_recent(owner).await?)
            }
            Self::Onwards { ahead, behind } => {
                let behind =
                    OptionFuture::from(behind.as_ref().map(|span| messaging.history(span)));
                let behind = behind.map(Option::transpose);
                let (began, behind, ahead) =
                    try_join3(messaging.moment(), behind, messaging.history_onwards(ahead)).await?;
                Found::onwards(began, behind, ahead)
            }
            Self::JoinedRows(owner, most) => {
                let listing = Listing::Memberships(owner.clone());
                Found::rows(listing, objects.list_joined(owner, *most).await?)
            }
            Self::Time => Found::Time(messaging.time().await?),
            Self::History(span) => {
                let (began, stretch) =
                    try_join(messaging.moment(), messaging.history(span)).await?;
                Found::History { began, stretch }
            }
            Self::Latest(channels, since, most) => {
                let channels: Vec<_> = channels.iter().cloned().collect();
                let since = Some(*since).filter(|since| since.0 > 0);
                let pages = messaging.latest(&channels, since, *most);
                let (began, pages) = try_join(messaging.moment(), pages).await?;
                Found::Latest { began, pages }
            }
            Self::Counts(positions) => {
                let positions: Vec<_> = positions.clone().into_iter().collect();
                Found::Counts(messaging.message_counts(&positions).await?)
            }
            Self::GroupChannels(group) => Found::Channels(messaging.group_channels(group).await?),
            Self::Occupants(channel) => Found::Occupants(messaging.here_now(channel).await?),
        })
    }
}

/// A read in flight, and whom it is for.
#[derive(Debug)]
pub(crate) struct Job {
    pub(crate) read: Read,
    pub(crate) is_shared: bool,
    pub(crate) started: Tick,
    pub(crate) followers: Vec<FollowerId>,
}
